"""Reads what a TFLite flatbuffer really holds, and strips it to what runs."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import flatbuffers
from ai_edge_litert import schema_py_generated as schema

from glucast.errors import GlucastError

_OPERATOR_NAMES = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
_FLOAT_TYPES = (schema.TensorType.FLOAT32, schema.TensorType.FLOAT16)
_NOT_ARITHMETIC = ("QUANTIZE", "DEQUANTIZE", "RESHAPE", "WHILE")  # they hand numbers on, and compute nothing
_ALIGNMENT_BYTES = 16
_NO_DEBUG_METADATA = -1

# What tflite-runtime 2.14, the last for 32-bit ARM, can load.
_LAST_OPERATOR = schema.BuiltinOperator.RIGHT_SHIFT
_LAST_VERSIONS = {"FULLY_CONNECTED": 10, "CONV_2D": 7, "DEPTHWISE_CONV_2D": 7}


class FlatbufferContents(NamedTuple):
    """What a flatbuffer is made of. The names are stored in the artifact's details.

    Attributes:
        operators: How many there are of each operator, by its name.
        float_operators: The same, for those that compute in floating point.
        constant_bytes: The size of all the weights and other constants.
        float_constant_bytes: The size of those that are floats.
    """

    operators: dict[str, int]
    float_operators: dict[str, int]
    constant_bytes: int
    float_constant_bytes: int


def read_contents(data: bytes) -> FlatbufferContents:
    """Count a flatbuffer's operators and constants.

    Raises:
        GlucastError: It has an operator that one of the rig's two TFLite runtimes lacks.
    """
    model = schema.ModelT.InitFromPackedBuf(data, 0)
    names = [_portable_operator_name(code) for code in model.operatorCodes]
    operators: Counter[str] = Counter()
    float_operators: Counter[str] = Counter()
    type_of_buffer = {}  # tensors can share a buffer, which must count once
    for graph in model.subgraphs:
        for operator in graph.operators:
            name = names[operator.opcodeIndex]
            gives_floats = any(graph.tensors[index].type in _FLOAT_TYPES for index in operator.outputs)
            operators[name] += 1
            if gives_floats and name not in _NOT_ARITHMETIC:
                float_operators[name] += 1
        for tensor in graph.tensors:
            type_of_buffer[tensor.buffer] = tensor.type

    sizes = {index: len(_buffer_bytes(model, index)) for index in type_of_buffer}
    return FlatbufferContents(
        operators=dict(operators),
        float_operators=dict(float_operators),
        constant_bytes=sum(sizes.values()),
        float_constant_bytes=sum(size for index, size in sizes.items() if type_of_buffer[index] in _FLOAT_TYPES),
    )


def strip(data: bytes) -> bytes:
    """Remove names, metadata, calibration ranges and repeated constants, which are much of a small model's size."""
    model = schema.ModelT.InitFromPackedBuf(data, 0)
    index_of_constant = {b"": 0}  # the schema reserves buffer 0 for tensors that have no data
    for graph in model.subgraphs:
        graph.name = None
        graph.debugMetadataIndex = _NO_DEBUG_METADATA
        for operator in graph.operators:
            operator.debugMetadataIndex = _NO_DEBUG_METADATA
        for tensor in graph.tensors:
            _strip_tensor(tensor)
            constant = _buffer_bytes(model, tensor.buffer)
            tensor.buffer = index_of_constant.setdefault(constant, len(index_of_constant))
    model.buffers = [_AlignedBuffer(constant) for constant in index_of_constant]
    model.description = None
    model.metadata = None
    model.metadataBuffer = None
    model.signatureDefs = None

    builder = flatbuffers.Builder(len(data))
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


def _strip_tensor(tensor: Any) -> None:
    tensor.name = None
    tensor.shapeSignature = None
    if tensor.quantization and tensor.quantization.scale is not None:
        tensor.quantization.min = None
        tensor.quantization.max = None
    else:
        tensor.quantization = None


class _AlignedBuffer(NamedTuple):
    """Stands in for the schema's `BufferT`, whose Python code ignores the alignment that ARM needs of constants."""

    data: bytes

    def Pack(self, builder: Any) -> int:
        builder.Prep(_ALIGNMENT_BYTES, len(self.data))
        vector = builder.CreateByteVector(self.data) if self.data else 0
        schema.BufferStart(builder)
        schema.BufferAddData(builder, vector)
        return schema.BufferEnd(builder)


def _buffer_bytes(model: Any, index: int) -> bytes:
    data = model.buffers[index].data
    return b"" if data is None else bytes(data)


def _portable_operator_name(code: Any) -> str:
    number = max(code.builtinCode, code.deprecatedBuiltinCode)  # the schema has an old 8-bit field and a wider one
    name = _OPERATOR_NAMES.get(number, str(number))
    if name == "CUSTOM":
        raise GlucastError(f"it needs {code.customCode.decode()}, which is not a builtin operator")
    version_is_too_new = name in _LAST_VERSIONS and code.version > _LAST_VERSIONS[name]
    if number > _LAST_OPERATOR or version_is_too_new:
        raise GlucastError(f"it needs {name} version {code.version}, which tflite-runtime 2.14 cannot load")
    return name
