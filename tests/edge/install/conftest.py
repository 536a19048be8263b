"""Rigs inside a folder."""

import pytest
from myopenaps import Folder

from edge.install.owner import Owner


@pytest.fixture
def bare(tmp_path, monkeypatch):
    """A host with an unpacked archive, and no oref0."""
    owner = Owner(tmp_path / "rig", monkeypatch).boot()
    owner.enter(monkeypatch.setattr)
    owner.unpack()
    monkeypatch.delenv("SUDO_USER", raising=False)
    yield owner
    owner.switch_off()


@pytest.fixture
def rig(bare):
    bare.oref0 = Folder(bare.home / "myopenaps")
    return bare
