"""Writes trees as C, through treelite and TL2cgen. Only the converter's process imports this."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import tl2cgen
from treelite.model_builder import Metadata, ModelBuilder, PostProcessorFunc, TreeAnnotation

from glucast.model.runtimes.trees import Forest

_NODES_PER_FILE = 3000  # a large ensemble is split into files, which compile in parallel
_THRESHOLD_TABLE = re.compile(r"(?<= threshold\[\] = \{)([^}]*)")


def generate_c(forest: Forest, inputs: int, outputs: int, quantized: bool) -> dict[str, str]:
    """Write C that computes what `forest.predict` does.

    Args:
        forest: The trees.
        inputs: The length of a row.
        outputs: The number of horizons.
        quantized: Whether to turn each input into its rank among the thresholds first, so that splits compare integers.

    Returns:
        The text of each source file and header, by its name.
    """
    files = min(len(forest.value) // _NODES_PER_FILE + 1, len(forest.roots))
    settings = {"quantize": int(quantized), "parallel_comp": files}
    with tempfile.TemporaryDirectory(prefix="glucast-") as folder:
        tl2cgen.generate_c_code(_to_treelite(forest, inputs, outputs), folder, settings)
        sources = {path.name: path.read_text() for path in sorted(Path(folder).glob("*.[ch]"))}
    if "quantize.c" in sources:
        sources["quantize.c"] = _restore_exact_thresholds(sources["quantize.c"], forest)
    return sources


def _restore_exact_thresholds(source: str, forest: Forest) -> str:
    """TL2cgen writes its table with 8 digits, and some floats need 9. A value on such a threshold would go astray."""
    is_leaf = forest.left == np.arange(len(forest.left))
    is_in_table = ~is_leaf & np.isfinite(forest.threshold)
    splits = set(zip(forest.feature[is_in_table].tolist(), forest.threshold[is_in_table].tolist()))
    exact = [threshold for _feature, threshold in sorted(splits)]

    before, table, after = _THRESHOLD_TABLE.split(source)
    rounded = np.array(table.replace(",", " ").split(), float)
    np.testing.assert_allclose(rounded, exact, rtol=1e-6, atol=1e-44)  # in case TL2cgen ever orders them otherwise
    return before + ",\n".join(map(repr, exact)) + after


def _to_treelite(forest: Forest, inputs: int, outputs: int) -> Any:
    trees = len(forest.roots)
    builder = ModelBuilder(
        threshold_type="float32",
        leaf_output_type="float32",
        metadata=Metadata(
            num_feature=inputs,
            task_type="kRegressor",
            average_tree_output=False,
            num_target=outputs,
            num_class=[1] * outputs,
            leaf_vector_shape=(1, 1),
        ),
        tree_annotation=TreeAnnotation(num_tree=trees, target_id=forest.output.tolist(), class_id=[0] * trees),
        postprocessor=PostProcessorFunc("identity"),
        # TL2cgen adds the first output's base score to all of them. A Forest has its base scores in its leaves.
        base_scores=[0.0] * outputs,
    )
    for root in forest.roots.tolist():
        _add_tree(builder, forest, root)
    return builder.commit()


def _add_tree(builder: Any, forest: Forest, root: int) -> None:
    builder.start_tree()
    waiting = [root]
    while waiting:
        node = waiting.pop()
        left = int(forest.left[node])
        right = int(forest.right[node])
        builder.start_node(node)
        if left == node:  # a leaf is its own child
            builder.leaf(float(forest.value[node]))
        else:
            builder.numerical_test(
                feature_id=int(forest.feature[node]),
                threshold=float(forest.threshold[node]),
                default_left=bool(forest.missing_left[node]),
                opname="<",
                left_child_key=left,
                right_child_key=right,
            )
            waiting += [left, right]
        builder.end_node()
    builder.end_tree()
