"""How `glucast setup` finds, asks for and writes the settings."""

import os
import shutil
import stat
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from myopenaps import Folder

from edge.install.owner import SITE, TOKEN
from glucast_edge.config import parse_settings, read_settings
from glucast_edge.install.settings_text import with_settings


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--oref0", "absent"), "absent: not oref0's folder"),
        (("--state", "myopenaps/state"), "writes nothing inside oref0's folder"),
        (("--config", "myopenaps/glucast.toml"), "writes nothing inside oref0's folder"),
        (("--config", "."), "cannot read the settings"),
        (("--model", "myopenaps/settings/profile.json"), "not a glucast bundle"),
        (("--model", "good.glucast", "--horizon", 7), "not a multiple of 5"),
        (("--units", "g/L"), "--units must be"),
        (("--unset", TOKEN), "--unset takes the name of a setting: adapt,"),
        (("--unset", "horizon", "--horizon", 60), "both given and unset"),
        (("--remove", "--unset", "listen"), "would remove the daemon too"),
        (("--keep-days", 0), "--keep-days must be"),
        (("--state", "a\nb"), "--state holds a character"),
        (("--config", "a\nb"), "control character"),
        (("--state", "myopenaps/../../run/glucast.journal"), "journal: cannot write"),
        (("--nightscout", SITE, "--token-file", "absent"), "absent: cannot read the token"),
        (("--nightscout", f"{SITE}/?token={TOKEN}"), "must hold no token"),
    ],
)
def test_a_bad_flag_is_named_and_changes_nothing(rig, monkeypatch, model, flags, cause):
    shutil.copy(model, rig.home / "good.glucast")
    monkeypatch.chdir(rig.home)
    error = rig.refuse(*flags)
    assert cause in error
    assert TOKEN not in error


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        ("keep_days = 0", ("--keep-days", 30)),
        ("keep_days = 0", ("--unset", "keep-days")),
        ('state = "~/myopenaps/state"', ("--state", "data")),
    ],
)
def test_a_flag_mends_a_bad_value_in_the_file(rig, monkeypatch, line, flags):
    monkeypatch.chdir(rig.home)
    rig.settings_file.parent.mkdir(parents=True)
    rig.settings_file.write_text(f'oref0 = "~/myopenaps"\n{line}\n')
    assert line.split()[0] in rig.refuse("--horizon", 60)
    rig.succeed(*flags)
    assert line not in rig.settings_file.read_text()


def test_unset_takes_out_its_keys_and_nothing_else(rig):
    rig.settings_file.parent.mkdir(parents=True)
    lines = ["oref0 = '~/myopenaps'", "# tz = 'UTC'", " 'quiet-hours' = '22:00-07:00'", f"post_to = '{SITE}' # why"]
    rig.settings_file.write_bytes("\r\n".join([*lines, "state = '~/data'"]).encode())
    unset = [f"--unset={name}" for name in ("--quiet-hours", "post_to", "state", "tz")]
    assert f"What was stored so far stays in {rig.home}/data" in rig.succeed(*unset)
    assert rig.settings_file.read_bytes() == b"oref0 = '~/myopenaps'\r\n# tz = 'UTC'\r\n# why\r\n"


def test_of_several_folders_it_takes_the_one_with_the_newest_glucose(rig, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "pi")
    pis = Folder(rig.root / "home/pi/myopenaps")
    rig.oref0.write("monitor/glucose.json", [], dated=1000)
    pis.write("monitor/glucose.json", [], dated=2000)
    rig.succeed()
    assert read_settings(rig.settings_file)["oref0"] == pis.path


@pytest.mark.parametrize(("flags", "typing"), [((), None), (("--yes",), f"{SITE}\n")])
def test_with_no_source_and_no_one_to_ask_it_names_the_flags(bare, flags, typing):
    assert "--oref0, --nightscout" in bare.refuse(*flags, typing=typing)


def test_it_asks_again_until_it_has_a_site_and_units(bare):
    printed = bare.succeed(typing=f"nowhere\nftp://host\n{SITE}\n\nm\nmmol\n")
    assert "nowhere: not oref0's folder" in printed
    assert read_settings(bare.settings_file) == {"nightscout": SITE, "units": "mmol/L"}
    assert "Show glucose" not in bare.succeed(typing="")


@pytest.mark.parametrize("way", ["typed", "variable", "pipe"])
def test_a_token_reaches_only_a_file_that_its_owner_alone_can_read(bare, monkeypatch, way):
    flags = ["--nightscout", SITE, "--units", "mg/dL"]
    reader, writer = os.pipe()
    os.write(writer, TOKEN.encode())
    os.close(writer)
    if way == "variable":
        monkeypatch.setenv("GLUCAST_NIGHTSCOUT_TOKEN", TOKEN)
    if way == "pipe":
        flags += ["--token-file", f"/dev/fd/{reader}"]
    printed = bare.succeed(*flags, typing=f"{TOKEN}\n" if way == "typed" else None)
    os.close(reader)

    token_file = read_settings(bare.settings_file)["token_file"]
    assert bare.holders_of(TOKEN) == [token_file]
    assert stat.S_IMODE(token_file.stat().st_mode) == 0o600
    assert TOKEN not in printed


def test_naming_the_site_again_asks_for_a_new_token_and_nothing_keeps_the_old(bare):
    for typed, kept in (("wrong", "wrong"), (TOKEN, TOKEN), ("", TOKEN)):
        bare.succeed("--nightscout", SITE, "--units", "mg/dL", typing=f"{typed}\n")
        assert read_settings(bare.settings_file)["token_file"].read_text() == f"{kept}\n"


@pytest.mark.parametrize(
    "old", ['"a # b"', "'a\\'", '"a\\"b"', '"""\na"""', "'''a''''", '"""a\\\n  tz = 1"""', '"\\u00e9"']
)
@given(st.text(min_size=1).filter(str.isprintable))
def test_any_text_takes_the_place_of_any_string_and_stays_text(old, new):
    before = "\ufeff# port = 'x'\n\t\"port\"="
    after = " # why\ntz = 'UTC'\n"
    text = with_settings(before + old + after, {"port": new})
    assert parse_settings(text, Path("config.toml")) == {"port": new, "tz": "UTC"}
    assert text.startswith(before)
    assert text.endswith(after)
