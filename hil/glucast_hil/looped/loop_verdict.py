"""The verdict on a looped replay: in words, as JSON and as JUnit XML."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

from glucast_hil.looped.looped_replay import LoopedReplay
from glucast_hil.replay.verdict import JSON_VERSION, Suite, write_suites


def describe(result: LoopedReplay) -> str:
    """Give the run's figures in a few lines of text."""
    tally = result.tally
    lines = [
        f"{result.loops:,} loops of a simulated person (seed {result.scenario.seed}) in {result.elapsed_s:.1f} s, "
        f"with {tally.lows:,} readings under 70 and {result.kills:,} kills",
        f"{tally.ok_share:.2%} of {tally.forecasts:,} forecasts were ok: {_list_counts(tally.statuses)}",
        f"Worst errors among those: {tally.worst_iob_error_u:.3f} U and {tally.worst_cob_error_g:.1f} g; "
        f"{tally.held_to_a_range:,} were held to a range",
    ]
    if result.injected:
        lines.append(f"Faults: {_list_counts(_count_faults(result))}")
    return "\n".join(lines)


def as_json(result: LoopedReplay) -> dict[str, Any]:
    """Give the verdict as `glucast replay --loop --json` prints it."""
    tally = result.tally
    return {
        "version": JSON_VERSION,
        "simulated": True,
        "seed": result.scenario.seed,
        "days": result.scenario.days,
        "sources": list(result.scenario.sources),
        "passed": result.passed,
        "loops": result.loops,
        "forecasts": tally.forecasts,
        "ok_share": round(tally.ok_share, 5),
        "statuses": dict(_commonest_first(tally.statuses)),
        "worst_iob_error_u": round(tally.worst_iob_error_u, 3),
        "worst_cob_error_g": round(tally.worst_cob_error_g, 2),
        "held_to_a_range": tally.held_to_a_range,
        "lows": tally.lows,
        "kills": result.kills,
        "faults": dict(_count_faults(result)),
        "left_out": list(result.left_out),
        "elapsed_s": round(result.elapsed_s, 3),
        "checks": {check.name: check.outcome for check in result.checks},
        "failures": {check.name: check.failures for check in result.checks},
        "problems": [problem.text for check in result.checks for problem in check.examples],
    }


def write_junit(path: Path, result: LoopedReplay) -> None:
    """Write the verdict as a JUnit file, with a test case for each check."""
    scenario = result.scenario
    settings = {
        "seed": scenario.seed,
        "days": scenario.days,
        "sources": ",".join(scenario.sources),
        "faults": ",".join(scenario.faults),
    }
    name = f"looped simulated-{scenario.seed}"
    write_suites(path, [Suite(name, result.checks, result.elapsed_s, settings, describe(result), result.log)])


def _count_faults(result: LoopedReplay) -> Counter[str]:
    return Counter(fault.name for fault in result.injected)


def _list_counts(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count:,}" for name, count in _commonest_first(counts))


def _commonest_first(counts: Counter[str]) -> list[tuple[str, int]]:
    return [(name, count) for name, count in counts.most_common() if count]
