"""A file is written whole or not at all."""

import pytest

from glucast import GlucastError
from glucast.files import replacing


def test_a_link_stays_and_its_target_is_replaced_in_folders_that_are_made(tmp_path):
    target = tmp_path / "new" / "folder" / "file"
    link = tmp_path / "link"
    link.symlink_to(target)
    for text in ("first", "second"):
        with replacing(link) as file:
            file.write(text)
        assert (link.is_symlink(), target.read_text()) == (True, text)


def test_an_interrupted_write_leaves_only_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_file_in_the_place_of_a_folder_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(GlucastError, match="cannot write: Not a directory"), replacing(tmp_path / "file" / "below"):
        pass
