"""Everything that the fuzzer has found, and proof that it can find things."""

import subprocess
import sys
import warnings
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from random import Random

import pytest
from click.testing import CliRunner

from glucast import GlucastError
from glucast.readers import read_traces
from glucast_bridge import framing
from glucast_hil.fuzz import TARGETS, engine
from glucast_hil.fuzz.__main__ import main
from glucast_hil.fuzz.engine import FuzzTarget, Result, attempt, fuzz
from glucast_hil.fuzz.mutations import mutate_bytes
from toolchains import need

FINDINGS = sorted((Path(__file__).parent / "findings").iterdir())
FOR_EVER_S = 10**6


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    with ExitStack() as stack:

        @cache
        def target(name):
            if name == "replies":
                need("make", "gcc")
            return stack.enter_context(TARGETS[name](tmp_path_factory.mktemp(name), []))

        yield target


def causes(result):
    return [finding.cause for finding in result.findings.values()]


def fuzzed(target, runs, seed=0):
    fuzz(target, seed, result := Result(), FOR_EVER_S, runs)
    return result


@pytest.mark.parametrize("finding", FINDINGS, ids=lambda path: path.name)
def test_a_finding_stays_fixed(target, finding):
    attempt(target(finding.name.partition("-")[0]), finding.read_bytes(), result := Result())
    assert causes(result) == []


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_seeds_and_changes_them(target, name):
    seeds, mutate, _ = target(name)
    result, chance = Result(), Random(0)
    assert all(attempt(target(name), seed, result) for seed in seeds), causes(result)
    assert sum(mutate(chance, seeds[0]) != seeds[0] for _ in range(10)) > 5


def test_the_seeds_reach_every_reader(target, tmp_path):
    formats = set()
    for seed in target("traces").seeds:
        (tmp_path / "seed").write_bytes(seed)
        formats.add(read_traces(tmp_path / "seed")[0].format)
    assert formats == {
        *("events", "ohio", "store", "t1d-uom", "azt1d", "tidepool"),
        *("oref0", "nightscout", "clarity", "libreview", "spreadsheet"),
    }


def test_it_finds_a_python_decoder_that_is_laxer_than_the_c_one(target, monkeypatch):
    monkeypatch.setattr(framing, "LONGEST_PACKET", 2 * framing.LONGEST_PACKET)
    assert any("and C has" in cause for cause in causes(fuzzed(target("replies"), 600)))


def test_it_finds_a_decoder_that_reads_past_a_short_packet(target, monkeypatch):
    monkeypatch.setattr(framing, "_SHORTEST_PACKET", 4)
    assert any("glucast_bridge.link" in cause for cause in causes(fuzzed(target("requests"), 600)))


def test_the_same_seed_gives_the_same_inputs():
    def inputs(seed):
        seen = []
        fuzzed(FuzzTarget([b"some bytes"], mutate_bytes, lambda data: seen.append(data) or [len(data) > 9]), 50, seed)
        return seen

    assert inputs(1) == inputs(1) != inputs(2)


def refuse(data):
    raise GlucastError("no")


def spin(data):
    while True:
        pass


@pytest.mark.parametrize(
    ("run", "found"),
    [
        (refuse, []),
        (lambda data: data[99], ["IndexError"]),
        (lambda data: warnings.warn("overflow", RuntimeWarning, stacklevel=1), ["RuntimeWarning"]),
        (spin, ["Hang"]),
    ],
    ids=["a refusal", "a crash", "a warning", "a hang"],
)
def test_all_but_a_clean_refusal_is_a_finding_with_its_shortest_input(monkeypatch, run, found):
    monkeypatch.setattr(engine, "PATIENCE_S", 0.05 if run is spin else 5)
    result = Result()
    for data in (b"long", b"x", b"longer"):
        attempt(FuzzTarget([], mutate_bytes, run), data, result)
    assert [(each.cause.split()[0], each.data) for each in result.findings.values()] == [(name, b"x") for name in found]


def test_memory_is_capped_and_the_c_library_still_starts(tmp_path):
    need("make", "gcc")
    code = f"""if True:
        import mmap, pathlib
        from glucast_hil.targets.firmware import CLink, Harness
        from glucast_hil.fuzz.engine import MEMORY_BYTES, bounded_memory
        with bounded_memory():
            CLink(Harness(pathlib.Path({str(tmp_path)!r})))
            for size in (MEMORY_BYTES // 2, 2 * MEMORY_BYTES):
                mmap.mmap(-1, size, mmap.MAP_PRIVATE)  # never touched, so it costs nothing
                print("granted")
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "granted\n" and "Cannot allocate memory" in done.stderr


def test_the_command_saves_a_finding_and_runs_it_again(tmp_path, monkeypatch):
    (tmp_path / "input").write_bytes(data := framing.framed(framing.append_crc(b"\1\1")))
    words = ["requests", "--again", str(tmp_path / "input"), "-o", str(tmp_path / "found")]
    assert CliRunner().invoke(main, words).exit_code == 0 and not (tmp_path / "found").exists()
    monkeypatch.setattr(framing, "_SHORTEST_PACKET", 4)
    result = CliRunner().invoke(main, words)
    [saved] = (tmp_path / "found").iterdir()
    assert result.exit_code == 1 and str(saved) in result.output and saved.read_bytes() == data
