"""The installed service, under a real systemd. Each test starts from a rig whose power was cut straight after setup."""

import re
from random import Random

import pytest

from glucast.events import MINUTE
from machines.guide import PAGE
from machines.rig import FIRST_LOOP, HOME, SETTINGS, STATE, UNIT, Rig, unpack_as_next_release

SETUP = "glucast/bin/glucast setup --yes --wait 0"


@pytest.fixture(scope="module")
def installed(i386_after, archive, tmp_path_factory):
    def set_up(machine):
        machine.upload(archive, HOME / "glucast.tar.gz")
        machine.run("tar xzf glucast.tar.gz")
        Rig(machine, tmp_path_factory.mktemp("rig")).first_loop()
        assert "80% band" in machine.run(SETUP)  # it shows the status at once, as it was told not to wait

    return i386_after(set_up)


@pytest.fixture
def rig(boot, installed, tmp_path):
    rig = Rig(boot(installed, FIRST_LOOP + MINUTE), tmp_path)
    rig.wait_for_service()
    return rig


def test_the_service_survives_the_cut_and_status_says_what_the_guide_explains(rig):
    assert 'oref0 = "/root/myopenaps"' in rig.run(f"cat {SETTINGS}")

    exit_code, printed = rig.machine.console.run("glucast status")
    explained = re.findall(r"^\| `([^`]+)` \| Wait for the next reading", PAGE.read_text(), re.MULTILINE)
    assert exit_code == 1
    assert any(words in printed for words in explained), printed
    rig.loop()
    rig.wait_for_forecast()


def test_a_start_makes_a_deleted_state_folder_again_and_ends_only_once_there_is_a_forecast(rig, cli):
    rig.run("systemctl stop glucast && rm -r .local")
    # `status` might be slow enough to hide a start that ends too early, and `cat` is not.
    assert '"p90"' in rig.run(f"systemctl start glucast && cat {STATE}/forecast.json")
    rig.assert_forecast_is_the_workstation_s(cli)
    assert rig.run(f"stat -c %a {STATE}").strip() == "700"


def test_a_myopenaps_in_another_user_s_closed_home_is_read_and_cannot_be_written(rig, cli):
    rig.run("systemctl stop glucast && rm -r .local .config")
    rig.run("echo pi:x:1000:1000::/home/pi:/bin/bash >>/etc/passwd && mkdir -m 700 /home/pi")
    rig.run("mv myopenaps /home/pi && chown -R 1000:1000 /home/pi")
    assert "Found oref0's folder: /home/pi/myopenaps" in rig.run(f"SUDO_USER=pi {SETUP}")
    rig.assert_forecast_is_the_workstation_s(cli)

    in_its_sandbox = "nsenter --mount --target $(systemctl show -P MainPID glucast)"
    assert "Read-only file system" in rig.run(f"! {in_its_sandbox} touch /home/pi/myopenaps/monitor/glucose.json")


def test_a_power_cut_during_an_upgrade_leaves_a_service_that_runs(rig, archive, tmp_path):
    (old_build,) = rig.run("ls -d /opt/glucast/*").split()
    settings = rig.run(f"cat {SETTINGS}")
    next_release = unpack_as_next_release(archive, tmp_path / "next")
    for name in ("NEWS", "archive.json"):
        rig.machine.upload(next_release / name, HOME / "glucast" / name)
    rig.run("sync")

    def cut_upgrade_once(condition):
        rig.run(f"{SETUP} >setup.log 2>&1 & until {condition} || ! kill -0 $!; do sleep 1; done; kill -0 $!")
        rig.machine.cut_power(Random(0))
        rig.machine.boot()
        rig.wait_for_service()
        assert rig.run(f"cat {SETTINGS}") == settings

    cut_upgrade_once("[ $(ls -d /opt/glucast/*/lib | wc -l) = 2 ] && sync /opt/glucast")
    assert old_build in rig.run(f"cat {UNIT}")
    cut_upgrade_once(f"! grep -q {old_build} {UNIT}")

    rig.loop()
    assert "80% band" in rig.run(SETUP)
    (build,) = rig.run("ls -d /opt/glucast/*").split()
    rig.run(f"test -f {build}/NEWS && grep -q {build} {UNIT}")
