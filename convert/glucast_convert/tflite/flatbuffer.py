"""Reading what a TFLite flatbuffer really holds, and stripping it to what runs."""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import flatbuffers
from ai_edge_litert import schema_py_generated as schema

from glucast.errors import GlucastError

_NAMES = {code: name for name, code in vars(schema.BuiltinOperator).items() if name.isupper()}
_FLOATS = (schema.TensorType.FLOAT32, schema.TensorType.FLOAT16)
_CARRIERS = ("QUANTIZE", "DEQUANTIZE", "RESHAPE", "WHILE")  # they hand numbers on, and compute nothing
# What tflite-runtime 2.14, the last for 32-bit ARM, can load.
_LAST_OPERATOR = schema.BuiltinOperator.RIGHT_SHIFT
_LAST_VERSIONS = {"FULLY_CONNECTED": 10, "CONV_2D": 7, "DEPTHWISE_CONV_2D": 7}


class Contents(NamedTuple):
    operators: dict[str, int]
    float_operators: dict[str, int]  # those that compute in floating point
    constant_bytes: int
    float_constant_bytes: int


def contents(data: bytes) -> Contents:
    """Raises at an operator that one of the rig's runtimes would lack."""
    model = schema.ModelT.InitFromPackedBuf(data, 0)
    names = [_portable_name(code) for code in model.operatorCodes]
    operators, in_float, constants = Counter[str](), Counter[str](), {}
    for graph in model.subgraphs:
        for operator in graph.operators:
            name = names[operator.opcodeIndex]
            operators[name] += 1
            if name not in _CARRIERS and any(graph.tensors[index].type in _FLOATS for index in operator.outputs):
                in_float[name] += 1
        constants.update({tensor.buffer: tensor.type for tensor in graph.tensors})
    sizes = [(len(_data(model.buffers[buffer])), kind in _FLOATS) for buffer, kind in constants.items()]
    return Contents(
        dict(operators), dict(in_float), sum(size for size, _ in sizes), sum(size for size, floats in sizes if floats)
    )


def stripped(data: bytes) -> bytes:
    """Without names, metadata, calibration ranges and repeated constants, which are much of a small model's size."""
    model = schema.ModelT.InitFromPackedBuf(data, 0)
    kept = {b"": 0}
    for graph in model.subgraphs:
        graph.name, graph.debugMetadataIndex = None, -1
        for operator in graph.operators:
            operator.debugMetadataIndex = -1
        for tensor in graph.tensors:
            tensor.name = tensor.shapeSignature = None
            tensor.buffer = kept.setdefault(_data(model.buffers[tensor.buffer]), len(kept))
            if tensor.quantization and tensor.quantization.scale is not None:
                tensor.quantization.min = tensor.quantization.max = None
            else:
                tensor.quantization = None
    model.buffers = [_Buffer(constant) for constant in kept]
    model.description = model.metadata = model.metadataBuffer = model.signatureDefs = None
    builder = flatbuffers.Builder(len(data))
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


class _Buffer(NamedTuple):
    """The schema asks for constants on 16-byte boundaries, which ARM needs, but its Python code does not keep them."""

    data: bytes

    def Pack(self, builder: Any) -> int:
        builder.Prep(16, len(self.data))
        vector = builder.CreateByteVector(self.data) if self.data else 0
        schema.BufferStart(builder)
        schema.BufferAddData(builder, vector)
        return schema.BufferEnd(builder)


def _data(buffer: Any) -> bytes:
    return b"" if buffer.data is None else bytes(buffer.data)


def _portable_name(code: Any) -> str:
    number = max(code.builtinCode, code.deprecatedBuiltinCode)
    name = _NAMES.get(number, str(number))
    if name == "CUSTOM":
        raise GlucastError(f"it needs {code.customCode.decode()}, which is not a builtin operator")
    if number > _LAST_OPERATOR or code.version > _LAST_VERSIONS.get(name, code.version):
        raise GlucastError(f"it needs {name} version {code.version}, which tflite-runtime 2.14 cannot load")
    return name
