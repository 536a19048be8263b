import json
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from builders import START, event, linear_bundle, readings
from glucast import Trace, read_trace
from glucast.formats.trace_writers import write_events
from glucast.model.bundle import TrainingSpan
from glucast_bridge import LIVE
from glucast_edge.config import Config
from glucast_edge.daemon import Daemon
from readers.facts import entry, treatment, values

SHEET = "time,glucose\n01/02/2030 08:00,120\n01/02/2030 08:05,n/a\n01/02/2030 08:10,90\n"


def test_import_writes_events_and_reports_skipped_rows(cli, save, tmp_path):
    flags = ("--date-order", "month-first", "--tz", "Europe/Paris")
    result = cli("import", save(SHEET), *flags)
    assert result.stdout.splitlines()[1:] == [
        "2030-01-02T08:00:00+01:00,glucose,120,",
        "2030-01-02T08:10:00+01:00,glucose,90,",
    ]
    assert "skipped 1 row: not a number (trace.csv, line 3: 'n/a')" in result.stderr
    about = json.loads(cli("import", save(SHEET), *flags, "-o", tmp_path / "out.csv", "--json").stdout)
    assert (about["format"], about["events"]) == ("spreadsheet", {"glucose": 2})
    assert (tmp_path / "out.csv").read_text() == result.stdout


@pytest.mark.parametrize("command", ["import", "inspect"])
@pytest.mark.parametrize(
    ("name", "cause"), [("trace.csv", "--date-order"), ("nothing.csv", "No such file"), ("x" * 300, "too long")]
)
def test_bad_input_is_one_message_and_exit_2(cli, save, command, name, cause):
    result = cli(command, save(SHEET).with_name(name))
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert name in result.stderr
    assert cause in result.stderr


@pytest.mark.parametrize("as_folder", [False, True])
def test_import_never_overwrites_its_input(cli, save, as_folder):
    path = save(SHEET)
    assert cli("import", path.parent if as_folder else path, "--date-order", "day-first", "-o", path).exit_code == 2
    assert path.read_text() == SHEET


@pytest.fixture
def site():
    now_min = (int(time.time()) - START) // 60
    held = {
        "entries": [entry(now_min - days * 1440, 100 + days) for days in (1, 20, 40)],
        "treatments": [treatment(now_min - 1440, "SMB", insulin=0.5)],
        "profile": [{"store": {"A": {"timezone": "Asia/Tokyo", "basal": [{"time": "00:00", "value": 0.8}]}}}],
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            _, _, path, query, _ = urlsplit(self.path)
            since = int(parse_qs(query).get("find[date][$gte]", [0])[0])
            rows = [row for row in held[path.split("/")[-1].removesuffix(".json")] if row.get("date", since) >= since]
            self.send_response(200 if self.headers["api-secret"] == "reader-123" else 401)
            self.end_headers()
            self.wfile.write(json.dumps(rows).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_import_reads_a_nightscout_site_with_a_token(cli, save, site, tmp_path):
    output = tmp_path / "out.csv"
    result = cli("import", site, "--days", 30, "--token-file", save("reader-123\n", "token"), "-o", output)
    trace = read_trace(output)
    assert [values(trace, kind) for kind in ("glucose", "bolus")] == [[120, 101], [0.5]]
    assert (set(values(trace, "basal")), {event.utc_offset_min for event in trace.events}) == ({0.8}, {540})
    assert "reader-123" not in result.stderr
    assert cli("import", site, "--token-file", save("wrong", "token")).exit_code == 2


def test_a_state_folder_is_its_live_store_alone(tmp_path):
    linear_bundle().save(tmp_path / "model.glucast")
    with Daemon(Config(state=tmp_path / "state", model=tmp_path / "model.glucast"), durable=False) as daemon:
        daemon.take(event(0, "bolus", 2), LIVE)
        daemon.take(event(0, "bolus", 7), 1)
    trace = read_trace(tmp_path / "state")
    assert (trace.format, values(trace, "bolus"), trace.notes) == ("store", [2], ())


def test_inspect_shows_a_trace_in_either_unit_with_its_label(cli, tmp_path):
    with (tmp_path / "a.csv").open("w") as file:
        write_events(
            Trace((event(0, "glucose", 180), event(5, "glucose", 180), event(1, "bolus", 2.5)), simulated=True), file
        )
    assert "mean 180 mg/dL" in cli("inspect", tmp_path / "a.csv").stdout
    shown = cli("inspect", tmp_path / "a.csv", "--units", "mmol/l").stdout
    assert all(words in shown for words in ("a (simulated)", "mean 10.0 mmol/L", "100.0% from 3.9 to 10.0", "2.5"))
    assert json.loads(cli("inspect", tmp_path / "a.csv", "--json").stdout)["totals"]["bolus_u"] == 2.5


def test_inspect_lists_the_people_of_a_data_set(cli, tmp_path):
    for name in ("ann", "\x1b[2Jbo"):
        with (tmp_path / f"{name}.csv").open("w") as file:
            write_events(Trace(tuple(readings(60))), file)
    assert [line.split()[0] for line in cli("inspect", tmp_path).stdout.splitlines()[:3]] == ["Person", "ann", "?[2Jbo"]
    assert len(json.loads(cli("inspect", tmp_path, "--json").stdout)["people"]) == 2


def test_inspect_says_which_artifacts_of_a_bundle_run(cli, tmp_path):
    bundle = linear_bundle()
    path = tmp_path / "model"
    wrong = replace(bundle.artifacts[0], expected=bundle.artifacts[0].expected + 5)
    spans = (TrainingSpan("sim", "events", START, START, True),)
    scores = {"horizons": {"30": {"rmse": 18.25}}}
    replace(bundle, artifacts=(wrong, *bundle.artifacts), trained_on=spans, validation=scores).save(path)
    shown = cli("inspect", path).stdout
    assert all(
        words in shown for words in ("cannot run here: it computes wrongly", "; runs here", "rmse 18.25", "simulated")
    )
    assert [each["runs_here"] for each in json.loads(cli("inspect", path, "--json").stdout)["artifacts"]] == [
        False,
        True,
    ]
    path.write_bytes(path.read_bytes()[:200])
    result = cli("inspect", path)
    assert (result.exit_code, "damaged" in result.stderr) == (2, True)
