"""A rig's system inside a folder, with stand-ins for its accounts, its systemd and an archive."""

import os
import pwd
import shlex
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

from glucast.formats.archive_format import ArchiveManifest, hash_files, write_manifest
from glucast_edge import system_paths
from glucast_edge.install import builds, host

PATIENCE_S = 90
_PLACES = {name: path for name, path in vars(system_paths).items() if isinstance(path, Path)}
_PYTHON = f"""#!/bin/sh
exec {shlex.quote(sys.executable)} "$@"
"""
_GLUCAST = f"""#!/bin/sh
PYTHONPATH={shlex.quote(str(Path(__file__).parent))} exec {shlex.quote(sys.executable)} -m stand_in_host "$0" "$@"
"""


def make_archive(folder, target="pi-zero", model=None, **files):
    """An unpacked archive whose commands run the glucast under test. `files` are more texts, by their name."""
    (folder / "bin").mkdir(parents=True)
    for name, text in {"bin/python3": _PYTHON, "bin/glucast": _GLUCAST, **files}.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755 if name.startswith("bin/") else 0o644)
    if model:
        (folder / "model.glucast").write_bytes(model.read_bytes())
    packed_model = "model.glucast" if model else None
    write_manifest(folder, ArchiveManifest(target, "linux-armv6", "0.1.0", packed_model, hash_files(folder)))
    return folder


class Service:
    """One of systemd's services. It is a real process only if its host `runs_daemon`; all it remembers is in files."""

    def __init__(self, rig, name):
        self._rig = rig
        self.unit = rig.root / f"etc/systemd/system/{name}.service"
        self.loaded_unit = rig.root / f"run/{name}.loaded"
        self.running_unit = rig.root / f"run/{name}.running"
        self.wanted = rig.root / f"etc/systemd/system/multi-user.target.wants/{name}.service"
        self.journal = rig.root / f"run/{name}.journal"
        self._pid = rig.root / f"run/{name}.pid"

    def daemon_reload(self):
        self.loaded_unit.write_text(self.unit.read_text() if self.unit.exists() else "")

    def enable(self):
        self.disable()
        self.wanted.symlink_to(self.unit)

    def disable(self):
        self.wanted.unlink(missing_ok=True)

    def is_enabled(self):
        return self.wanted.is_symlink()

    def is_active(self):
        return self.running_unit.exists()

    def reset_failed(self):
        pass

    def restart(self):
        self.stop()
        return self.start()

    def start(self):
        unit = self.loaded_unit.read_text()
        words = command_of(unit)
        has_started = self._spawn(words) if self._rig.runs_daemon else _would_run(Path(words[0]))
        if has_started:
            self.running_unit.write_text(unit)
        return has_started

    def stop(self):
        self.running_unit.unlink(missing_ok=True)
        with suppress(FileNotFoundError, psutil.NoSuchProcess):
            daemon = psutil.Process(int(self._pid.read_text()))
            self._pid.unlink()
            daemon.send_signal(signal.SIGTERM)
            deadline_s = time.monotonic() + PATIENCE_S
            while daemon.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline_s
                time.sleep(0.02)

    def _spawn(self, words):
        """Start the command with no more variables than systemd gives, and wait until it is ready or has ended."""
        address = uuid.uuid4().hex
        environment = {"HOME": str(self._rig.home), "NOTIFY_SOCKET": f"@{address}", "OPENBLAS_NUM_THREADS": "1"}
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, self.journal.open("a") as log:
            channel.bind(f"\0{address}")
            channel.settimeout(0.1)
            daemon = subprocess.Popen(words, env=environment, cwd="/", stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            self._pid.write_text(str(daemon.pid))
            deadline_s = time.monotonic() + PATIENCE_S
            while daemon.poll() is None:
                assert time.monotonic() < deadline_s
                with suppress(socket.timeout):
                    if channel.recv(99) == b"READY=1":
                        return True
        return False


class Host(Service):
    """A Pi Zero under `root`. As a service it is the daemon's, and `page` is the page's."""

    def __init__(self, root, runs_daemon=False):
        self.root = root
        super().__init__(self, "glucast")
        self.page = Service(self, "glucast-page")
        self.runs_daemon = runs_daemon
        self.home = root / "root"
        self.processor = root / "run/processor"
        self.commands = []

    def boot(self):
        for folder in ("root", "home/pi", "run/systemd/system", "etc/systemd/system/multi-user.target.wants"):
            (self.root / folder).mkdir(parents=True)
        self.processor.write_text("armv6l\n")
        self.journal.write_text("")
        self.page.journal.write_text("")
        return self

    def enter(self, replace):
        """Make this process see the stand-in, as its root. `replace` is `setattr`, or pytest's."""
        for name, path in _PLACES.items():
            replace(system_paths, name, self.root / path.relative_to("/"))
        replace(host, "_run", self.run)
        replace(builds, "_KERNEL_PROCESSOR", self.processor)
        # Both accounts have this process's number, so that the tests need no privilege.
        homes = {"root": self.home, "pi": self.root / "home/pi"}
        accounts = {
            name: pwd.struct_passwd((name, "x", os.getuid(), os.getgid(), "", str(home), ""))
            for name, home in homes.items()
        }
        replace(pwd, "getpwnam", accounts.__getitem__)
        replace(pwd, "getpwuid", lambda _: accounts["root"])
        replace(os, "geteuid", lambda: 0)
        replace(os, "nice", lambda _: 0)
        replace(os, "sync", lambda: self.commands.append("sync"))

    def run(self, program, *words):
        services = {service.unit.name: service for service in (self, self.page)}
        if program == "hostname":
            return subprocess.CompletedProcess(words, 0, "192.0.2.7 2001:db8::7 \n")
        if program == "journalctl":
            return subprocess.CompletedProcess(words, 0, services[words[0].partition("=")[2]].journal.read_text())
        verb, *names = words
        self.commands.append(verb)
        # A word that is no service's name raises, as systemd 215 has none of the later options.
        results = [getattr(services[name], verb.replace("-", "_"))() for name in names or services]
        return subprocess.CompletedProcess(words, int(False in results), "")

    def switch_off(self):
        self.page.stop()
        self.stop()


def _would_run(python):
    return "exit 1" not in python.read_text("latin-1")


def command_of(unit):
    line = next(line for line in unit.splitlines() if line.startswith("ExecStart="))
    return shlex.split(line.removeprefix("ExecStart=").replace("%%", "%").replace("$$", "$"))


if __name__ == "__main__":  # an archive's bin/glucast, on the host whose root's home is $HOME
    from glucast_cli.__main__ import main

    Host(Path.home().parent, runs_daemon=True).enter(setattr)
    sys.prefix = str(Path(sys.argv.pop(1)).resolve().parents[1])
    main()
