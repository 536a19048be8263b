"""Everything that the fuzzer has found, and proof that it can find things."""

import os
import platform
import signal
import subprocess
import sys
import warnings
from contextlib import ExitStack, nullcontext
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from random import Random

import pytest
from click.testing import CliRunner

from glucast import GlucastError
from glucast.readers import read_traces
from glucast_bridge import framing
from glucast_hil.fuzz import TARGETS, findings
from glucast_hil.fuzz.__main__ import main
from glucast_hil.fuzz.engine import FuzzResult, fuzz
from glucast_hil.fuzz.findings import check_input
from glucast_hil.fuzz.fuzz_target import FuzzTarget
from glucast_hil.fuzz.mutations import ByteMutator
from toolchains import need

FINDINGS = sorted((Path(__file__).parent / "findings").iterdir())
FOR_EVER_S = 10**6

needs_atheris = pytest.mark.skipif(not find_spec("atheris"), reason="needs atheris: pip install '.[fuzz]'")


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


def run_campaign(target, runs, seed=0):
    result = FuzzResult()
    fuzz(target, result, seed, FOR_EVER_S, runs)
    return result


@pytest.mark.parametrize("finding", FINDINGS, ids=lambda path: path.name)
def test_a_finding_stays_fixed(target, finding):
    assert check_input(target(finding.name.partition("-")[0]), finding.read_bytes()) is None


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_seeds_and_changes_them(target, name):
    seeds = target(name).seeds
    for seed in seeds:
        assert check_input(target(name), seed) is None
    mutator = ByteMutator(Random(0))
    assert sum(target(name).mutate(mutator, seeds[0]) != seeds[0] for _ in range(10)) > 5


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_covers_modules_that_exist(target, name):
    assert target(name).covered_modules
    assert all(find_spec(module) for module in target(name).covered_modules)


def test_the_seeds_reach_every_reader(target, tmp_path):
    formats = set()
    for seed in target("traces").seeds:
        (tmp_path / "seed").write_bytes(seed)
        formats.add(read_traces(tmp_path / "seed")[0].format)
    expected = "events ohio store t1d-uom azt1d tidepool oref0 nightscout clarity libreview spreadsheet"
    assert formats == set(expected.split())


@needs_atheris
def test_it_finds_a_python_decoder_that_is_laxer_than_the_c_one(target, monkeypatch):
    monkeypatch.setattr(framing, "LONGEST_PACKET", 2 * framing.LONGEST_PACKET)
    assert any("Python and C disagree" in cause for cause in causes(run_campaign(target("replies"), 1500)))


@needs_atheris
def test_it_finds_a_decoder_that_reads_past_a_short_packet(target, monkeypatch):
    monkeypatch.setattr(framing, "_SHORTEST_PACKET", 4)
    result = run_campaign(target("requests"), 600)
    assert any("glucast_bridge.link" in cause for cause in causes(result))
    assert result.runs >= 600
    assert result.coverage > result.seed_coverage > 0


def fail_behind_six_branches(data):
    """Each byte passes one time in 16, so all six pass together one time in 16 million."""
    a, b, c, d, e, f = (byte % 16 for byte in data.ljust(6))
    if a == 1 and b == 2 and c == 3 and d == 4 and e == 5 and f == 6:
        raise ValueError("the planted bug")


@needs_atheris
def test_coverage_leads_to_a_bug_that_blind_mutation_misses():
    def overwrite_a_byte(mutator, data):
        position = mutator.rng.randrange(6)
        return data[:position] + mutator.rng.randbytes(1) + data[position + 1 :]

    guided = FuzzTarget([bytes(6)], overwrite_a_byte, fail_behind_six_branches, covered_modules=[__name__])
    blind = guided._replace(covered_modules=["glucast_bridge.ledger"])
    assert any("the planted bug" in cause for cause in causes(run_campaign(guided, 10_000)))
    assert causes(run_campaign(blind, 10_000)) == []


