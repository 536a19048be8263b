"""Downloading Debian 12's packages for any architecture, whatever the workstation runs.

apt does the work, with its sources, lists and packages in the user's cache. So it needs no root, and the workstation's
own packages stay as they are. Only Debian's keys are trusted, and each package must match the signed index.
"""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from glucast.errors import GlucastError
from glucast.formats.archive_format import sha256_of
from glucast_convert.packing.tools import locked_cache, run_tool

SUITE = "bookworm"
KEYRING = Path("/usr/share/keyrings/debian-archive-keyring.gpg")

_DEFAULT_MIRROR = "http://deb.debian.org/debian"
_DEFAULT_SECURITY_MIRROR = "http://deb.debian.org/debian-security"
# Ubuntu's suites have other names, which is how its mirrors are told from Debian's.
_DEBIAN_SUITE = r"(bullseye|bookworm|trixie|forky|duke|sid|(old)*stable|testing|unstable)"
_MIRROR_URL = re.compile(r"[a-z][a-z0-9+]*:/[^\s#\[\]\"]*")
# The workstation's apt settings are kept for their proxies, but its hooks are for its own packages.
_WITHOUT_HOOKS = "".join(
    f"#clear APT::Update::{hook};\n" for hook in ("Pre-Invoke", "Post-Invoke", "Post-Invoke-Success")
)


class DebianPackage(NamedTuple):
    """A package that has been downloaded and verified.

    Attributes:
        name: Its name, such as `libc6`.
        version: Its version.
        source: The name of the source package that it was built from, such as `glibc`.
        source_version: The version of that.
        path: Its file in the cache.
    """

    name: str
    version: str
    source: str
    source_version: str
    path: Path


def download_packages(architecture: str, wanted: Sequence[str], mirror: str | None = None) -> list[DebianPackage]:
    """Download packages with all that they depend on, unless the cache has them.

    Args:
        architecture: Debian's name for it, such as `armel`.
        wanted: Names of packages, or apt's patterns, such as `?essential`.
        mirror: The URL of a Debian mirror, or None for the one in the workstation's apt settings. Security updates
            always come from where those settings say. Where they name no Debian mirror, Debian's own is used.

    Returns:
        The packages, in the order of their names.

    Raises:
        GlucastError: This computer lacks apt or Debian's keys, or a download fails or does not verify.
    """
    check_workstation()
    sources = _list_sources(mirror)
    purpose = f"download Debian's packages for {architecture}"
    with locked_cache(f"debian/{SUITE}-{architecture}") as root:
        apt = _prepare_apt(root, architecture, sources)
        _update_index(apt)
        # apt leaves out what its cache holds, so it is shown an empty one.
        plan = run_tool(purpose, *apt, f"-oDir::Cache::Archives={root / 'empty'}", "--print-uris", "install", *wanted)
        digests = {root / "archives" / name: digest for name, digest in re.findall(r"' (\S+) \d+ SHA256:(\w+)", plan)}
        for path, digest in digests.items():
            if path.exists() and sha256_of(path) != digest:  # apt checks a download, but only the size of a kept file
                path.unlink()
        run_tool(purpose, *apt, "--download-only", "install", *wanted)
        return sorted(_describe(path) for path in digests)


def unpack_packages(packages: Iterable[DebianPackage], root: Path) -> dict[Path, DebianPackage]:
    """Unpack packages into a folder without running their scripts, and give the package that each file came from."""
    root.mkdir(parents=True, exist_ok=True)
    owners = {}
    for package in packages:
        listing = run_tool(f"unpack {package.name}", "dpkg-deb", "--vextract", package.path, root)
        owners.update({root / name: package for name in listing.splitlines()})
    return owners


def workstation_architecture() -> str:
    """Give Debian's name for this computer's processor, such as `amd64`."""
    return run_tool("name this computer's processor", "dpkg", "--print-architecture").strip()


