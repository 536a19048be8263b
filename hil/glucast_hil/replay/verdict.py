"""The verdict on one or more replays: in words, as JSON and as JUnit XML."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from glucast.arrays import Array
from glucast.files import replacing
from glucast_hil.faults.plan import GROUPS, NAMES
from glucast_hil.replay.checks import Check
from glucast_hil.replay.result import Replay

JSON_VERSION = 1
ALTERED_DATA_NOTE = "Data faults changed what was sent, so these scores say nothing about accuracy."

_OUTCOMES_WORST_FIRST = ("failed", "unfinished", "passed")
_ILLEGAL_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def label(result: Replay) -> str:
    """Return the person's name, in a form that says so if they are simulated."""
    person = result.trace.person or "the trace"
    if result.trace.simulated and "simulated" not in person:
        return f"{person} (simulated)"
    return person


def outcomes(results: Sequence[Replay]) -> dict[str, str]:
    """Return each check's worst outcome in any of the replays, by the check's name."""
    found: dict[str, set[str]] = {}
    for result in results:
        for check in result.checks:
            found.setdefault(check.name, set()).add(check.outcome)
    return {name: min(seen, key=_OUTCOMES_WORST_FIRST.index) for name, seen in found.items()}


def fault_counts(results: Sequence[Replay]) -> dict[str, int]:
    """Return how often each fault was injected, in the order of `NAMES`, and without those that never were."""
    counts = Counter(fault.name for result in results for fault in result.injected)
    return {name: counts[name] for name in NAMES if counts[name]}


def has_data_faults(results: Sequence[Replay]) -> bool:
    """Return whether any fault of the data was injected, which makes the scores meaningless."""
    return any(name in GROUPS["data"] for name in fault_counts(results))


def totals(results: Sequence[Replay]) -> dict[str, Any]:
    """Return the figures of all the replays together, under their JSON keys. With no answer, round trips are None."""
    round_trips_ms = 1000 * np.concatenate([result.round_trips_s for result in results])
    return {
        "passed": all(result.passed for result in results),
        "events": len(round_trips_ms),
        "forecasts": sum(result.answered_readings for result in results),
        "frames": sum(result.frames for result in results),
        "damaged_frames": sum(result.damaged_frames for result in results),
        "kills": sum(result.kills for result in results),
        "faults": fault_counts(results),
        "largest_difference_mg_dl": max(result.largest_difference_mg_dl for result in results),
        "elapsed_s": round(sum(result.elapsed_s for result in results), 3),
        "round_trip_ms": {
            "median": _percentile(round_trips_ms, 50),
            "p99": _percentile(round_trips_ms, 99),
            "longest": _percentile(round_trips_ms, 100),
        },
    }


def _percentile(samples: Array, percent: float) -> float | None:
    return round(float(np.percentile(samples, percent)), 3) if len(samples) else None


def describe(results: Sequence[Replay]) -> str:
    """Return the main figures of all the replays together, as one line."""
    total = totals(results)
    parts = [f"{total['events']:,} events ({total['forecasts']:,} readings) in {total['elapsed_s']:.1f} s"]
    if total["events"]:
        round_trip_ms = total["round_trip_ms"]
        parts.append(f"round trip {round_trip_ms['median']:.2f} ms (99%: {round_trip_ms['p99']:.2f} ms)")
    if total["damaged_frames"]:
        parts.append(f"{total['damaged_frames'] / total['frames']:.1%} of {total['frames']:,} frames damaged")
    if total["kills"]:
        parts.append("1 kill" if total["kills"] == 1 else f"{total['kills']} kills")
    return ", ".join(parts)


def as_json(results: Sequence[Replay]) -> dict[str, Any]:
    """Return the verdict as `glucast replay --json` prints it: for all people together, and for each."""
    return {
        "version": JSON_VERSION,
        "seed": results[0].faults.seed,
        **totals(results),
        "checks": outcomes(results),
        "people": [_person_as_json(result) for result in results],
    }


def _person_as_json(result: Replay) -> dict[str, Any]:
    return {
        "person": result.trace.person,
        "simulated": result.trace.simulated,
        "model": result.bundle.identity,
        **totals([result]),
        "left_out": list(result.left_out),
        "checks": outcomes([result]),
        "problems": result.problems,
    }


class Suite(NamedTuple):
    """One replay, of either kind, as a JUnit test suite.

    Attributes:
        name: The suite's name.
        checks: Its test cases.
        elapsed_s: Its wall time.
        settings: What is needed to repeat it, which becomes its properties.
        summary: Its figures in words, which become its standard output.
        log: The daemon's log, which becomes its standard error.
    """

    name: str
    checks: Sequence[Check]
    elapsed_s: float
    settings: Mapping[str, object]
    summary: str
    log: str


def write_junit(path: Path | str, results: Sequence[Replay]) -> None:
    """Write JUnit XML, with a suite for each person and a case for each check."""
    write_suites(path, [_to_suite(result) for result in results])


def _to_suite(result: Replay) -> Suite:
    settings = {
        "model": result.bundle.identity,
        "faults": ",".join(result.faults.names),
        "seed": result.faults.seed,
        "rate": result.faults.rate,
        "kills": result.faults.kills,
    }
    return Suite(
        name=label(result),
        checks=result.checks,
        elapsed_s=result.elapsed_s,
        settings=settings,
        summary=describe([result]),
        log=result.log,
    )


def write_suites(path: Path | str, results: Sequence[Suite]) -> None:
    """Write suites as JUnit XML. A check that was cut short is a skipped case."""
    all_checks = [check for suite in results for check in suite.checks]
    root = Element("testsuites", _count_outcomes(all_checks), name="glucast replay")
    root.extend([_suite_element(suite) for suite in results])
    indent(root)
    xml = _ILLEGAL_IN_XML.sub("?", tostring(root, "unicode"))
    with replacing(path) as file:
        file.write(f'<?xml version="1.0" encoding="utf-8"?>\n{xml}\n')


def _suite_element(suite: Suite) -> Element:
    element = Element("testsuite", _count_outcomes(suite.checks), name=suite.name, time=f"{suite.elapsed_s:.3f}")
    properties = SubElement(element, "properties")
    for name, value in suite.settings.items():
        SubElement(properties, "property", name=name, value=str(value))
    for check in suite.checks:
        case = SubElement(element, "testcase", classname=suite.name, name=check.name)
        if check.failures:
            examples = [problem.text for problem in check.examples]
            failure = SubElement(case, "failure", message=examples[0])
            failure.text = "\n".join([*examples, f"{check.failures} in all"])
        elif not check.finished:
            SubElement(case, "skipped", message="the replay was cut short")
    SubElement(element, "system-out").text = suite.summary
    SubElement(element, "system-err").text = suite.log
    return element


def _count_outcomes(checks: Sequence[Check]) -> dict[str, str]:
    counts = Counter(check.outcome for check in checks)
    return {
        "tests": str(len(checks)),
        "failures": str(counts["failed"]),
        "errors": "0",
        "skipped": str(counts["unfinished"]),
    }
