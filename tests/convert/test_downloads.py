"""The packer's downloads, by the real apt and pip, from a mirror and an index in a temporary folder."""

import hashlib
import shutil
import subprocess
import tempfile
import zipfile

import pytest

from glucast.errors import GlucastError
from glucast_convert.packing import debian
from glucast_convert.packing.ports import Wheel
from glucast_convert.packing.wheels import download_wheels

needs_apt = pytest.mark.skipif(not (shutil.which("apt-get") and shutil.which("gpg")), reason="needs apt and gpg")

CONTROL = (
    "Package: toy\nSource: toys (1.0-1)\nVersion: 1:1.0-1+b1\nArchitecture: armel\nMaintainer: M\nDescription: D\n"
)


def run(*words):
    return subprocess.run(words, check=True, capture_output=True).stdout


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def damage(path):
    path.write_bytes(path.read_bytes()[:-1] + b"?")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GLUCAST_CACHE", str(tmp_path / "my cache"))


@pytest.fixture(scope="module")
def signed_mirror(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mirror")
    source = tmp_path_factory.mktemp("package")
    (source / "DEBIAN").mkdir(mode=0o755)
    (source / "DEBIAN/control").write_text(CONTROL)
    (source / "hello").write_text("hello")
    deb = folder / "toy.deb"
    run("dpkg-deb", "--build", source, deb)
    with tempfile.TemporaryDirectory() as home:  # a short path, for the socket of gpg's agent
        gpg = ("gpg", "--homedir", home, "--batch", "--passphrase", "")
        try:
            run(*gpg, "--quick-generate-key", "toy", "ed25519")
            (folder / "key.gpg").write_bytes(run(*gpg, "--export"))
            for suite in ("bookworm", "bookworm-updates", "bookworm-security"):
                index = folder / "dists" / suite / "main/binary-armel/Packages"
                index.parent.mkdir(parents=True)
                index.write_text(f"{CONTROL}Filename: toy.deb\nSize: {deb.stat().st_size}\nSHA256: {sha256(deb)}\n")
                release = folder / "dists" / suite / "Release"
                release.write_text(
                    f"Codename: {suite}\nDate: Sat, 01 Jan 2000 00:00:00 UTC\nArchitectures: armel\nComponents: main\n"
                    f"SHA256:\n {sha256(index)} {index.stat().st_size} main/binary-armel/Packages\n"
                )
                run(*gpg, "--clearsign", "--output", release.with_name("InRelease"), release)
        finally:
            run("gpgconf", "--homedir", home, "--kill", "gpg-agent")
    return folder


@pytest.fixture
def set_host_sources(tmp_path, monkeypatch):
    """Give apt other settings, as lax as they can be, and with a hook that would fail."""
    (tmp_path / "apt.conf").write_text(
        f'Dir::Etc::SourceList "{tmp_path}/sources.list"; Dir::Etc::SourceParts "/dev/null";\n'
        'APT::Get::AllowUnauthenticated "true"; Acquire::AllowInsecureRepositories "true";\n'
        'APT::Update::Pre-Invoke { "false"; }; APT::Sandbox::User "root";\n'
    )
    monkeypatch.setenv("APT_CONFIG", str(tmp_path / "apt.conf"))
    return lambda *lines: (tmp_path / "sources.list").write_text("".join(f"deb {line}\n" for line in lines))


@pytest.fixture
def mirror(signed_mirror, set_host_sources, tmp_path, monkeypatch):
    """A mirror that the host's settings name, for a later release of Debian."""
    folder = shutil.copytree(signed_mirror, tmp_path / "mirror")
    set_host_sources(f"file:{folder} trixie main", f"file:{folder} trixie-security main")
    monkeypatch.setattr(debian, "KEYRING", folder / "key.gpg")
    return folder


@needs_apt
def test_a_package_is_downloaded_once_and_again_if_the_kept_one_is_damaged(mirror, tmp_path):
    [package] = debian.download_packages("armel", ["toy"])
    assert package[:4] == ("toy", "1:1.0-1+b1", "toys", "1.0-1")
    damage(package.path)
    assert debian.download_packages("armel", ["toy"]) == [package]
    (mirror / "toy.deb").unlink()
    assert debian.download_packages("armel", ["toy"]) == [package]
    assert debian.unpack_packages([package], tmp_path / "root")[tmp_path / "root/hello"] == package
    assert (tmp_path / "root/hello").read_text() == "hello"


@needs_apt
def test_a_package_that_differs_from_the_index_is_refused(mirror):
    damage(mirror / "toy.deb")
    with pytest.raises(GlucastError, match="Hash Sum mismatch"):
        debian.download_packages("armel", ["toy"])


@needs_apt
def test_a_mirror_with_no_signature_is_refused(mirror):
    (mirror / "dists/bookworm/InRelease").unlink()
    with pytest.raises(GlucastError, match="not signed"):
        debian.download_packages("armel", ["toy"])


@needs_apt
def test_a_mirror_that_another_key_signed_is_refused(mirror, monkeypatch, tmp_path):
    (tmp_path / "other.gpg").touch()
    monkeypatch.setattr(debian, "KEYRING", tmp_path / "other.gpg")
    with pytest.raises(GlucastError, match="not signed"):
        debian.download_packages("armel", ["toy"])


@needs_apt
def test_the_flag_takes_the_place_of_the_hosts_mirror(mirror, set_host_sources):
    set_host_sources("file:/nowhere trixie main", f"file:{mirror} trixie-security main")
    with pytest.raises(GlucastError, match="nowhere"):
        debian.download_packages("armel", ["toy"])
    assert debian.download_packages("armel", ["toy"], mirror.as_uri())
    with pytest.raises(GlucastError, match="is not a URL"):
        debian.download_packages("armel", ["toy"], f"{mirror.as_uri()} bookworm main\ndeb file:/other")


@needs_apt
@pytest.mark.parametrize(
    ("sources", "expected"),
    [
        (
            ["copy:/vendor bookworm main", "copy:/debian bookworm main", "copy:/debian bookworm-updates main"],
            "copy:/debian/",
        ),
        (["copy:/ubuntu noble main", "copy:/ubuntu noble-updates main"], "http://deb.debian.org/debian"),
    ],
)
def test_another_vendors_mirror_is_not_taken_for_debians(set_host_sources, sources, expected):
    set_host_sources(*sources)
    assert f"] {expected} bookworm main\n" in debian._list_sources(None)


def test_a_wheel_must_have_its_pinned_checksum(tmp_path, monkeypatch):
    path = tmp_path / "toy-1.0-py3-none-any.whl"
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("toy-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: toy\nVersion: 1.0\n")
        file.writestr("toy-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\n")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))
    wheel = Wheel(path.name, sha256(path))
    kept = download_wheels([wheel])[wheel]
    assert kept.read_bytes() == path.read_bytes()

    damage(kept)
    damage(path)
    with pytest.raises(GlucastError, match="DO NOT MATCH THE HASHES"):
        download_wheels([wheel])
