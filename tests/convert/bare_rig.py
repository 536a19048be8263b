"""A root folder with an unpacked archive, a static shell and nothing of Debian's, in namespaces of its own.

An ARM archive runs there under QEMU's user mode. The Edison's runs natively, and is refused every system call that is
newer than its kernel.
"""

import ctypes
import errno
import os
import platform
import shlex
import shutil
import struct
import subprocess
import tarfile

import pytest

from glucast_convert.packing.debian import download_packages, unpack_packages, workstation_architecture

TOP = "/home/my rig/glucast"

# The emulator, its processor, and the width and the machine in the header of the programs that it runs.
_EMULATORS = {
    "pi-zero": ("qemu-arm-static", "arm1176", 1, 40),
    "pi32": ("qemu-arm-static", "cortex-a7", 1, 40),
    "pi64": ("qemu-aarch64-static", "cortex-a53", 2, 183),
    "jetson": ("qemu-aarch64-static", "cortex-a57", 2, 183),
}
_UNSHARE = ["unshare", "--map-root-user", "--mount", "--net", "--ipc", "--pid", "--kill-child"]
_MOUNT = """
mount -t proc proc proc
mount -t tmpfs shm dev/shm
bin/busybox ip link set lo up
mount --rbind /dev/pts dev/pts
for device in null random urandom; do mount --bind /dev/$device dev/$device; done
"""
_MOUNT_BINFMT = "mount -t binfmt_misc binfmt_misc proc/sys/fs/binfmt_misc"  # the namespace's own table, from Linux 6.7

_LAST_CALL_OF_LINUX_3_10 = 350  # on i386, where memfd_create is 356
_AUDIT_ARCH_I386 = 0x40000003
_PR_SET_SECCOMP = 22
_PR_SET_NO_NEW_PRIVS = 38
_SECCOMP_MODE_FILTER = 2


def skip_unless_it_can_run(target):
    if not (shutil.which("apt-get") and shutil.which("unshare")):
        pytest.skip("needs Debian or Ubuntu")
    if target not in _EMULATORS and platform.machine() != "x86_64":
        pytest.skip("needs an x86-64 processor")
    if target in _EMULATORS and not shutil.which(_EMULATORS[target][0]):
        pytest.skip("needs apt-get install qemu-user-static")
    trial = "mount -t proc proc proc" + (f" && {_MOUNT_BINFMT}" if target in _EMULATORS else "")
    if subprocess.run([*_UNSHARE, "sh", "-c", trial], cwd="/", capture_output=True).returncode:
        pytest.skip("needs user namespaces, and Linux 6.7 for an emulator in one")


class BareRig:
    def __init__(self, target, archive, root):
        self.target = target
        self.archive = archive
        self.root = root
        self.top = root / TOP[1:]
        for folder in ("bin", "dev/pts", "dev/shm", "etc", "proc", "root", "tmp", "usr/local/bin", self.top.parent):
            (root / folder).mkdir(parents=True)
        for device in ("null", "random", "urandom"):
            (root / "dev" / device).touch()
        (root / "dev/ptmx").symlink_to("pts/ptmx")
        (root / "usr/local/bin/glucast").symlink_to(f"{TOP}/bin/glucast")

        unpack_packages(download_packages(workstation_architecture(), ["busybox-static"]), root.with_name("busybox"))
        shutil.copy(root.with_name("busybox") / "bin/busybox", root / "bin")
        for program in ("sh", "readlink"):
            (root / "bin" / program).symlink_to("busybox")
        with tarfile.open(archive) as tar:
            tar.extractall(self.top.parent)

    def run(self, script, **variables):
        """Run a shell script in /root. Whatever it leaves running is killed."""
        start = [_MOUNT]
        environment = {"PATH": "/usr/local/bin:/bin", "HOME": "/root", "PYTHON": f"{TOP}/bin/python3", **variables}
        chroot = [shutil.which("chroot", path=f"{os.defpath}:/usr/sbin"), "."]
        if self.target in _EMULATORS:
            qemu, environment["QEMU_CPU"], width, machine = _EMULATORS[self.target]
            magic = rf"\x7fELF\x{width:02x}" + r"\x00" * 13 + rf"\x{machine:02x}"
            mask = r"\xff" * 5 + r"\x00" * 13 + r"\xff"
            rule = f":board:M::{magic}:{mask}:{shutil.which(qemu)}:F"
            start += [_MOUNT_BINFMT, f"printf %s '{rule}' >proc/sys/fs/binfmt_misc/register"]
        else:
            chroot = ["setarch", "i686", "--uname-2.6", *chroot]  # OpenSSL trusts the version to tell of getrandom
        settings = [f"{name}={value}" for name, value in environment.items()]
        start.append(shlex.join([*chroot, "/bin/busybox", "env", "-i", *settings, "sh", "-c", f"cd; {script}"]))
        return subprocess.run(
            [*_UNSHARE, "sh", "-ec", "\n".join(start)],
            cwd=self.root,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=1200,
            preexec_fn=_refuse_newer_calls,
        )

    def output(self, script, **variables):
        done = self.run(script, **variables)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def python(self, code, **variables):
        return self.output(f'"$PYTHON" -c {shlex.quote(code)}', **variables)


def _refuse_newer_calls():
    """Have the kernel answer ENOSYS to what an i386 program could not ask of Linux 3.10."""
    instructions = [
        (0x20, 0, 0, 4),  # load the architecture
        (0x15, 0, 3, _AUDIT_ARCH_I386),  # allow any other
        (0x20, 0, 0, 0),  # load the call's number
        (0x25, 0, 1, _LAST_CALL_OF_LINUX_3_10),  # allow one that is not greater
        (0x06, 0, 0, 0x00050000 | errno.ENOSYS),  # refuse
        (0x06, 0, 0, 0x7FFF0000),  # allow
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in instructions))
    program = struct.pack("HP", len(instructions), ctypes.addressof(code))
    prctl = ctypes.CDLL(None).prctl
    assert prctl(_PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
    assert prctl(_PR_SET_SECCOMP, _SECCOMP_MODE_FILTER, program, 0, 0) == 0
