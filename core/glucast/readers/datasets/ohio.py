"""OhioT1DM's XML (Marling and Bunescu, 2020), both cohorts."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from html import unescape
from pathlib import Path

from glucast.errors import GlucastError
from glucast.events import MINUTE, Event, Kind
from glucast.formats.ohio_schema import ELEMENTS, MEAL_TYPES, Element, celsius
from glucast.readers.parsing.input_files import InputFile, find_input_files
from glucast.readers.parsing.markup import parse_xml
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import DAY_FIRST, MG_DL, Request
from glucast.readers.parsing.times import When, parse_stamp, place_stamp
from glucast.readers.parsing.values import (
    SENSOR_LIMITS_MG_DL,
    in_mg_dl,
    keyword,
    number,
    optional_number,
    without_faults,
)
from glucast.trace import Trace

_HALF = re.compile(r"(?i)-ws-(training|testing)(?=\.xml(\.gz)?$)")
_MEAL_CODES = {keyword(name): code for code, name in MEAL_TYPES.items()}
_NEEDS_NO_VALUE = ("quality", "intensity")


def people(source: InputFile, request: Request) -> Sequence[str]:
    if not source.head.lstrip().startswith("<"):
        return []
    if re.search(r"<!(DOCTYPE\s+patient|ENTITY)", source.head):
        raise GlucastError(f"{source.name}: has a DOCTYPE, which could declare entities; none is allowed")
    root = re.search(r"(?i)<patient\b[^>]*", source.head)
    person = root and re.search(r"""(?i)\sid\s*=\s*(["'])(.*?)\1""", root[0])
    return [(person and unescape(person[2]).strip()) or source.stem] if root else []


def joined_by(source: InputFile) -> str:
    return "" if _HALF.search(source.name) else source.name


def read(sources: Sequence[InputFile], request: Request) -> Trace:
    events: list[Event] = []
    test_times: list[int] = []
    simulated = False
    for source in sorted([*sources, *_other_half(sources, request)], key=_is_test):
        found, labelled = _read_file(source, request)
        events += found
        simulated |= labelled
        test_times += [event.time for event in found if event.is_reading and _is_test(source)]
    events = without_faults(events, request.notes)
    return Trace(tuple(events), format="ohio", simulated=simulated, test_start=min(test_times, default=None))


def _is_test(source: InputFile) -> bool:
    half = _HALF.search(source.name)
    return half is not None and half[1].lower() == "testing"


def _other_half(sources: Sequence[InputFile], request: Request) -> list[InputFile]:
    """Given only a training or only a test file, the other: beside it, or in a `train` or `test` folder next door."""
    path = Path(sources[0].name).absolute()
    if len(sources) > 1 or not _HALF.search(path.name):
        return []
    other = "training" if _is_test(sources[0]) else "testing"
    name = _HALF.sub(f"-ws-{other}", path.name)
    short = other.removesuffix("ing")
    folders = [path.parent, *(path.parent.parent / each for each in (short, other, short.title(), other.title()))]
    for candidate in (folder / name for folder in folders):
        found = find_input_files(candidate) if candidate.is_file() else []
        if found and people(found[0], request) == [request.person]:
            request.notes.say(f"joined {candidate}")
            return found[:1]
    request.notes.say(f"found no {name} to join")
    return []


def _read_file(source: InputFile, request: Request) -> tuple[list[Event], bool]:
    events: list[Event] = []
    simulated = False

    def visit(path: list[str], written: dict[str, str], line: int) -> None:
        nonlocal simulated
        attributes = {name.lower(): value.strip() for name, value in written.items()}
        if len(path) == 1:
            simulated = keyword(attributes.get("simulated")) in ("true", "1", "yes")
        elif len(path) == 3:
            try:
                if path[1] not in ELEMENTS:
                    raise BadRow("an unknown element", path[1])
                events.extend(list(_events(ELEMENTS[path[1]], attributes, request)))
            except GlucastError as error:
                request.notes.skip_for(error, f"{Path(source.name).name}, line {line}")

    parse_xml(source, visit)
    return events, simulated


def _events(element: Element, attributes: dict[str, str], request: Request) -> Iterator[Event]:
    def time(name: str) -> When:
        return place_stamp(parse_stamp(attributes.get(name), request.date_order or DAY_FIRST), request.zone)

    start, duration_min = time(element.start), element.duration_min
    if element.end and (attributes.get(element.end) or element.kind is Kind.TEMP_BASAL):
        end = time(element.end)
        if element.kind is Kind.SLEEP:  # the 2018 files have its begin and end swapped
            start, end = sorted((start, end))
        duration_min = max(end.time - start.time, 0) / MINUTE
    elif element.kind is Kind.EXERCISE:
        duration_min = optional_number(attributes.get("duration"))
    found = attributes.get(element.value)
    if element.kind in (Kind.GLUCOSE, Kind.FINGER_STICK):
        value = SENSOR_LIMITS_MG_DL.get(keyword(found)) or in_mg_dl(number(found), request.glucose_unit or MG_DL)
    else:
        value = optional_number(found) if not element.value or element.value in _NEEDS_NO_VALUE else number(found)
    if element.fahrenheit:
        if not value:
            raise BadRow("a temperature of 0, which stands for none")
        value = celsius(value)
    yield start.event(element.kind, value, duration_min)
    if element.kind is Kind.CARBS and keyword(attributes.get("type")) in _MEAL_CODES:
        yield start.event(Kind.MEAL_TYPE, _MEAL_CODES[keyword(attributes["type"])])
    if element.kind is Kind.BOLUS and optional_number(attributes.get("bwz_carb_input")):
        yield start.event(Kind.WIZARD_CARBS, number(attributes["bwz_carb_input"]))
