"""Trees to C, through treelite and TL2cgen. Only the child process imports this."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tl2cgen
from treelite.model_builder import Metadata, ModelBuilder, PostProcessorFunc, TreeAnnotation

from glucast.model.runtimes.trees import Forest

NODES_A_FUNCTION = 3000


def c_sources(forest: Forest, inputs: int, outputs: int, quantized: bool) -> dict[str, str]:
    functions = min(len(forest.value) // NODES_A_FUNCTION + 1, len(forest.roots))
    with tempfile.TemporaryDirectory(prefix="glucast-") as folder:
        settings = {"quantize": int(quantized), "parallel_comp": functions}
        tl2cgen.generate_c_code(_treelite_model(forest, inputs, outputs), folder, settings)
        sources = {path.name: path.read_text() for path in sorted(Path(folder).glob("*.[ch]"))}
    if "quantize.c" in sources:
        sources["quantize.c"] = _with_exact_thresholds(sources["quantize.c"], forest)
    return sources


def _with_exact_thresholds(source: str, forest: Forest) -> str:
    """TL2cgen writes its table with 8 digits, and some floats need 9. A value on such a threshold goes astray."""
    splits = (forest.left != np.arange(len(forest.left))) & np.isfinite(forest.threshold)
    exact = [value for _, value in sorted(set(zip(forest.feature[splits].tolist(), forest.threshold[splits].tolist())))]
    before, table, after = re.split(r"(?<= threshold\[\] = \{)([^}]*)", source)
    np.testing.assert_allclose(np.array(table.replace(",", " ").split(), float), exact, rtol=1e-6, atol=1e-44)
    return before + ",\n".join(map(repr, exact)) + after


def _treelite_model(forest: Forest, inputs: int, outputs: int) -> Any:
    trees = len(forest.roots)
    builder = ModelBuilder(
        threshold_type="float32",
        leaf_output_type="float32",
        metadata=Metadata(inputs, "kRegressor", False, outputs, [1] * outputs, (1, 1)),
        tree_annotation=TreeAnnotation(trees, forest.output.tolist(), [0] * trees),
        postprocessor=PostProcessorFunc("identity"),
        # TL2cgen adds the first output's base score to all of them. A Forest has its base scores in its leaves.
        base_scores=[0.0] * outputs,
    )
    roots, _, feature, threshold, missing_left, left, right, value = (array.tolist() for array in forest)
    for root in roots:
        builder.start_tree()
        waiting = [root]
        while waiting:
            node = waiting.pop()
            builder.start_node(node)
            if left[node] == node:
                builder.leaf(value[node])
            else:
                children = {"left_child_key": left[node], "right_child_key": right[node]}
                test = {"default_left": bool(missing_left[node]), "opname": "<"}
                builder.numerical_test(feature[node], threshold[node], **test, **children)
                waiting += children.values()
            builder.end_node()
        builder.end_tree()
    return builder.commit()
