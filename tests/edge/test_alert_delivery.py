"""Alerts through the real Apprise and the real courier, to a webhook, an MQTT broker and a program."""

import json
import shlex
import sys
import time
from pathlib import Path

import psutil
import pytest
from alert_receivers import SECRET, Broker, Webhook
from rigs import Device, until

from glucast import Event, Kind
from glucast_edge.alerts.receivers import read_receivers
from glucast_edge.config import Config
from glucast_edge.status import report

# It appends its input, its arguments and glucast's variables to the file that its first argument names.
RECORDER = """
import json, os, sys
variables = {name: value for name, value in os.environ.items() if name.startswith("GLUCAST_")}
with open(sys.argv[1], "a") as file:
    print(json.dumps({**json.load(sys.stdin), "arguments": sys.argv[2:], "variables": variables}), file=file)
"""


@pytest.fixture
def urls(tmp_path):
    def write(*lines):
        (tmp_path / "urls").write_text("\n".join(lines))
        return tmp_path / "urls"

    return write


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


class Recorder:
    def __init__(self, folder):
        self._calls = folder / "calls"
        self._calls.touch()
        (folder / "recorder.py").write_text(RECORDER)
        self.command = shlex.join([sys.executable, str(folder / "recorder.py"), str(self._calls)])

    @property
    def received(self):
        return [json.loads(line) for line in self._calls.read_text().splitlines(keepends=True) if line.endswith("\n")]


def send_reading(cable, mg_dl, ago_min=0):
    return Device(cable).send(Event(int(time.time()) - 60 * ago_min, Kind.GLUCOSE, mg_dl))


def problems(config):
    return report.read(config.state)["problems"]


def test_a_low_reaches_a_webhook_a_broker_and_a_program_and_no_secret_shows(
    start, cable, config, urls, webhook, broker, tmp_path, cli
):
    recorder = Recorder(tmp_path)
    with Webhook() as refusing:
        refusing.status = 401
        notify_file = urls("# the carers", webhook.url, broker.url(), refusing.url)
        webhook.may_answer.clear()
        flags = ("--notify-file", notify_file, "--on-alert", recorder.command, "--units", "mmol/L")
        daemon = start("--port", cable.path, *flags, env={"GLUCAST_NIGHTSCOUT_TOKEN": SECRET})
        send_reading(cable, 64, ago_min=5)
        until(lambda: webhook.received and broker.received and recorder.received)

        # The webhook has not answered yet, and that holds up nothing.
        assert send_reading(cable, 63).forecast.low_warning
        process = psutil.Process(daemon.process.pid)
        family = [process, *process.children()]
        command_lines = [" ".join(member.cmdline()) for member in family if "courier" in str(member.cmdline())]
        assert command_lines
        assert not any("ssl" in Path(mapped.path).name for mapped in process.memory_maps())
        webhook.may_answer.set()
        until(lambda: "alerts" in problems(config))

    title = "LOW NOW: 3.6 mmol/L, trend unknown"
    (message,) = webhook.received
    assert (message["title"], message["type"]) == (title, "warning")
    assert broker.received == [("glucast/alerts", f"{title}\r\n{message['message']}")]
    (call,) = recorder.received
    assert (call["kind"], call["title"], call["glucose"]) == ("low", title, 64)
    assert sorted(call["variables"]) == ["GLUCAST_ALERT_BODY", "GLUCAST_ALERT_KIND", "GLUCAST_ALERT_TITLE"]
    shown = cli("status", "--state", config.state).stdout
    assert "WARNING, alerts: line 4 (json): the last alert (low) was not delivered: it answered with HTTP 401" in shown
    assert daemon.stop() == 0
    files = [path.read_bytes().decode("latin-1") for path in config.state.rglob("*") if path.is_file()]
    assert not any(SECRET in text for text in (shown, daemon.log, *command_lines, *files))


def test_a_service_reports_bad_receivers_before_any_low_and_follows_the_files_edits(
    start, cable, config, urls, webhook, tmp_path
):
    flags = ("--port", cable.path, "--notify-file", tmp_path / "urls")
    refused = start(*flags)
    assert refused.process.wait() == 2 and "cannot read the notify file" in refused.log
    start(*flags, "--unattended", before="import glucast_edge.daemon as daemon; daemon._HEARTBEAT_S = 0.1")
    until(lambda: "cannot read the notify file" in problems(config).get("alerts", ""))
    urls(SECRET, f"nosuch://{SECRET}", webhook.url)
    until(lambda: "line 2 (nosuch): Apprise cannot use" in problems(config)["alerts"])
    assert problems(config)["alerts"].startswith("line 1: Apprise cannot use")
    (tmp_path / "urls").unlink()
    until(lambda: "cannot read the notify file" in problems(config)["alerts"])
    send_reading(cable, 50)
    until(lambda: webhook.received)


