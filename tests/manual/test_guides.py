"""The commands of the README and the guides, run word for word in a shell, on a simulated person."""

import json
import os
import re
import select
import shlex
import socket
import subprocess
import sys
import threading
import time
import tty
from dataclasses import replace
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from edge.myopenaps import Folder
from edge.rigs import until
from edge.stand_in_host import Host, make_archive
from glucast import Kind, load_bundle
from glucast_cli.commands import pack
from glucast_cli.main import glucast
from glucast_hil.simulator.person import simulate
from manual import exports

ROOT = Path(__file__).parents[2]
RIG_GUIDE = "docs/guides/rig.md"


@pytest.fixture(scope="module")
def person():
    return simulate(days=3)


@pytest.fixture
def home(tmp_path):
    (tmp_path / "glucast").symlink_to(ROOT)
    (tmp_path / ".venv/bin").mkdir(parents=True)
    (tmp_path / ".venv/bin/activate").write_text(f"PATH='{Path(sys.executable).parent}':$PATH")
    return tmp_path


def commands(page):
    return "".join(re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


def follow(script, home):
    """Run the commands as their reader would, stop at the first that fails, and give what they printed."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "TF_", "MAKE"))}
    script = Path(__file__).with_name("stand_ins.sh").read_text() + script
    shell = ["bash", "-e", "-o", "pipefail", "-c", script]
    done = subprocess.run(shell, cwd=home, env={**environment, "HOME": str(home)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout


def test_every_guide_has_a_test_here():
    assert {page.stem for page in ROOT.glob("docs/guides/*.md")} == {"rig", "board", "research"}


@pytest.mark.parametrize("export", [exports.nightscout, exports.clarity, exports.libreview, exports.tidepool])
def test_the_readme_with_a_persons_own_export(home, person, export):
    (home / "EXPORT").write_text(export(person))
    assert "persistence" in follow(commands("README.md"), home).lower()
    assert "<svg" in (home / "report.html").read_text()


@pytest.fixture
def rig(home):
    rig = Host(home / "rig", runs_daemon=True).boot()
    yield rig
    rig.switch_off()


def follow_on_rig(script, rig):
    return follow(f"PATH='{rig.root}/usr/local/bin':/usr/bin:/bin\nunset SUDO_USER\n{script}", rig.home)


def follow_on_pc(script, home):
    """The real `glucast pack` would download, so it only reads its flags, and a stand-in archive is its result."""
    for flags in re.findall(r"^glucast pack (.*)", script, re.MULTILINE):
        pack.command.make_context("pack", flags.split())
        make_archive(home / "packed/glucast")
    script = re.sub(r"^glucast pack .* -o (\S+)", r"tar czf \1 -C packed glucast", script, flags=re.MULTILINE)
    return follow(f". .venv/bin/activate\n{script}", home)


@pytest.fixture
def webhook(monkeypatch):
    """The receiver whose URL the reader types into the editor."""
    monkeypatch.syspath_prepend(ROOT / "tests/edge")
    from alert_receivers import Webhook

    with Webhook() as webhook:
        monkeypatch.setenv("TYPED_URL", webhook.url)
        yield webhook


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def test_the_rig_owners_guide(home, rig, person, webhook):
    now = int(time.time())
    last_reading = exports.of_kind(person, Kind.GLUCOSE)[-1]
    events = [replace(event, time=event.time + now - last_reading.time) for event in person.events]
    oref0 = Folder(rig.home / "myopenaps")
    oref0.show(events, now - 300)

    def next_loop(starts):  # a new model forecasts from the next reading, for which setup must wait
        until(lambda: rig.journal.read_text().count("ready:") > starts)
        oref0.show(events, now)

    address = free_address()
    guide = commands(RIG_GUIDE).replace("0.0.0.0:8470", address)
    printed = []
    for place, script in re.findall(r"# On the (PC|rig)\n(.*?)(?=# On the |\Z)", guide, re.DOTALL):
        if "--model" in script:
            threading.Thread(target=next_loop, args=(rig.journal.read_text().count("ready:"),), daemon=True).start()
        printed.append(follow_on_pc(script, home) if place == "PC" else follow_on_rig(script, rig))
        if "--listen" in script:
            assert f"The page is at http://{address}/" in printed[-1]
            assert b"<svg" in build_opener(ProxyHandler({})).open(f"http://{address}/").read()

    assert len(printed) == (ROOT / RIG_GUIDE).read_text().count("```sh")
    assert ["80% band" in text for text in printed] == [False, True, True, True, False, True, False, True, False]
    assert [alert["title"] for alert in webhook.received] == ["glucast test"]
    published = json.loads((rig.home / ".local/state/glucast/forecast.json").read_text())
    assert published["model"]["identity"] == load_bundle(home / "me.glucast").identity
    assert not (rig.is_active() or rig.page.is_active())
    assert not (rig.root / "opt/glucast").exists()


def test_the_commands_in_the_rig_guides_text_have_real_flags_and_its_urls_are_apprises():
    text = (ROOT / RIG_GUIDE).read_text()
    for name, *words in map(shlex.split, re.findall(r"`glucast ((?!pack)[^`]+)`", text)):
        given = glucast.get_command(None, name).make_context(name, words).params
        assert {setting.replace("-", "_") for setting in given.get("unset", ())} <= given.keys()
    apprise = pytest.importorskip("apprise")
    [urls] = re.findall(r"```text\n(.*?)```", text, re.DOTALL)
    assert [apprise.Apprise.instantiate(url).service_name for url in urls.split()] == ["Pushover", "ntfy"]


@pytest.fixture
def cable():
    """The paths of two ptys, each of which receives what is written to the other."""
    ptys = [os.openpty(), os.openpty()]
    (left, _), (right, _) = ptys
    other_end = {left: right, right: left}
    unplugged = threading.Event()

    def carry():
        while not unplugged.is_set():
            for end in select.select(list(other_end), [], [], 0.1)[0]:
                os.write(other_end[end], os.read(end, 4096))

    for _, device in ptys:
        tty.setraw(device)
    wire = threading.Thread(target=carry, daemon=True)
    wire.start()
    yield [os.ttyname(device) for _, device in ptys]
    unplugged.set()
    wire.join(5)
    for pty in ptys:
        for descriptor in pty:
            os.close(descriptor)


def test_the_engineers_guide(home, cable):
    script = commands("docs/guides/board.md").replace("/dev/serial0", cable[0]).replace("/dev/ttyUSB0", cable[1])
    follow(re.sub(r"^glucast run .*", r"\g<0> &", script, flags=re.MULTILINE), home)
    assert 'failures="0"' in (home / "verdict.xml").read_text()
    assert len((home / "forecasts.csv").read_text().splitlines()) > 1000
    assert list((home / "bench-state/replays").glob("*.db"))


def test_the_researchers_guide(home, person):
    exports.t1d_uom(person, home / "download", "2308")
    printed = follow(commands("docs/guides/research.md"), home)
    assert "tflite dynamic" in printed
    assert "dynamic" in (home / "precision.html").read_text()