def check_workstation() -> None:
    """Check that this computer can download and verify Debian's packages.

    Raises:
        GlucastError: It cannot. The message says what can.
    """
    if not (shutil.which("apt-get") and shutil.which("dpkg-deb")):
        raise GlucastError(
            "this needs apt and dpkg, to download Debian's packages: "
            "use Debian or Ubuntu, which may be in WSL, a container or a virtual machine"
        )
    if not KEYRING.is_file():
        raise GlucastError(
            "this needs Debian's keys, to verify its packages: run sudo apt-get install debian-archive-keyring"
        )


def _list_sources(mirror: str | None) -> str:
    """Write the lines of a `sources.list`."""
    if mirror is not None and not _MIRROR_URL.fullmatch(mirror):
        raise GlucastError(f"the mirror {mirror!r} is not a URL such as {_DEFAULT_MIRROR}")
    listing = ["apt-get", "indextargets", "--no-release-info", "--format=$(RELEASE) $(REPO_URI)", "Component: main"]
    configured = run_tool("read this computer's apt settings", *listing)

    def find(suffix: str) -> str | None:
        found = re.search(rf"^{_DEBIAN_SUITE}{suffix} (?P<url>(?!cdrom:)\S+)$", configured, re.MULTILINE)
        return found["url"] if found else None

    # Other vendors name their suites after Debian's too, but have none for updates.
    mirror = mirror or find("-updates") or find("") or _DEFAULT_MIRROR
    urls = {
        SUITE: mirror,
        f"{SUITE}-updates": mirror,
        f"{SUITE}-security": find("-security") or _DEFAULT_SECURITY_MIRROR,
    }
    lines = "".join(f"deb [signed-by={KEYRING}] {url} {suite} main\n" for suite, url in urls.items())
    return lines.replace("] file:", "] copy:")  # apt would leave a local mirror's packages out of the cache


def _prepare_apt(root: Path, architecture: str, sources: str) -> list[str]:
    """Lay out apt's folders under `root`, and give the command that runs it there."""
    for folder in ("lists/partial", "archives/partial", "empty/partial", "none"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    (root / "status").touch()
    (root / "sources.list").write_text(sources)
    (root / "apt.conf").write_text(_WITHOUT_HOOKS)
    settings = {
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "APT::Default-Release": "",
        "APT::Install-Recommends": "false",
        "APT::Install-Suggests": "false",
        "APT::Update::Error-Mode": "any",
        "APT::Get::AllowUnauthenticated": "false",
        "Acquire::AllowInsecureRepositories": "false",
        "Acquire::ForceHash": "SHA256",
        "Acquire::IndexTargets::deb::DEP-11::DefaultEnabled": "false",
        "Acquire::Languages": "none",
        "Acquire::Retries": 3,
        "Debug::NoLocking": "true",
        "Dir::Cache": root,
        "Dir::Cache::Archives": root / "archives",
        "Dir::Cache::pkgcache": root / "pkgcache.bin",
        "Dir::Cache::srcpkgcache": "",
        "Dir::Etc::Preferences": os.devnull,
        "Dir::Etc::PreferencesParts": root / "none",
        "Dir::Etc::SourceList": root / "sources.list",
        "Dir::Etc::SourceParts": root / "none",
        "Dir::Log": root,
        "Dir::State": root,
        "Dir::State::Lists": root / "lists",
        "Dir::State::status": root / "status",
    }
    options = [f"-o{name}={value}" for name, value in settings.items()]
    return ["apt-get", "-q", "-y", "-c", str(root / "apt.conf"), *options]


def _update_index(apt: Sequence[str]) -> None:
    try:
        run_tool("get Debian's signed index", *apt, "update")
    except GlucastError as error:
        cure = "Check the network and the mirror. If a key is unknown, upgrade the package debian-archive-keyring."
        raise GlucastError(f"{error}\n{cure}") from error


def _describe(path: Path) -> DebianPackage:
    fields = "${Package} ${Version} ${source:Package} ${source:Version}"
    name, version, source, source_version = run_tool(
        f"read {path}", "dpkg-deb", "--show", f"--showformat={fields}", path
    ).split()
    return DebianPackage(name, version, source, source_version, path)