def test_notify_says_who_took_the_test_and_why_the_others_did_not(cli, urls, webhook, broker):
    with Webhook() as unreachable:
        unreachable.is_reachable = False
        ntfy = f"ntfy://{webhook.address}/topic?mode=private"
        notify_file = urls(webhook.url, ntfy, unreachable.url, broker.url())
        result = cli("notify", "--notify-file", notify_file, "--on-alert", "false", "--urgent")
    assert result.exit_code == 1
    assert result.stdout.splitlines() == [
        "the --on-alert program: FAILED, it ended with code 1",
        "line 1 (json): sent",
        "line 2 (ntfy): sent",
        "line 3 (json): FAILED, it cannot be reached",
        "line 4 (mqtt): sent",
    ]
    assert [message["title"] for message in webhook.received] == ["glucast test"] * 2
    assert {headers["X-Priority"] for headers in webhook.headers} == {None, "max"}


def test_a_broker_that_refuses_the_password_is_a_failure(broker, monkeypatch):
    from glucast_edge.alerts import through_apprise

    monkeypatch.setattr(through_apprise, "_ANSWER_S", 0)
    alert = {"kind": "test", "title": "a title", "body": "a body"}
    assert through_apprise.send(broker.url(password="wrong") + "?rto=0.5", alert, is_loud=False)
    assert not broker.received


def test_mqtt_over_tls_trusts_the_certificates_that_an_archive_names(cli, urls, broker, monkeypatch):
    notify_file = urls(f"mqtts://rig:{SECRET}@127.0.0.1:{broker.tls_port}/glucast")
    assert cli("notify", "--notify-file", notify_file).exit_code == 1
    monkeypatch.setenv("SSL_CERT_FILE", str(broker.certificate))
    assert cli("notify", "--notify-file", notify_file).exit_code == 0
    until(lambda: broker.received)


@pytest.mark.parametrize(
    ("query", "is_loud", "priority"), [("", False, 0), ("", True, 1), ("?priority=emergency", True, 2)]
)
def test_pushover_gets_an_urgent_alert_at_a_priority_that_breaks_its_quiet_hours(monkeypatch, query, is_loud, priority):
    from apprise.plugins.pushover import NotifyPushover

    from glucast_edge.alerts import through_apprise

    priorities = []
    monkeypatch.setattr(NotifyPushover, "send", lambda service, *_, **__: priorities.append(service.priority) or True)
    alert = {"kind": "urgent", "title": "a title", "body": "a body"}
    assert through_apprise.send(f"pover://{'u' * 30}@{'a' * 30}{query}", alert, is_loud) is None
    assert priorities == [priority]


def test_a_programs_words_never_meet_a_shell(cli, tmp_path):
    recorder = Recorder(tmp_path)
    result = cli("notify", "--on-alert", f"{recorder.command} '$(touch x)' ; $HOME * > y")
    assert result.exit_code == 0
    assert recorder.received[0]["arguments"] == ["$(touch x)", ";", "$HOME", "*", ">", "y"]


def test_the_working_folders_python_files_are_not_imported(cli, tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    assert cli("notify", "--on-alert", "true").exit_code == 0


def test_a_program_that_hangs_is_ended(monkeypatch):
    from glucast_edge.alerts import courier

    monkeypatch.setattr(courier, "_PROGRAM_S", 0.05)
    monkeypatch.setattr(sys, "stderr", sys.__stderr__)
    assert "did not end" in courier._run_program(["sleep", "600"], {"kind": "test", "title": "", "body": ""})
    until(lambda: all(child.status() == "zombie" for child in psutil.Process().children() if child.name() == "sleep"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_notify_file_is_read_however_it_was_saved(tmp_path, encoding, line_end):
    lines = ["json://a/b", "# für Oma", "", '  "ntfy://c" ', "json://a/b"]
    (tmp_path / "urls").write_bytes(line_end.join(lines).encode(encoding))
    receivers = read_receivers(Config(notify_file=tmp_path / "urls"))
    assert [(found.name, found.url) for found in receivers] == [
        ("line 1 (json)", "json://a/b"),
        ("line 4 (ntfy)", "ntfy://c"),
    ]


@pytest.mark.parametrize(
    ("flag", "value", "content", "cause"),
    [
        ("--notify-file", "FILE", f"json://a\n{SECRET}", "line 2 is not an Apprise URL"),
        ("--notify-file", "FILE", f"json://\x1b{SECRET}", "line 1 is not an Apprise URL"),
        ("--notify-file", "FILE", "# none yet", "from 1 to 20"),
        ("--notify-file", "FILE", SECRET * 9999, "is over 64 kB"),
        ("--notify-file", "/", "", "must be a plain file"),
        ("--notify-file", f"pover://{SECRET}@x", "", "must name a file that holds the URLs"),
        ("--on-alert", f"echo '{SECRET}", "", "every quote closed"),
        ("--on-alert", f"TOKEN={SECRET} echo", "", "its first word is not a program"),
        ("--on-alert", "FILE", "", "chmod +x"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_receiver_is_refused_without_quoting_it(cli, urls, flag, value, content, cause):
    result = cli("notify", flag, urls(content) if value == "FILE" else value)
    assert (result.exit_code, cause in result.stderr, SECRET in result.stderr) == (2, True, False)


def test_notify_names_the_cure_if_nothing_is_set_up_or_apprise_is_missing(cli, urls, monkeypatch):
    assert "no alerts are set up" in cli("notify").stderr
    monkeypatch.setitem(sys.modules, "apprise", None)
    assert "pip install '.[notify]'" in cli("notify", "--notify-file", urls("json://a")).stderr
