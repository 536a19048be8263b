"""Building a machine's kernel, initramfs and disk from Debian's packages.

The packages are only unpacked, and none of their scripts is run. So a build needs neither root nor an emulator, and the
few files that those scripts would have written are supplied here.
"""

from __future__ import annotations

import fcntl
import lzma
import os
import re
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from glucast_convert.packing.debian import download_packages, unpack_packages
from glucast_convert.packing.tools import run_tool
from glucast_hil.machines.console import PROMPT
from glucast_hil.machines.specs import MachineSpec

CACHE = Path(".cache/machines")
# The rest of the disk is left free, for files on their way into or out of a running machine.
FILE_SYSTEM_BYTES = 896 * 2**20

_DISK_BYTES = 2**30  # an SD card's size must be a power of two
_PACKAGES = ("?essential", "systemd", "systemd-sysv", "procps", "mawk", "busybox-static")
_FILE_SYSTEM_MODULES = ("crc32c_generic", "ext4")
_XZ_MAGIC = b"\xfd7zXZ\0"

_INIT = """\
#!/busybox sh
/busybox mkdir -p /dev /root
/busybox mount -t devtmpfs devtmpfs /dev
for module in {modules}; do /busybox insmod /$module; done
until [ -b {disk} ]; do /busybox sleep 0.1; done
/busybox mount -t ext4 -o noatime {disk} /root
exec /busybox switch_root /root /sbin/init
"""
_SHELL_UNIT = """\
[Unit]
Description=A shell of root's on the console

[Service]
User=root
WorkingDirectory=/root
Environment=TERM=dumb
ExecStart=/bin/bash --noediting --rcfile /etc/console.bashrc -i
StandardInput=tty
Restart=always
KillSignal=SIGHUP
"""
_FILES = {
    "etc/console.bashrc": f"stty -echo -onlcr\nunset HISTFILE\nPS1='{PROMPT}'\nPS2=$PS1\n",
    "etc/hostname": "rig\n",
    "etc/machine-id": f"{1:032x}\n",  # without one, systemd takes each boot for the first
    "etc/nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
    "etc/systemd/system/shell.service": _SHELL_UNIT,
}
_LINKS = {
    "etc/systemd/system/multi-user.target.wants/shell.service": "../shell.service",
    "usr/bin/awk": "mawk",
}
# These wait for hardware or daemons that the machine lacks, or only make its boot longer.
_MASKED_UNITS = (
    "getty.target",
    "timers.target",
    "systemd-logind.service",
    "systemd-udevd.service",
    "systemd-udevd-control.socket",
    "systemd-udevd-kernel.socket",
    "systemd-udev-trigger.service",
    "systemd-random-seed.service",
    "systemd-user-sessions.service",
    "systemd-firstboot.service",
    "systemd-modules-load.service",
    "systemd-sysusers.service",
    "systemd-update-utmp.service",
    "systemd-update-utmp-runlevel.service",
    "systemd-journal-flush.service",
    "systemd-remount-fs.service",
    "systemd-sysctl.service",
    "systemd-tmpfiles-setup-dev.service",
    "modprobe@.service",
    "dev-hugepages.mount",
    "dev-mqueue.mount",
    "sys-kernel-debug.mount",
    "sys-kernel-tracing.mount",
)


class MachineImage(NamedTuple):
    """The files from which a machine boots. They are shared, so a machine runs on a copy of the disk."""

    spec: MachineSpec
    folder: Path

    @property
    def kernel(self) -> Path:
        """The kernel."""
        return self.folder / "kernel"

    @property
    def initramfs(self) -> Path:
        """The archive that mounts the disk, and starts systemd."""
        return self.folder / "initramfs.cpio"

    @property
    def device_tree(self) -> Path | None:
        """The description of the board, if its kernel needs one."""
        return self.folder / self.spec.device_tree if self.spec.device_tree else None

    @property
    def disk(self) -> Path:
        """The disk as it is before its first boot."""
        return self.folder / "disk.img"


