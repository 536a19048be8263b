from contextlib import closing
from functools import partial

import pytest

from glucast_bridge import DeviceLink
from glucast_hil.targets.firmware import CLink, Harness
from toolchains import need


@pytest.fixture(scope="session")
def harness(tmp_path_factory):
    need("make", "gcc")
    with closing(Harness(tmp_path_factory.mktemp("c"))) as harness:
        yield harness


@pytest.fixture(scope="session", params=["python", "c"])
def new_device(request):
    """Makes a device's link, in each language."""
    return DeviceLink if request.param == "python" else partial(CLink, request.getfixturevalue("harness"))
