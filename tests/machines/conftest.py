"""Which emulated machines the tests boot. Two variables choose, and `make hil` sets both.

GLUCAST_MACHINES  A list, with commas, of `pi-zero` and `i386`. By default there is none, and these tests skip.
GLUCAST_CUTS      How often the campaign cuts the power.

The first use of a machine builds it in .cache/machines. Each test gets a fresh copy of its disk.
"""

import os
from contextlib import ExitStack

import pytest

from glucast_convert.packing.archive import pack
from glucast_hil.machines.image import CACHE, prepare_image
from glucast_hil.machines.machine import Machine
from glucast_hil.machines.specs import I386, MACHINES
from toolchains import need


@pytest.fixture(scope="session")
def image_of(request):
    def image_of(name):
        chosen = [MACHINES[word.strip()] for word in os.environ.get("GLUCAST_MACHINES", "").split(",") if word]
        if MACHINES[name] not in chosen:
            pytest.skip(f"boots a whole machine: run make hil, or set GLUCAST_MACHINES={name}")
        need(MACHINES[name].qemu_package, "cpio", "e2fsprogs", "fakeroot")
        return prepare_image(MACHINES[name], request.config.rootpath / CACHE)

    return image_of


@pytest.fixture
def boot(tmp_path):
    """Boot a fresh copy of an image, which is switched off after the test."""
    with ExitStack() as running:

        def boot(image, time_s=None):
            machine = running.enter_context(Machine(image, tmp_path, time_s))
            machine.boot()
            return machine

        yield boot


@pytest.fixture(scope="session")
def i386_after(image_of, tmp_path_factory):
    """Give the image of an i386 machine whose power was cut straight after some slow steps, for tests to share."""

    def i386_after(steps):
        folder = tmp_path_factory.mktemp("saved")
        with Machine(image_of(I386.name), folder) as machine:
            machine.boot()
            steps(machine)
            return machine.save(folder / "image")

    return i386_after


@pytest.fixture(scope="session")
def archive(image_of, tmp_path_factory):
    """An archive for the i386 machine."""
    image_of(I386.name)
    path = tmp_path_factory.mktemp("archive") / "glucast.tar.gz"
    pack(I386.pack_target, path)
    return path
