"""OhioT1DM's XML (Marling and Bunescu, 2020), of both cohorts.

Each person has a training file and a test file, such as `559-ws-training.xml` and `559-ws-testing.xml`. They are read
as one trace, whose `test_start` is the first reading of the test file.

The reader follows public descriptions of the format, and has not been run on the real files. It allows for these
faults: the 2018 files swap the begin and the end of sleep, self-reports may have no value, and a
temperature of 0 stands for none. A bolus is spread if it ends after it begins, whatever its type says.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from html import unescape
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.events import MINUTE, Event, Kind
from glucast.formats.ohio_schema import ELEMENTS, MEAL_TYPES, OhioElement, to_celsius
from glucast.readers.parsing.dates import parse_stamp
from glucast.readers.parsing.glucose import SENSOR_LIMITS_MG_DL, drop_codes_and_repeats, to_mg_dl
from glucast.readers.parsing.input_files import InputFile
from glucast.readers.parsing.markup import DOCTYPE_REFUSAL, walk_xml
from glucast.readers.parsing.notes import BadRow
from glucast.readers.parsing.request import DAY_FIRST, MG_DL, ReadRequest
from glucast.readers.parsing.times import When, place_stamp
from glucast.readers.parsing.unpacking import find_input_files
from glucast.readers.parsing.values import keyword, number_or_zero, parse_number
from glucast.readers.protocol import Reader
from glucast.trace import Trace

_SPLIT_IN_NAME = re.compile(r"(?i)-ws-(training|testing)(?=\.xml(\.gz)?$)")
_MEAL_CODES = {keyword(name): code for code, name in MEAL_TYPES.items()}
_OPTIONAL_VALUES = ("", "quality", "intensity")  # self-reports may be blank, and some elements have no value at all
_ROOT_DEPTH = 1  # <patient>
_EVENT_DEPTH = 3  # <patient><bolus><event>


class _FileContent(NamedTuple):
    events: list[Event]
    simulated: bool


class OhioReader(Reader):
    """Reads a person's training and test files together, even when only one of them was named."""

    def find_people(self, source: InputFile, request: ReadRequest) -> Sequence[str]:
        if not source.head.lstrip().startswith("<"):
            return []
        if re.search(r"<!(DOCTYPE\s+patient|ENTITY)", source.head):
            raise GlucastError(f"{source.name}: {DOCTYPE_REFUSAL}")
        root_tag = re.search(r"(?i)<patient\b[^>]*", source.head)
        if not root_tag:
            return []
        id_attribute = re.search(r"""(?i)\sid\s*=\s*(["'])(?P<id>.*?)\1""", root_tag[0])
        person = unescape(id_attribute["id"]).strip() if id_attribute else ""
        return [person or source.stem]

    def group_key(self, source: InputFile) -> str:
        return "" if _SPLIT_IN_NAME.search(source.name) else source.name

    def read(self, sources: Sequence[InputFile], request: ReadRequest) -> Trace:
        events: list[Event] = []
        test_times: list[int] = []
        simulated = False
        both_files = [*sources, *self._find_other_file(sources, request)]
        for source in sorted(both_files, key=_is_test_file):
            content = _read_file(source, request)
            events += content.events
            simulated = simulated or content.simulated
            if _is_test_file(source):
                test_times += [event.time for event in content.events if event.is_reading]
        events = drop_codes_and_repeats(events, request.notes)
        return Trace(tuple(events), format="ohio", simulated=simulated, test_start=min(test_times, default=None))

    def _find_other_file(self, sources: Sequence[InputFile], request: ReadRequest) -> list[InputFile]:
        """Given only a training or a test file, find the other: beside it, or in a folder such as `../test`."""
        path = Path(sources[0].name).absolute()
        if len(sources) > 1 or not _SPLIT_IN_NAME.search(path.name):
            return []
        other_split = "training" if _is_test_file(sources[0]) else "testing"
        other_name = _SPLIT_IN_NAME.sub(f"-ws-{other_split}", path.name)
        short_split = other_split.removesuffix("ing")
        folders = [path.parent]
        for folder_name in (short_split, other_split, short_split.title(), other_split.title()):
            folders.append(path.parent.parent / folder_name)

        for folder in folders:
            candidate = folder / other_name
            found = find_input_files(candidate) if candidate.is_file() else []
            if found and self.find_people(found[0], request) == [request.person]:
                request.notes.say(f"joined {candidate}")
                return found[:1]
        request.notes.say(f"found no {other_name} to join")
        return []


