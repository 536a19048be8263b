"""One emulated machine, running in QEMU on a disk of its own."""

from __future__ import annotations

import shlex
import shutil
import socket
import subprocess
import tarfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from random import Random

from glucast.errors import GlucastError
from glucast_convert.packing.tools import run_tool
from glucast_hil.machines.console import Console, MachineDown
from glucast_hil.machines.image import FILE_SYSTEM_BYTES, MachineImage
from glucast_hil.machines.lossy_disk import LossyDisk

_KERNEL_ARGUMENTS = (
    "panic=-1",  # a panic ends QEMU
    "loglevel=1",  # this and the next leave the console to the shell
    "systemd.show_status=false",
    "cryptomgr.notests",  # the rest save the emulator's time
    "init_on_alloc=0",
    "mitigations=off",
    "norandmaps",
)
_LAST_WORDS = "reboot: Restarting system"  # of the kernel, once the disk is in order
_DD = "dd status=none bs=1M"
_FREE_END_MIB = FILE_SYSTEM_BYTES // 2**20


class CommandFailed(Exception):
    """A command on a machine has not exited with 0."""


class Machine:
    """A machine with a fresh copy of its disk. It is off at first, and is switched off at the end of a `with` block.

    Args:
        image: What it boots.
        folder: Where its disk and QEMU's log go.
        time_s: Its time in seconds since 1970, if not the host's. Its clock runs on while it is off.

    Attributes:
        console: Root's shell, since the last `power_on`.
        uart: The far end of its second serial port, since the last `power_on`.
        disk: Its disk. Only a machine with a write cache goes through it, and so can lose writes.

    Raises:
        GlucastError: If QEMU is missing.
    """

    def __init__(self, image: MachineImage, folder: Path, time_s: int | None = None) -> None:
        self.spec = image.spec
        if not shutil.which(self.spec.qemu[0]):
            raise GlucastError(f"the machine {self.spec.name} needs QEMU: run apt-get install {self.spec.qemu_package}")
        self._image = image
        self._disk_path = folder / "disk.img"
        self._log_path = folder / "qemu.log"
        self._clock_shift_s = 0.0 if time_s is None else time_s - time.time()
        self._running = ExitStack()
        self._process: subprocess.Popen[bytes]
        self.console: Console
        self.uart: socket.socket
        self.disk = LossyDisk(self._disk_path)
        _copy_disk(image.disk, self._disk_path)

    def __enter__(self) -> Machine:
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()
        self._disk_path.unlink()

    # Power

    def power_on(self) -> None:
        """Start QEMU, without waiting for the boot."""
        console, qemu_console = socket.socketpair()
        self.uart, qemu_uart = socket.socketpair()
        disk, qemu_disk = socket.socketpair()
        self.console = Console(console)
        for end in (console, self.uart, disk):
            self._running.enter_context(end)
        with qemu_console, qemu_uart, qemu_disk, self._log_path.open("ab") as log:
            descriptors = (qemu_console.fileno(), qemu_uart.fileno(), qemu_disk.fileno())
            command = self._command(*descriptors)
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, pass_fds=descriptors
            )
        if self.spec.has_write_cache:
            server = threading.Thread(target=self._serve_disk, args=(disk,), daemon=True)
            server.start()
            self._running.callback(server.join)
        self._running.callback(self._process.wait)
        self._running.callback(self.pull_plug)

    def boot(self) -> None:
        """Switch the machine on, and wait for its shell. Services may still be starting."""
        self.power_on()
        try:
            self.console.wait_for_prompt()
        except MachineDown as error:
            raise MachineDown(f"{error}; QEMU says: {self._log_path.read_text()!r}") from None

    def pull_plug(self) -> None:
        """Stop the machine at this instant. Any thread may call this, and `cut_power` must follow."""
        self._process.kill()

    def cut_power(self, rng: Random | None = None) -> int:
        """Stop the machine at once. Its disk drops all that was not flushed, or with `rng` a random part.

        Returns:
            How many writes were dropped.
        """
        self._running.close()
        return self.disk.lose_power(rng)

    def save(self, folder: Path) -> MachineImage:
        """Cut the power, and give an image in a new folder, from which other machines start where this one stopped."""
        self.cut_power()
        shutil.copytree(self._image.folder, folder, ignore=shutil.ignore_patterns(self._image.disk.name))
        saved = MachineImage(self.spec, folder)
        _copy_disk(self._disk_path, saved.disk)
        return saved

    def reboot(self, off_s: float = 0) -> None:
        """Shut the machine down in good order, and boot it again as if it had been off for so long."""
        self.console.type("systemctl reboot")
        self.console.wait_for_text(_LAST_WORDS)  # the Pi cannot reset itself without its power controller
        self.cut_power()
        self._clock_shift_s += off_s
        self.boot()

    # Commands and files

    def run(self, command: str) -> str:
        """Type one line into root's shell, and give what it printed.

        Raises:
            CommandFailed: If its exit code is not 0.
            MachineDown: If it does not end.
        """
        result = self.console.run(command)
        if result.exit_code:
            raise CommandFailed(f"on {self.spec.name}, `{command}` exited with {result.exit_code}:\n{result.output}")
        return result.output

    def read_clock(self) -> int:
        """Give the machine's time, in seconds since 1970. One that counts instructions falls behind while it works."""
        return int(self.run("date +%s"))

    def set_clock(self, time_s: int) -> None:
        """Set the machine's time, in seconds since 1970."""
        self._clock_shift_s = time_s - time.time()
        self.run(f"date --set=@{time_s}")

    def upload(self, source: Path, destination: PurePosixPath) -> None:
        """Copy a file or a folder to this path on the running machine, through the free end of its disk."""
        with self._disk_path.open("r+b") as disk:
            disk.seek(FILE_SYSTEM_BYTES)
            with tarfile.open(fileobj=disk, mode="w|") as archive:
                archive.add(source, destination.name)
            length = disk.tell() - FILE_SYSTEM_BYTES
        # A direct read gets past what the kernel remembers of an earlier copy.
        read = f"{_DD} if={self.spec.disk_device} skip={_FREE_END_MIB} count={length} iflag=direct,count_bytes"
        self.run(f"{read} | tar -x --no-same-owner --warning=no-timestamp -C {shlex.quote(str(destination.parent))}")

    def download(self, source: PurePosixPath, destination: Path) -> None:
        """Copy a file or a folder from the running machine to this path, through the free end of its disk."""
        pack = f"tar -c -C {shlex.quote(str(source.parent))} {shlex.quote(source.name)}"
        write = f"{_DD} of={self.spec.disk_device} seek={_FREE_END_MIB} iflag=fullblock conv=fsync"
        # tar exits with 1 if a file changes as it is read, which is no reason to fail.
        self.run(f"{pack} | {write}; test ${{PIPESTATUS[0]}} -le 1")
        with self._disk_path.open("rb") as disk:
            disk.seek(FILE_SYSTEM_BYTES)
            with tarfile.open(fileobj=disk, mode="r|") as archive:
                for member in archive:
                    path = destination / PurePosixPath(member.name).relative_to(source.name)
                    if member.isdir():
                        path.mkdir(exist_ok=True)
                    elif content := archive.extractfile(member):
                        path.write_bytes(content.read())

    def _serve_disk(self, connection: socket.socket) -> None:
        try:
            self.disk.serve(connection)
        finally:
            self.pull_plug()  # the disk and the processor share their power

    def _command(self, console: int, uart: int, disk: int) -> list[str]:
        """Give QEMU's command, from the descriptors of its ends of the three sockets."""
        spec = self.spec
        clock_us = round((time.time() + self._clock_shift_s) * 1e6)
        kernel_arguments = (*_KERNEL_ARGUMENTS, *spec.kernel_arguments, f"systemd.clock-usec={clock_us}")
        if spec.has_write_cache:
            storage = f"file.driver=nbd,file.server.type=fd,file.server.str={disk}"
        else:
            storage = f"file={str(self._disk_path).replace(',', ',,')}"

        command = ["setpriv", "--pdeathsig=KILL"]  # so that no machine outlives a test that is killed
        command += [*spec.qemu, "-nodefaults", "-no-reboot", "-nic", "none", "-display", "none"]
        command += ["-kernel", str(self._image.kernel), "-initrd", str(self._image.initramfs)]
        command += ["-append", " ".join(kernel_arguments)]
        if self._image.device_tree:
            command += ["-dtb", str(self._image.device_tree)]
        command += ["-drive", f"{storage},format=raw,if={spec.disk_interface},cache=writeback"]
        for name, descriptor in (("console", console), ("uart", uart)):
            command += ["-chardev", f"socket,id={name},fd={descriptor}", "-serial", f"chardev:{name}"]
        return command


def _copy_disk(source: Path, destination: Path) -> None:
    run_tool("copy the machine's disk", "cp", "--sparse=always", source, destination)
