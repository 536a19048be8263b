"""What a unit opens so that an `--on-alert` program can drive a buzzer: the GPIO pins and the sound cards."""

from __future__ import annotations

from pathlib import Path

# No SPI, I2C, serial or USB device is among these, as the pump's radio is on one of those.
DEVICES = ("char-gpiochip", "/dev/gpiomem", "char-alsa")
GPIO_CLASS = Path("/sys/class/gpio")


def gpio_folders() -> list[Path]:
    """List the folders of /sys in which a program exports a pin and sets it.

    An exported pin is a link from the class's folder to one beside its chip's entry. From Linux 4.6 on, it leads into
    the controller's folder for that chip instead.
    """
    folders = {GPIO_CLASS}
    for chip in GPIO_CLASS.glob("gpiochip*"):
        folders.add(chip.resolve().parent)
        folders.update(folder.resolve() for folder in chip.glob("device/gpiochip*"))
    return sorted(folders)
