"""Writes a simulated person's trace as each program would export it."""

import json
from datetime import datetime, timezone

from glucast import Kind
from glucast.events import MG_DL_PER_MMOL_L


def when(event, form="%Y-%m-%dT%H:%M:%S"):
    return datetime.fromtimestamp(event.time, timezone.utc).strftime(form)


def of_kind(trace, kind):
    return [event for event in trace.events if event.kind is kind]


def nightscout(trace):
    readings = of_kind(trace, Kind.GLUCOSE)
    return json.dumps([{"type": "sgv", "sgv": event.value, "date": event.time * 1000} for event in readings])


def tidepool(trace):
    readings = of_kind(trace, Kind.GLUCOSE)
    rows = [{"type": "cbg", "time": f"{when(event)}Z", "units": "mg/dL", "value": event.value} for event in readings]
    return json.dumps(rows)


def clarity(trace):
    header = "Index,Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Glucose Value (mg/dL)"
    rows = [f"{index},{when(event)},EGV,,{event.value:g}" for index, event in enumerate(of_kind(trace, Kind.GLUCOSE))]
    return "\n".join([header, *rows])


def libreview(trace):
    header = "Device,Device Timestamp,Record Type,Historic Glucose mg/dL,Scan Glucose mg/dL"
    rows = [f"Libre,{when(event, '%d-%m-%Y %H:%M')},0,{event.value:g}," for event in of_kind(trace, Kind.GLUCOSE)[::3]]
    return "\n".join([header, *rows])


def t1d_uom(trace, folder, person):
    folder.mkdir()
    files = [
        ("Glucose", "bg_ts,value", Kind.GLUCOSE, lambda mg_dl: f"{mg_dl / MG_DL_PER_MMOL_L:.1f}"),
        ("Basal", "basal_ts,basal_dose,insulin_kind", Kind.BASAL, "{},R".format),
        ("Bolus", "bolus_ts,bolus_dose", Kind.BOLUS, str),
        ("Nutrition", "meal_ts,meal_type,carbs_g", Kind.CARBS, "Snack,{}".format),
    ]
    for name, header, kind, cells in files:
        rows = [f"{when(event, '%d/%m/%Y %H:%M')},{cells(event.value)}" for event in of_kind(trace, kind)]
        (folder / f"UoM{name}{person}.csv").write_text("\n".join([header, *rows]))
