import io

import pytest

from builders import START, event, linear_bundle, readings
from glucast import Forecaster, GlucastError, Kind, Trace, read_trace
from glucast.formats.trace_writers import write_ohio
from glucast.readers import read_traces
from glucast_hil.simulator.person import simulate
from readers.facts import facts, said

IDS = {"2018": (559, 563, 570, 575, 588, 591), "2020": (540, 544, 552, 567, 584, 596)}


def patient(person=999, **elements):
    body = "".join(
        f"<{tag}>" + "".join(f"<event {row.replace('@', '13-01-2030 ')}/>\n" for row in rows) + f"</{tag}>"
        for tag, rows in elements.items()
    )
    return f'<patient id="{person}" weight="99" insulin_type="Novalog">{body}</patient>'


def written(trace):
    file = io.StringIO()
    write_ohio(trace, file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("tag", "row", "expected"),
    [
        ("glucose_level", 'ts="@00:05:00" value="120"', [(5, "glucose", 120)]),
        ("finger_stick", 'ts="@00:05:00" value="131"', [(5, "finger_stick", 131)]),
        ("basal", 'ts="@00:00:00" value="0.9"', [(0, "basal", 0.9)]),
        ("temp_basal", 'ts_begin="@00:00:00" ts_end="@00:30:00" value="0"', [(0, "temp_basal", 0, 30)]),
        ("bolus", 'ts_begin="@00:01:00" ts_end="@00:01:00" type="normal dual" dose="2"', [(1, "bolus", 2)]),
        ("bolus", 'ts_begin="@00:01:00" ts_end="@01:01:00" type="square dual" dose="3"', [(1, "bolus", 3, 60)]),
        ("bolus", 'ts_begin="@00:01:00" ts_end="@00:31:00" type="square" dose="3"', [(1, "bolus", 3, 30)]),
        (
            "bolus",
            'ts_begin="@00:01:00" type="normal" dose="4" bwz_carb_input="45"',
            [(1, "bolus", 4), (1, "wizard_carbs", 45)],
        ),
        ("meal", 'ts="@00:05:00" type="HypoCorrection" carbs="15"', [(5, "carbs", 15), (5, "meal_type", 5)]),
        ("sleep", 'ts_begin="@07:00:00" ts_end="@01:00:00" quality="2"', [(60, "sleep", 2, 360)]),
        ("sleep", 'ts_begin="@01:00:00" ts_end="@07:00:00" quality=" "', [(60, "sleep", 0, 360)]),
        ("work", 'ts_begin="@01:00:00" ts_end="@02:00:00" intensity="4"', [(60, "work", 4, 60)]),
        ("stressors", 'ts="@00:05:00" type=" " description=" "', [(5, "stress", 0)]),
        (
            "hypo_event",
            'ts="@00:05:00"><symptom name=" "/></event><event ts="@00:06:00"',
            [(5, "hypo_event", 0), (6, "hypo_event", 0)],
        ),
        ("illness", 'ts_begin="@00:05:00" ts_end="" type=""', [(5, "illness", 0)]),
        ("exercise", 'ts="@00:05:00" intensity="6" duration="45" competitive=""', [(5, "exercise", 6, 45)]),
        ("basis_heart_rate", 'ts="@00:05:00" value="71"', [(5, "heart_rate", 71)]),
        ("basis_gsr", 'ts="@00:05:00" value="6.8E-5"', [(5, "gsr", 0.000068)]),
        ("basis_skin_temperature", 'ts="@00:05:00" value="86"', [(5, "skin_temperature", 30)]),
        ("basis_air_temperature", 'ts="@00:05:00" value="23"', [(5, "air_temperature", -5)]),
        ("basis_steps", 'ts="@00:05:00" value="12"', [(5, "steps", 12, 5)]),
        ("basis_sleep", 'tbegin="@00:05:00" tend="@00:25:00" quality="80" type=" "', [(5, "band_sleep", 80, 20)]),
        ("acceleration", 'ts="@00:05:00" value="0.98"', [(5, "acceleration", 0.98)]),
    ],
)
def test_every_element(read, tag, row, expected):
    trace = read(patient(**{"meal": [], tag: [row]}), "a.xml")
    assert (facts(trace), trace.notes, trace.test_start) == (expected, (), None)


def test_a_bad_event_is_counted(read):
    trace = read(patient(basal=['ts="@00:00:00" value="1"', 'ts="@01:00:00" value=""']), "a.xml")
    assert trace.notes == ("skipped 1 row: no value (a.xml, line 2)",)


@pytest.fixture
def data_set(save, tmp_path):
    for cohort, people in IDS.items():
        for person in people:
            training = patient(person, glucose_level=['ts="@00:00:00" value="100"'], basal=['ts="@00:00:00" value="1"'])
            save(training, f"{cohort}/train/{person}-ws-training.xml")
            save(
                patient(person, glucose_level=['ts="@00:05:00" value="110"']), f"{cohort}/test/{person}-ws-testing.xml"
            )
    return tmp_path


def test_a_folder_holds_twelve_people_each_with_a_test_span(data_set):
    traces = read_traces(data_set)
    assert [int(trace.person) for trace in traces] == sorted(IDS["2018"] + IDS["2020"])
    assert {(trace.format, trace.test_start, len(trace.events)) for trace in traces} == {("ohio", START + 300, 3)}


@pytest.mark.parametrize("half", ["train/540-ws-training.xml", "test/540-ws-testing.xml"])
def test_either_half_is_joined_to_the_other(data_set, half):
    trace = read_trace(data_set / "2020" / half)
    whole = read_trace(data_set, person="540")
    assert (trace.events, trace.test_start) == (whole.events, whole.test_start)
    assert "joined" in said(trace)


def test_a_simulated_person_keeps_their_label_events_and_forecasts(read):
    trace = simulate(2, seed=1, wristband=True)
    again = read(written(trace), "a.xml")
    assert (again.person, again.simulated, again.notes) == (trace.person, True, ())
    assert {event.kind for event in set(trace.events) ^ set(again.events)} == {
        Kind.TEMP_BASAL,
        Kind.SUSPEND,
        Kind.RESUME,
    }
    first, second = ([f.values for f in Forecaster(linear_bundle()).run(each.events)] for each in (trace, again))
    assert first == second


def test_a_suspend_inside_a_temp_is_written_as_what_was_delivered(read):
    changes = [event(0, "temp_basal", 2, 120), event(20, "suspend"), event(30, "resume"), event(60, "temp_basal")]
    again = read(written(Trace((*changes, *readings(90)), person='"<&>')), "a.xml")
    assert facts(again, "temp_basal") == [
        (0, "temp_basal", 2, 20),
        (20, "temp_basal", 0, 10),
        (30, "temp_basal", 2, 30),
    ]
    assert (again.person, again.simulated) == ('"<&>', False)


@pytest.mark.parametrize("unfit", [event(0, "long_acting", 9), event(0, "bolus", 1, known_at=START + 60)])
def test_the_writer_refuses_what_the_format_would_lose(unfit):
    with pytest.raises(GlucastError, match="cannot hold"):
        written(Trace((unfit,)))