def _is_test_file(source: InputFile) -> bool:
    split = _SPLIT_IN_NAME.search(source.name)
    return split is not None and split[1].lower() == "testing"


def _read_file(source: InputFile, request: ReadRequest) -> _FileContent:
    events: list[Event] = []
    simulated = False

    def visit(tags: list[str], written: dict[str, str], line: int) -> None:
        nonlocal simulated
        attributes = {name.lower(): value.strip() for name, value in written.items()}
        if len(tags) == _ROOT_DEPTH:
            simulated = keyword(attributes.get("simulated")) in ("true", "1", "yes")
        elif len(tags) == _EVENT_DEPTH:
            parent_tag = tags[-2]
            try:
                if parent_tag not in ELEMENTS:
                    raise BadRow("an unknown element", parent_tag)
                events.extend(list(_convert_event(ELEMENTS[parent_tag], attributes, request)))
            except GlucastError as error:
                request.notes.skip_for(error, f"{Path(source.name).name}, line {line}")

    walk_xml(source.read_text().lstrip(), source.name, visit)
    return _FileContent(events, simulated)


def _convert_event(element: OhioElement, attributes: dict[str, str], request: ReadRequest) -> Iterator[Event]:
    start, duration_min = _read_span(element, attributes, request)
    yield start.event(element.kind, _read_value(element, attributes, request), duration_min)
    if element.kind is Kind.CARBS:
        meal_type = keyword(attributes.get("type"))
        if meal_type in _MEAL_CODES:
            yield start.event(Kind.MEAL_TYPE, _MEAL_CODES[meal_type])
    elif element.kind is Kind.BOLUS:
        wizard_carbs_g = number_or_zero(attributes.get("bwz_carb_input"))
        if wizard_carbs_g:
            yield start.event(Kind.WIZARD_CARBS, wizard_carbs_g)


def _read_span(element: OhioElement, attributes: dict[str, str], request: ReadRequest) -> tuple[When, float]:
    """Give an event's start, and its duration in minutes."""
    start = _read_time(attributes.get(element.start), request)
    if element.end and (attributes.get(element.end) or element.kind is Kind.TEMP_BASAL):  # a temp must have an end
        end = _read_time(attributes.get(element.end), request)
        if element.kind is Kind.SLEEP and end < start:  # the 2018 files have its begin and end swapped
            start, end = end, start
        return start, max(end.time - start.time, 0) / MINUTE
    if element.kind is Kind.EXERCISE:
        return start, number_or_zero(attributes.get("duration"))
    return start, element.duration_min


def _read_time(written: str | None, request: ReadRequest) -> When:
    return place_stamp(parse_stamp(written, request.date_order or DAY_FIRST), request.zone)


def _read_value(element: OhioElement, attributes: dict[str, str], request: ReadRequest) -> float:
    written = attributes.get(element.value)
    if element.kind in (Kind.GLUCOSE, Kind.FINGER_STICK):
        unit = request.glucose_unit or MG_DL
        return SENSOR_LIMITS_MG_DL.get(keyword(written)) or to_mg_dl(parse_number(written), unit)
    if element.value in _OPTIONAL_VALUES:
        return number_or_zero(written)
    value = parse_number(written)
    if not element.in_fahrenheit:
        return value
    if not value:
        raise BadRow("a temperature of 0, which stands for none")
    return to_celsius(value)
