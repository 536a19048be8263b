"""The verdict on one or more replays: in words, as JSON and as JUnit XML."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from glucast.files import replacing
from glucast_hil.faults.plan import GROUPS, NAMES
from glucast_hil.replay.checks import Check
from glucast_hil.replay.runner import Replay

JSON_VERSION = 1
ALTERED = "Data faults changed what was sent, so these scores say nothing about accuracy."
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def label(result: Replay) -> str:
    person = result.trace.person or "the trace"
    return f"{person} (simulated)" if result.trace.simulated and "simulated" not in person else person


def outcomes(results: Sequence[Replay]) -> dict[str, str]:
    """The worst outcome of each check."""
    found: dict[str, set[str]] = {}
    for result in results:
        for check in result.checks:
            found.setdefault(check.name, set()).add(check.outcome)
    return {name: min(seen, key=("failed", "unfinished", "passed").index) for name, seen in found.items()}


def fault_counts(results: Sequence[Replay]) -> dict[str, int]:
    counts = Counter(fault.name for result in results for fault in result.struck)
    return {name: counts[name] for name in NAMES if counts[name]}


def altered_data(results: Sequence[Replay]) -> bool:
    return any(name in GROUPS["data"] for name in fault_counts(results))


def totals(results: Sequence[Replay]) -> dict[str, Any]:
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
            name: round(float(np.percentile(round_trips_ms, percent)), 3) if len(round_trips_ms) else None
            for name, percent in (("median", 50), ("p99", 99), ("longest", 100))
        },
    }


def describe(results: Sequence[Replay]) -> str:
    total = totals(results)
    text = f"{total['events']:,} events ({total['forecasts']:,} readings) in {total['elapsed_s']:.1f} s"
    if total["events"]:
        text += ", round trip {median:.2f} ms (99%: {p99:.2f} ms)".format(**total["round_trip_ms"])
    if total["damaged_frames"]:
        text += f", {total['damaged_frames'] / total['frames']:.1%} of {total['frames']:,} frames damaged"
    return text + (f", {total['kills']} kill{'s' * (total['kills'] > 1)}" if total["kills"] else "")


def as_json(results: Sequence[Replay]) -> dict[str, Any]:
    people = [
        {
            "person": result.trace.person,
            "simulated": result.trace.simulated,
            "model": result.bundle.identity,
            **totals([result]),
            "left_out": list(result.left_out),
            "checks": outcomes([result]),
            "problems": result.problems,
        }
        for result in results
    ]
    about = {"version": JSON_VERSION, "seed": results[0].faults.seed}
    return {**about, **totals(results), "checks": outcomes(results), "people": people}


class Suite(NamedTuple):
    """One replay, as JUnit XML tells it."""

    name: str
    checks: Sequence[Check]
    elapsed_s: float
    settings: Mapping[str, object]
    summary: str
    log: str


def write_junit(path: Path | str, results: Sequence[Replay]) -> None:
    """A suite for each person, and a case for each check."""
    write_suites(path, [_suite(result) for result in results])


def _suite(result: Replay) -> Suite:
    faults = result.faults
    settings = {"faults": ",".join(faults.names), "seed": faults.seed, "rate": faults.rate, "kills": faults.kills}
    about = {"model": result.bundle.identity, **settings}
    return Suite(label(result), result.checks, result.elapsed_s, about, describe([result]), result.log)


def write_suites(path: Path | str, results: Sequence[Suite]) -> None:
    """Write JUnit XML, with a case for each check."""
    root = Element(
        "testsuites", _tally([check for result in results for check in result.checks]), name="glucast replay"
    )
    for result in results:
        suite = SubElement(root, "testsuite", _tally(result.checks), name=result.name, time=f"{result.elapsed_s:.3f}")
        properties = SubElement(suite, "properties")
        for key, value in result.settings.items():
            SubElement(properties, "property", name=key, value=str(value))
        for check in result.checks:
            case = SubElement(suite, "testcase", classname=result.name, name=check.name)
            if check.failures:
                failure = SubElement(case, "failure", message=check.examples[0].text)
                failure.text = "\n".join([*(problem.text for problem in check.examples), f"{check.failures} in all"])
            elif not check.finished:
                SubElement(case, "skipped", message="the replay was cut short")
        SubElement(suite, "system-out").text = result.summary
        SubElement(suite, "system-err").text = result.log
    indent(root)
    with replacing(path) as file:
        file.write(f'<?xml version="1.0" encoding="utf-8"?>\n{_NOT_XML.sub("?", tostring(root, "unicode"))}\n')


def _tally(checks: Sequence[Check]) -> dict[str, str]:
    count = Counter(check.outcome for check in checks)
    tally = {"tests": len(checks), "failures": count["failed"], "errors": 0, "skipped": count["unfinished"]}
    return {name: str(number) for name, number in tally.items()}
