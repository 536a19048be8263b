"""The manifest of an archive."""

import json

import pytest

from glucast.errors import GlucastError
from glucast.formats.archive_format import ArchiveManifest, hash_files, is_archive, read_manifest, write_manifest

SHA256_OF_ABC = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
STORED = {
    "format_version": 1,
    "target": "pi32",
    "machine": "linux-armv7",
    "version": "0.1.0",
    "model": "share/my model",
    "files": {"share/my model": SHA256_OF_ABC},
}


def test_a_manifest_lists_every_file_but_itself_and_reads_back(tmp_path):
    (tmp_path / "share").mkdir()
    (tmp_path / "share/my model").write_text("abc")
    manifest = ArchiveManifest("pi32", "linux-armv7", "0.1.0", "share/my model", hash_files(tmp_path))
    assert not is_archive(tmp_path)
    write_manifest(tmp_path, manifest)
    assert is_archive(tmp_path)
    assert json.loads((tmp_path / "archive.json").read_text()) == STORED
    assert read_manifest(tmp_path) == manifest
    assert hash_files(tmp_path) == manifest.files


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "has format 2"),
        ({"format_version": None}, "no format_version"),
        ({"target": 3}, "no target"),
        ({"files": []}, "lists no files"),
        ({"files": {"../etc/passwd": SHA256_OF_ABC}}, "not a path inside"),
        ({"files": {"/etc/passwd": SHA256_OF_ABC}}, "not a path inside"),
        ({"files": {"a": None}}, "no SHA-256"),
        ({"model": "other"}, "model is not among"),
        ({"model": []}, "model is not among"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_fault(tmp_path, change, words):
    (tmp_path / "archive.json").write_text(json.dumps({**STORED, **change}))
    with pytest.raises(GlucastError, match=f"archive.json: .*{words}"):
        read_manifest(tmp_path)


@pytest.mark.parametrize("content", [None, b"", b"[]", b"\xff\0\0", json.dumps(STORED).encode()[:-9]])
def test_a_missing_or_broken_manifest_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "archive.json").write_bytes(content)
    with pytest.raises(GlucastError, match="manifest"):
        read_manifest(tmp_path)
