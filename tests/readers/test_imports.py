"""The readers and openpyxl are loaded only when a file needs them, so that the daemon stays small."""

import subprocess
import sys

from readers.facts import CLEAN


def modules_loaded_by(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()


def test_the_daemons_parts_load_no_reader():
    loaded = modules_loaded_by("from glucast.readers.loops import devicestatus, nightscout_profile, oref0, treatments")
    assert "glucast.readers.parsing.documents" in loaded
    assert "glucast.readers.protocol" not in loaded  # which every reader imports
    assert "openpyxl" not in loaded


def test_a_csv_that_every_reader_is_offered_does_not_load_openpyxl(save):
    loaded = modules_loaded_by(f"import glucast\nglucast.read_trace({str(save(CLEAN))!r})")
    assert "glucast.readers.devices.spreadsheet" in loaded
    assert "openpyxl" not in loaded
