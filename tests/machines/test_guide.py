"""The rig's guide, word for word, on each whole machine."""

import json
import re
import tarfile

import pytest

from glucast import load_bundle
from glucast.events import MINUTE
from glucast.readers.native.store import read_store
from glucast_hil.machines.specs import MACHINES
from machines.guide import PAGE, follow, read_sections
from machines.receivers import BUZZER, WEBHOOK_SECRET, Receivers
from machines.rig import SETTINGS, STATE, UNIT, Rig, unpack_as_next_release

PAGE_ADDRESS = "http://127.0.0.1:8470"
SECTIONS = [
    "1. Install it",
    "2. Read your forecast",
    "3. Get alerts",
    "4. Open the page on your phone",
    "5. Make a model of your own",
    "Remove it",
]


def test_the_guide_has_no_commands_but_those_that_the_machines_follow():
    assert list(read_sections()) == SECTIONS


def test_the_readme_gives_the_commands_that_the_machines_install_with():
    readme = (PAGE.parents[2] / "README.md").read_text()
    assert re.findall(r"^\| On the (PC|rig) \| `(.*)` \|$", readme, re.MULTILINE) == read_sections()[SECTIONS[0]]


def assert_shows(printed, forecast):
    shown = re.findall(r"^In +(\d+) min +(\d+) +80% band (\d+) to (\d+)", printed, re.MULTILINE)
    assert len(shown) == 3, printed
    for minutes, *figures in shown:
        step = int(minutes) // 5 - 1
        expected = [forecast[curve][step] for curve in ("values", "p10", "p90")]
        assert list(map(int, figures)) == pytest.approx(expected, abs=0.5)


def wget(secret):
    return f"busybox wget -q -O - --header 'Authorization: Bearer {secret}'"


def assert_page_answers_only_to(secret, rig):
    for client in ("busybox wget -q -O -", wget("wrong")):
        assert "401 Unauthorized" in rig.run(f"! {client} {PAGE_ADDRESS}/")
    assert "<svg" in rig.run(f"{wget(secret)} {PAGE_ADDRESS}/")
    assert json.loads(rig.run(f"{wget(secret)} {PAGE_ADDRESS}/forecast.json"))["running"]


def assert_stayed_within_memory(service, rig):
    """The kernel counts each time that a service comes to its limit, even if it can then free some cache."""
    group = f"/sys/fs/cgroup/system.slice/{service}.service"
    peak, limit = map(int, rig.run(f"cat {group}/memory.peak {group}/memory.max").split())
    print(f"{service} took at most {peak >> 20} MB of {limit >> 20}, with its cache")
    assert "max 0" in rig.run(f"cat {group}/memory.events").splitlines()


def read_stored_events(machine, folder):
    machine.download(STATE, folder)
    return read_store(folder).events


@pytest.mark.parametrize("name", MACHINES)
def test_an_owner_installs_trains_upgrades_reboots_is_alerted_and_removes(name, image_of, boot, cli, tmp_path):
    machine = boot(image_of(name))
    install, read, alerts, page, train, remove = (read_sections()[heading] for heading in SECTIONS)
    pc = tmp_path / "pc"
    pc.mkdir()
    assert machine.run("compgen -c python; ls /sys/class/net").split() == ["lo"]

    pack, *copy_and_set_up = install
    follow([pack], machine, pc)
    rig = Rig(machine, tmp_path)
    rig.first_loop()  # only now, so that a slow download cannot age its readings
    printed = follow(copy_and_set_up, machine, pc)
    forecast = rig.assert_forecast_is_the_workstation_s(cli)
    assert_shows(printed, forecast)
    rig.run("rm -r glucast glucast.tar.gz")  # as the guide allows
    assert_shows(follow(read, machine, pc), forecast)

    receivers = Receivers(machine, tmp_path)
    receivers.start()
    follow(alerts, machine, pc)
    assert [alert["title"] for alert in receivers.posted()] == ["glucast test"]
    rig.run(f"glucast setup --wait 0 --on-alert {BUZZER}")
    (secret,) = re.findall(r"its secret, which is ([a-z]{16})$", follow(page, machine, pc), re.MULTILINE)
    assert_page_answers_only_to(secret, rig)

    *on_the_pc, on_the_rig = train
    follow(on_the_pc, machine, pc)
    rig.loop_after_next_start()
    printed = follow([on_the_rig], machine, pc)
    own = rig.status()
    assert own["model"]["identity"] == load_bundle(pc / "me.glucast").identity
    assert own["forecast"]["time"] > forecast["time"]
    assert_shows(printed, own["forecast"])

    settings = rig.run(f"cat {SETTINGS}")
    stored = read_stored_events(machine, tmp_path / "before")
    next_release = unpack_as_next_release(pc / "glucast.tar.gz", tmp_path / "next")
    with tarfile.open(pc / "glucast.tar.gz", "w:gz", compresslevel=1) as archive:
        archive.add(next_release, "glucast")
    assert_shows(follow(copy_and_set_up, machine, pc), own["forecast"])
    (build,) = rig.run("ls -d /opt/glucast/*").split()
    rig.run(f"test -f {build}/NEWS && grep -q {build} /proc/$(systemctl show -P MainPID glucast)/cmdline")
    rig.run(f"grep -q {build} /proc/$(systemctl show -P MainPID glucast-page)/cmdline")
    assert rig.run(f"cat {SETTINGS}") == settings
    assert read_stored_events(machine, tmp_path / "after") == stored

    machine.reboot(off_s=15 * MINUTE)
    rig.wait_for_service()
    receivers.start()
    rig.loop(falls_to=50)
    rebooted = rig.wait_for_forecast()
    assert rebooted["forecast"]["time"] > own["forecast"]["time"]
    assert rebooted["model"] == own["model"]

    receivers.assert_alerted_of_urgent_low()
    receivers.stop()
    assert_page_answers_only_to(secret, rig)
    # This wget cannot follow the relative address that it is sent on to.
    assert "303 See Other" in rig.run(f"{wget(secret)} -S --post-data minutes=30 {PAGE_ADDRESS}/snooze; true")
    assert rig.status()["snooze"]
    for service in ("glucast", "glucast-page"):
        assert_stayed_within_memory(service, rig)
    # The console would take the "[PID]: " of the usual output for a question, and answer it.
    journal = rig.run("journalctl --output cat --unit glucast --unit glucast-page | cat")
    assert "took an alert" in journal
    assert secret not in journal and WEBHOOK_SECRET not in journal

    follow(remove, machine, pc)
    assert not rig.run(f"ls -d /opt/* /usr/local/bin/* {UNIT} 2>/dev/null; pgrep -af glucast; find /etc -name 'gluc*'")
    assert rig.run(f"cat {SETTINGS}") == settings
    assert read_stored_events(machine, tmp_path / "left")[: len(stored)] == stored
    rig.assert_myopenaps_untouched()
