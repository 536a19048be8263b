"""Power cuts on the i386 machine, with controls that show that they can do harm."""

import os

import pytest

from glucast_hil.machines.power_cuts import install_service, run_campaign
from glucast_hil.replay.checks import NONE_LOST

CUTS = int(os.environ.get("GLUCAST_CUTS") or 6)


@pytest.fixture(scope="module")
def installed(i386_after, archive):
    return i386_after(lambda machine: install_service(machine, archive))


def test_a_cut_loses_the_writes_that_were_not_flushed_and_no_others(boot, image_of):
    machine = boot(image_of("i386"))
    # A direct write has left the kernel, so only the disk's own cache can lose it.
    machine.run("printf '%512s' old | tee flushed unflushed && sync")
    write = "printf '%512s' new | dd oflag=direct conv=notrunc"
    machine.run(f"{write},fsync of=flushed && {write} of=unflushed")
    assert machine.run("dd iflag=direct status=none if=unflushed").split() == ["new"]

    assert machine.cut_power() > 0
    machine.boot()
    assert machine.run("cat flushed unflushed").split() == ["new", "old"]


def test_no_acknowledged_event_is_lost(boot, installed):
    result = run_campaign(boot(installed), CUTS, seed=0)
    assert not result.problems and result.passed
    assert sum(result.cuts.values()) == CUTS
    assert result.lost_events == 0
    assert result.dropped_writes > 0
    assert result.compared_forecasts > CUTS


def test_a_daemon_that_does_not_sync_fails_the_campaign(boot, installed):
    machine = boot(installed)
    # With this filter, the kernel reports success for each sync, and does nothing.
    drop_in = "/etc/systemd/system/glucast.service.d"
    machine.run(rf"mkdir {drop_in}; printf '[Service]\nSystemCallFilter=~fsync:0 fdatasync:0\n' >{drop_in}/lie.conf")
    machine.run("sync")
    result = run_campaign(machine, cuts=2, seed=0)
    assert not result.passed
    assert result.lost_events > 0
    assert any(problem.startswith(NONE_LOST) for problem in result.problems)
