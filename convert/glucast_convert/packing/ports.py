"""What goes into each board's archive: its port of Debian, and the wheels."""

from __future__ import annotations

from typing import NamedTuple

PYTHON_VERSION = "3.11"  # Debian 12's


class Wheel(NamedTuple):
    """A file on PyPI, pinned by its name and its SHA-256."""

    file: str
    sha256: str

    @property
    def name(self) -> str:
        """The name of its project."""
        return self.file.split("-")[0]

    @property
    def version(self) -> str:
        """The version of its project."""
        return self.file.split("-")[1]

    @property
    def platform(self) -> str:
        """Its platform tag, which is `any` for pure Python."""
        return self.file.removesuffix(".whl").split("-")[-1]


class DebianPort(NamedTuple):
    """Debian's build for one kind of processor.

    Attributes:
        architecture: Debian's name for it.
        loader: The file name of its dynamic loader.
        machine: What `this_machine` gives under its Python.
        tflite: Its TFLite runtime, or None if none is published.
        has_security_updates: Whether Debian 12's security suite is built for it.
    """

    architecture: str
    loader: str
    machine: str
    tflite: Wheel | None = None
    has_security_updates: bool = True


OWN_PACKAGES = (
    "glucast",
    "glucast_bridge",
    "glucast_edge",
    "glucast_evaluate",
    "glucast_train",
    "glucast_convert",
    "glucast_hil",
    "glucast_cli",
)

# An archive holds the plain install and the extra `notify`. These libraries come from Debian: those with machine code,
# and pyserial, whose wheel has no licence text. Each is given with the folders that are copied from it.
DEBIAN_LIBRARIES = {
    "python3-numpy": ("numpy", "numpy-*.egg-info"),
    "python3-markupsafe": ("markupsafe", "MarkupSafe-*.egg-info"),
    "python3-serial": ("serial", "pyserial-*.egg-info"),
    "python3-yaml": ("yaml", "PyYAML-*.dist-info"),
}

# The other libraries, with all that they depend on, in the versions of constraints.txt.
WHEELS = (
    Wheel("autograd-1.9.1-py3-none-any.whl", "b788bae3fa010cbffb4cfb7b8ba2a3f0daa6072a8506da6164c779fe9cf3e05a"),
    Wheel("click-8.5.1-py3-none-any.whl", "8bb5376d2006950386f8c6427613334a2acadc5f559cb80e638d00b4df957e37"),
    Wheel("cloudpickle-3.1.3-py3-none-any.whl", "1654f4f18e416447210a63c5c25a135d65a292156aa5fa519dfa4baf7726dddb"),
    Wheel("et_xmlfile-2.0.0-py3-none-any.whl", "7a91720bc756843502c3b7504c77b8fe44217c85c537d85037f0f536151b2caa"),
    Wheel("jinja2-3.1.6-py3-none-any.whl", "85ece4451f492d0c13c5dd7c13a64681a86afae63a5f347908daf103ce6d2f67"),
    Wheel("loky-3.7.0-py3-none-any.whl", "f8088c01e58a5bce4389dfc8d9affbe2480bef03863e0bc0d1aa08674e8a2974"),
    Wheel("openpyxl-3.1.5-py2.py3-none-any.whl", "5282c12b107bffeef825f4617dc029afaf41d0ea60823bbb665ef3079dc79de2"),
    Wheel("tabulate-0.10.0-py3-none-any.whl", "f0b0622e567335c8fabaaa659f1b33bcb6ddfe2e496071b743aa113f8774f2d3"),
    Wheel("waitress-3.0.2-py3-none-any.whl", "c56d67fd6e87c2ee598b76abdd4e96cfad1f24cacdea5078d382b1f9d7b5ed2e"),
    # The extra `notify`.
    Wheel("apprise-2.4.0-py3-none-any.whl", "99c154c730ec8bec469aeb7b35c110801f74c89947c566cfa285e67cf16655ac"),
    Wheel(
        "certifi-2026.10.19.post1-py3-none-any.whl", "1324c476b4811eff41a8bc2122cd0bbd4d9c7234c725446d99ab1612b3a7fdd2"
    ),
    Wheel(
        "charset_normalizer-3.5.3-py3-none-any.whl", "96e268b0cbda016ac519513294fcd17032264085b600abaac58b93049477e132"
    ),
    Wheel("idna-3.22-py3-none-any.whl", "31a31af1332d71003834bba75d6ace36b5c68932a27e803d745d3fb0e78988e4"),
    Wheel("markdown-3.11.4-py3-none-any.whl", "2e30b19cead1968f391206e184ca67dfe6805c2eb8f383fb07b4dc90f8288075"),
    Wheel("oauthlib-4.0.1-py3-none-any.whl", "498a298876e996301950a5b053d12c31628bb7b895db03666430c69ce182eb61"),
    Wheel("paho_mqtt-2.2.0-py3-none-any.whl", "3243630f7c2b05f71d1de8c6f59865eb04d3a59ae8c866e92377faed6753db4d"),
    Wheel("requests-2.34.2-py3-none-any.whl", "2a0d60c172f83ac6ab31e4554906c0f3b3588d37b5cb939b1c061f4907e278e0"),
    Wheel(
        "requests_oauthlib-2.0.0-py2.py3-none-any.whl",
        "7dd8a5c40426b779b0868c404bdef9768deccf22749cde15852df527e6269b36",
    ),
    Wheel("urllib3-2.8.1-py3-none-any.whl", "12e17a1ecf5a4b92c85b50e43c624b039033bf0ffadb98f77cd8e53fa57b0435"),
)

# On 64 bits ai-edge-litert would run too, but its wheel is seven times as large.
_ARM64 = DebianPort(
    "arm64",
    "ld-linux-aarch64.so.1",
    "linux-aarch64",
    tflite=Wheel(
        "tflite_runtime-2.14.0-cp311-cp311-manylinux_2_34_aarch64.whl",
        "ce9fa5d770a9725c746dcbf6f59f3178233b3759f09982e8b2db8d2234c333b0",
    ),
)
_ARMHF = DebianPort(
    "armhf",
    "ld-linux-armhf.so.3",
    "linux-armv7",
    tflite=Wheel(
        "tflite_runtime-2.14.0-cp311-cp311-manylinux_2_34_armv7l.whl",
        "c4e66a74165b18089c86788400af19fa551768ac782d231a9beae2f6434f7949",
    ),
)

# By the board's name in `TARGETS`.
PORTS = {
    "pi-zero": DebianPort("armel", "ld-linux.so.3", "linux-armel", has_security_updates=False),  # armhf needs ARMv7
    "pi32": _ARMHF,
    "pi64": _ARM64,
    "jetson": _ARM64,
    "edison": DebianPort("i386", "ld-linux.so.2", "linux-x86"),
}
