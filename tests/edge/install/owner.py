"""A stand-in rig, and the person who runs `glucast setup` on it."""

import shutil
import sys
from pathlib import Path

from click.testing import CliRunner
from stand_in_host import Host, command_of, make_archive

from glucast_cli.commands import setup as setup_command
from glucast_cli.main import glucast
from glucast_edge.config import read_settings

TOKEN = "reader-0123456789abcdef"
SITE = "http://127.0.0.1:9"  # only a test that starts a daemon would call it
BROKEN_PYTHON = {"bin/python3": "#!/bin/sh\nexit 1\n"}


class Owner(Host):
    """A host, with what its owner does there."""

    def __init__(self, root, monkeypatch):
        super().__init__(root)
        self.monkeypatch = monkeypatch
        self.settings_file = self.home / ".config/glucast/config.toml"
        self.state = self.home / ".local/state/glucast"
        self.link = root / "usr/local/bin/glucast"
        self.unpacked = root / "unpacked/glucast"

    def unpack(self, **contents):
        shutil.rmtree(self.unpacked, ignore_errors=True)
        self.monkeypatch.setattr(sys, "prefix", str(make_archive(self.unpacked, **contents)))

    def setup(self, *flags, typing=None):
        self.monkeypatch.setattr(setup_command, "_has_terminal", lambda: typing is not None)
        words = ["setup", "--wait", "0", *map(str, flags)]
        return CliRunner().invoke(glucast, words, input=typing, catch_exceptions=False)

    def succeed(self, *flags, **options):
        result = self.setup(*flags, **options)
        assert result.exit_code == 0, result.output
        return result.output

    def refuse(self, *flags, **options):
        """Give the error of a setup that must leave every file and the service as they were."""
        before = self.files()
        result = self.setup(*flags, **options)
        assert result.exit_code == 2, result.output
        assert self.files() == before
        return result.stderr

    def files(self):
        paths = [path for path in self.root.rglob("*") if not path.is_dir() and path.suffix != ".loaded"]
        return {path: path.readlink() if path.is_symlink() else path.read_bytes() for path in paths}

    @property
    def builds(self):
        return list(self.root.glob("opt/glucast/*"))

    @property
    def running_build(self):
        return Path(command_of(self.running_unit.read_text())[0]).parents[1]

    @property
    def settings(self):
        return read_settings(self.settings_file)

    def holders_of(self, secret):
        return [path for path, content in self.files().items() if secret in str(content)]

    def install_by_hand(self, command, user="root", more=""):
        """The lines of the first release's unit that setup reads."""
        start = f"/home/pi/glucast-env/bin/python -m glucast_cli run --unattended {command}"
        self.unit.write_text(f"[Service]\nType=notify\nUser={user}\nExecStart={start}\n{more}")
        self.enable()
        self.running_unit.write_text(self.unit.read_text())