def prepare_image(spec: MachineSpec, cache: Path = CACHE) -> MachineImage:
    """Give a machine's files, which the first call builds. That needs a Debian host, but not its root user.

    Raises:
        GlucastError: If a tool is missing, or a download fails.
    """
    recipe = repr(spec).encode() + Path(__file__).read_bytes() + PROMPT.encode()
    folder = cache.resolve() / f"{spec.name}-{zlib.crc32(recipe):08x}"  # a change to the recipe builds it anew
    folder.parent.mkdir(parents=True, exist_ok=True)
    with folder.with_name(f"{spec.name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several processes may ask for one machine at the same time
        if not folder.is_dir():
            with TemporaryDirectory(prefix="partial-", dir=folder.parent) as scratch:
                image = MachineImage(spec, Path(scratch, "image"))
                _build(image, Path(scratch))
                image.folder.rename(folder)
    return MachineImage(spec, folder)


def _build(image: MachineImage, scratch: Path) -> None:
    packages = download_packages(image.spec.debian_architecture, [*_PACKAGES, image.spec.kernel_package])
    kernel_packages = [package for package in packages if package.name.startswith("linux-image")]
    kernel_root = scratch / "kernel"
    root = scratch / "root"
    unpack_packages(kernel_packages, kernel_root)
    unpack_packages([package for package in packages if package not in kernel_packages], root)

    image.folder.mkdir()
    kernel = next(kernel_root.glob("boot/vmlinuz-*")).read_bytes()
    image.kernel.write_bytes(_decompress_kernel(kernel) if image.spec.boots_elf else kernel)
    if image.device_tree:
        shutil.copy(next(kernel_root.rglob(image.device_tree.name)), image.device_tree)
    _write_initramfs(image, kernel_root, root / "bin/busybox", scratch / "initramfs")
    _configure(root)
    # Under fakeroot, every file belongs to root.
    make_file_system = ["fakeroot", _find_system_tool("mke2fs"), "-t", "ext4", "-E", "lazy_itable_init=0", "-d", root]
    run_tool("make the machine's disk", *make_file_system, image.disk, f"{FILE_SYSTEM_BYTES // 1024}k")
    os.truncate(image.disk, _DISK_BYTES)


def _decompress_kernel(compressed: bytes) -> bytes:
    """Give the ELF file inside a kernel, which would take a third of each boot to decompress itself."""
    return lzma.LZMADecompressor().decompress(compressed[compressed.index(_XZ_MAGIC) :])


def _write_initramfs(image: MachineImage, kernel_root: Path, busybox: Path, folder: Path) -> None:
    available = {path.stem.replace("-", "_"): path for path in kernel_root.rglob("*.ko")}
    wanted = _FILE_SYSTEM_MODULES + image.spec.disk_modules
    modules = list(dict.fromkeys(path for name in wanted for path in _with_dependencies(name, available)))
    folder.mkdir()
    for path in (busybox, *modules):
        shutil.copy(path, folder)
    init = folder / "init"
    init.write_text(_INIT.format(modules=" ".join(path.name for path in modules), disk=image.spec.disk_device))
    init.chmod(0o755)

    archive = 'cd "$0" && ls | cpio --create --format=newc --owner=0:0 --file="$1"'
    run_tool("make the machine's initramfs", "sh", "-c", archive, folder, image.initramfs)


def _with_dependencies(name: str, available: dict[str, Path]) -> Iterator[Path]:
    """Yield a kernel module's file after those of the modules that it needs."""
    path = available[name.replace("-", "_")]
    (dependencies,) = re.findall(rb"\0depends=([\w,-]*)\0", path.read_bytes())
    for dependency in filter(None, dependencies.decode().split(",")):
        yield from _with_dependencies(dependency, available)
    yield path


def _configure(root: Path) -> None:
    for name in ("passwd", "group"):
        shutil.copy(root / f"usr/share/base-passwd/{name}.master", root / "etc" / name)
    for name, text in _FILES.items():
        (root / name).write_text(text)
    masks = {f"etc/systemd/system/{unit}": os.devnull for unit in _MASKED_UNITS}
    for name, target in {**_LINKS, **masks}.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).symlink_to(target)
    shutil.rmtree(root / "lib/systemd/system-generators")  # they have nothing to do here, and take seconds over it
    for name in ("opt", "usr/local/bin"):
        (root / name).mkdir(parents=True, exist_ok=True)


def _find_system_tool(name: str) -> str:
    """Look in the folders that are only on root's path, too."""
    return shutil.which(name, path="/usr/sbin:/sbin") or name
