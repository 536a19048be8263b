"""The machines that can be emulated."""

from __future__ import annotations

from typing import NamedTuple


class MachineSpec(NamedTuple):
    """A machine's hardware, and the parts of Debian that drive it.

    Attributes:
        name: Its key in `MACHINES`.
        pack_target: The board that it stands for, as `glucast pack --target` names it.
        debian_architecture: Debian's name for its architecture.
        kernel_package: Debian's package of its kernel.
        boots_elf: Whether QEMU can boot that kernel once it is decompressed.
        disk_modules: The kernel's modules that reach its disk.
        device_tree: The file in the kernel's package that describes the board, if it needs one.
        kernel_arguments: What its kernel must be told, besides what every machine's is.
        disk_device: The path of its disk, as the machine sees it.
        disk_interface: QEMU's name for the disk's bus.
        has_write_cache: Whether its disk takes flushes, so that a power cut can lose what came after the last.
        qemu: The emulator's program, and the options that choose the hardware.
        qemu_package: Debian's package of that program.
    """

    name: str
    pack_target: str
    debian_architecture: str
    kernel_package: str
    boots_elf: bool
    disk_modules: tuple[str, ...]
    device_tree: str | None
    kernel_arguments: tuple[str, ...]
    disk_device: str
    disk_interface: str
    has_write_cache: bool
    qemu: tuple[str, ...]
    qemu_package: str


PI_ZERO = MachineSpec(
    name="pi-zero",
    pack_target="pi-zero",
    debian_architecture="armel",
    kernel_package="linux-image-rpi",
    boots_elf=False,
    disk_modules=("sdhci-iproc",),
    device_tree="bcm2835-rpi-zero.dtb",
    # QEMU lacks the power controller, whose driver would crash the kernel.
    kernel_arguments=("console=ttyAMA0", "initcall_blacklist=bcm2835_pm_driver_init"),
    disk_device="/dev/mmcblk0",
    disk_interface="sd",
    has_write_cache=False,
    # Its clock counts a nanosecond for each instruction. On the host's clock, a sleep may never end.
    qemu=("qemu-system-arm", "-machine", "raspi0", "-icount", "shift=0"),
    qemu_package="qemu-system-arm",
)

# A PC with a 32-bit Atom, which is as near as QEMU comes to an Edison.
I386 = MachineSpec(
    name="i386",
    pack_target="edison",
    debian_architecture="i386",
    kernel_package="linux-image-686-pae",
    boots_elf=True,
    disk_modules=("virtio_pci", "virtio_blk"),
    device_tree=None,
    kernel_arguments=("console=ttyS0", "noisapnp"),
    disk_device="/dev/vda",
    disk_interface="virtio",
    has_write_cache=True,
    qemu=("qemu-system-i386", "-accel", "tcg", "-cpu", "n270", "-m", "512"),
    qemu_package="qemu-system-x86",
)

MACHINES = {spec.name: spec for spec in (PI_ZERO, I386)}