@needs_atheris
def test_the_same_seed_gives_the_same_inputs(target, tmp_path):
    receiver = target("receiver")

    def inputs(seed):
        def record_and_run(data):
            os.write(log.fileno(), data)
            receiver.run(data)

        with (tmp_path / "inputs").open("wb") as log:
            run_campaign(receiver._replace(run=record_and_run), 100, seed)
        return (tmp_path / "inputs").read_bytes()

    assert inputs(0) == inputs(0) != inputs(1)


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
    monkeypatch.setattr(findings, "CPU_LIMIT_S", 0.05 if run is spin else 5)
    result = FuzzResult()
    for data in (b"long", b"x", b"longer"):
        if finding := check_input(FuzzTarget([], ByteMutator.mutate, run), data):
            result.add(finding)
    assert [(each.cause.split()[0], each.data) for each in result.findings.values()] == [(name, b"x") for name in found]


def use_as_requests_target(monkeypatch, seeds, run):
    target = FuzzTarget(seeds, ByteMutator.mutate, run, covered_modules=[__name__])
    monkeypatch.setitem(TARGETS, "requests", lambda scratch, samples: nullcontext(target))


@needs_atheris
def test_a_campaign_goes_on_after_an_error_and_a_hang_and_saves_the_input_that_ends_it(tmp_path, monkeypatch):
    def misbehave(data):
        if data == b"hang":
            spin(data)
        if data == b"error":
            raise KeyError(data)
        if data == b"segmentation fault":
            signal.raise_signal(signal.SIGSEGV)

    seeds = [b"hang", b"error", b"segmentation fault"]  # libFuzzer runs the shortest first
    use_as_requests_target(monkeypatch, seeds, misbehave)
    monkeypatch.setattr(findings, "CPU_LIMIT_S", 0.05)
    result = CliRunner().invoke(main, ["requests", "-o", str(tmp_path)])
    assert result.exit_code == 1
    assert {path.read_bytes() for path in tmp_path.iterdir()} == set(seeds)
    assert all(words in result.output for words in ("findings 3", "Hang in", "KeyError in", "deadly signal"))


@needs_atheris
def test_a_campaign_that_is_killed_is_not_reported_as_clean(tmp_path, monkeypatch):
    use_as_requests_target(monkeypatch, [b"x"], lambda data: signal.raise_signal(signal.SIGKILL))
    result = CliRunner().invoke(main, ["requests", "-o", str(tmp_path)])
    assert result.exit_code == 2
    assert "atheris stopped with the exit code -9" in result.output


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
def test_without_atheris_the_command_names_the_extra(monkeypatch, machine):
    monkeypatch.setitem(sys.modules, "atheris", None)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    result = CliRunner().invoke(main, [])
    assert result.exit_code == 2
    assert "[fuzz]" in result.output


def test_memory_is_capped_and_the_c_library_still_starts(tmp_path):
    need("make", "gcc")
    code = f"""if True:
        import mmap, pathlib
        from glucast_hil.targets.firmware import CLink, Harness
        from glucast_hil.fuzz.findings import MEMORY_LIMIT_BYTES, limit_memory
        with limit_memory():
            CLink(Harness(pathlib.Path({str(tmp_path)!r})))
            for size in (MEMORY_LIMIT_BYTES // 2, 2 * MEMORY_LIMIT_BYTES):
                mmap.mmap(-1, size, mmap.MAP_PRIVATE)  # never touched, so it costs nothing
                print("granted")
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "granted\n" and "Cannot allocate memory" in done.stderr


def test_the_command_saves_a_finding_and_runs_it_again(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "atheris", None)  # running a finding again must not need it
    data = framing.encode_frame(framing.append_crc(b"\1\1"))
    (tmp_path / "input").write_bytes(data)
    words = ["requests", "--again", str(tmp_path / "input"), "-o", str(tmp_path / "found")]
    assert CliRunner().invoke(main, words).exit_code == 0 and not (tmp_path / "found").exists()
    monkeypatch.setattr(framing, "_SHORTEST_PACKET", 4)
    result = CliRunner().invoke(main, words)
    [saved] = (tmp_path / "found").iterdir()
    assert result.exit_code == 1 and str(saved) in result.output and saved.read_bytes() == data
