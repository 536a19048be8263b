import struct
from dataclasses import replace

import numpy as np
import pytest

from convert.toys import OUTPUTS, WIDTH, forest_bundle, random_forest, rows
from glucast import GlucastError
from glucast.arrays import unpack
from glucast.model import runtimes
from glucast.model.bundle import Artifact
from glucast.model.runtimes.machine import runs_here, this_machine
from glucast.model.runtimes.trees import Forest
from glucast_convert.conversion import convert
from glucast_convert.family import run_row_by_row
from glucast_convert.targets import TARGETS
from glucast_convert.treelite import compiler, trees

both_precisions = pytest.mark.parametrize("precision", trees.TreeFamily.precisions)


def compiled_outputs(bundle, precision, inputs):
    running = runtimes.start(convert(bundle, precision).bundle)
    assert str(running.artifact) == f"compiled {precision} for host"
    return np.array([running.predict(row) for row in inputs])


def assert_compiles_exactly(forest, precision, inputs):
    expected = [forest.predict(row) for row in inputs]
    np.testing.assert_allclose(compiled_outputs(forest_bundle(forest), precision, inputs), expected, atol=1e-4)


@both_precisions
def test_missing_values_go_the_way_that_the_trees_say(precision):
    inputs = rows(300, seed=2)
    inputs[rows(300, seed=3) > 0.5] = np.nan
    inputs[0] = np.nan
    inputs[1] = -np.nan
    inputs[2] = 0
    assert_compiles_exactly(random_forest(trees=250), precision, inputs)  # enough for several C files


@both_precisions
def test_a_value_on_a_threshold_that_needs_nine_digits_goes_right(precision):
    floats = np.random.default_rng(0).uniform(0.1, 0.125, 1000).astype(np.float32)
    awkward = [0, -0.0, 1e-30, -3e9, *[value for value in floats if np.float32(f"{value:.8g}") != value][:20]]
    forest = random_forest()
    forest = forest._replace(threshold=np.resize(np.float32(awkward), len(forest.value)))
    values = np.concatenate([np.nextafter(np.float32(awkward), np.float32(to)) for to in (-np.inf, awkward, np.inf)])
    assert_compiles_exactly(forest, precision, np.repeat(values[:, None], WIDTH, axis=1))


@both_precisions
def test_a_split_that_only_asks_whether_a_value_is_missing_compiles(precision):
    forest = random_forest()
    forest.threshold[::2] = np.inf
    assert_compiles_exactly(forest, precision, np.where(rows(seed=4) > 0, np.nan, rows()))


@both_precisions
def test_trees_that_are_single_leaves_compile(precision):
    assert_compiles_exactly(random_forest(depth=0), precision, rows(2))


def test_the_compiled_library_does_not_change_the_callers_row():
    row = np.full(WIDTH, np.nan, np.float32)
    row[::2] = 0.5
    before = row.tobytes()
    compiled_outputs(forest_bundle(), "quantized", [row])
    assert row.tobytes() == before


@pytest.mark.parametrize(
    ("target", "bits", "processor"),
    [("pi64", 2, 183), ("jetson", 2, 183), ("pi32", 1, 40), ("pi-zero", 1, 40), ("edison", 1, 3)],
)
def test_each_target_gets_its_own_machine_code_which_needs_no_c_library(target, bits, processor):
    conversion = convert(forest_bundle(), "float32", target)
    code = conversion.bundle.artifacts[0].data
    assert struct.unpack_from("<4sB13xH", code) == (b"\x7fELF", bits, processor)
    assert b"libc.so" not in code
    assert (b"arm1176jzf-s" in code) == (target == "pi-zero")
    assert any("scored here" in note for note in conversion.notes) != runs_here(TARGETS[target].machine)


def test_code_that_differs_from_the_trees_is_refused_even_without_the_gate(monkeypatch):
    def with_a_wrong_base_score(sources, machine):
        assert f"result[{OUTPUTS - 1}] += 0;" in sources["main.c"]
        wrong = sources["main.c"].replace(f"result[{OUTPUTS - 1}] += 0;", f"result[{OUTPUTS - 1}] += 0.1;")
        return compiler.compile_library({**sources, "main.c": wrong}, machine)

    monkeypatch.setattr(trees, "compile_library", with_a_wrong_base_score)
    with pytest.raises(GlucastError, match="should equal the original, and is 1 mg/dL from it"):
        convert(forest_bundle(), "float32", limits=None)


def test_an_original_that_no_longer_gives_its_recorded_outputs_is_refused():
    bundle = forest_bundle()
    shifted = replace(bundle.artifacts[0], expected=bundle.artifacts[0].expected + 1)
    with pytest.raises(GlucastError, match="does not give the outputs"):
        convert(replace(bundle, artifacts=(shifted,)))


def test_each_output_keeps_its_own_base_score_which_tl2cgen_alone_loses(tmp_path):
    import tl2cgen
    import treelite
    import xgboost

    from glucast_train.families.boosting import from_xgboost
    from glucast_train.families.trees import make_tree, pack_trees

    inputs = rows()
    bases = np.float32([0, 20, 55])
    inputs[rows(seed=1) > 1] = np.nan
    changes = np.nan_to_num(inputs[:, :OUTPUTS]) + bases
    booster = xgboost.train({"max_depth": 2}, xgboost.DMatrix(inputs, changes), 3)
    expected = booster.inplace_predict(inputs)

    tl2cgen.generate_c_code(treelite.frontend.from_xgboost(booster), tmp_path, {})
    code = compiler.compile_library({path.name: path.read_text() for path in tmp_path.glob("*.[ch]")}, this_machine())
    direct = run_row_by_row(Artifact("compiled", code, expected, details={"machine": this_machine()}), inputs)
    assert np.abs(direct - expected).max(axis=0) == pytest.approx(bases, abs=0.5)

    parts = [part._replace(output=np.array([n % OUTPUTS])) for n, part in enumerate(from_xgboost(booster, 0))]
    nothing = np.zeros(1)
    no_children = np.full((2, 1), -1)
    parts += [make_tree(n, nothing, nothing, nothing, no_children, base) for n, base in enumerate(changes.mean(axis=0))]
    forest = Forest(**unpack(pack_trees(parts, None)))
    np.testing.assert_allclose(compiled_outputs(forest_bundle(forest), "float32", inputs), expected, atol=1e-3)
