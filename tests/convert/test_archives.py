"""Real archives, run with no Debian root in sight.

The Edison's is always built, as it needs no emulator. `GLUCAST_ARCHIVES=all`, or a list of targets, builds others.
"""

import csv
import io
import json
import os
import re
import shutil
import tarfile
import time
from dataclasses import replace
from functools import cache
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from convert.bare_rig import TOP, BareRig, skip_unless_it_can_run
from convert.toys import forest_bundle, layer, net_bundle
from glucast.formats.archive_format import hash_files, read_manifest
from glucast_convert.conversion import convert
from glucast_convert.packing.ports import PORTS, WHEELS
from glucast_convert.packing.system import SITE_FOLDER
from toolchains import make_certificate

ASKED = os.environ.get("GLUCAST_ARCHIVES")
TARGETS = list(PORTS) if ASKED == "all" else (ASKED or "edison").split(",")
only_if_asked = pytest.mark.skipif(not ASKED, reason="slow: set GLUCAST_ARCHIVES=all")


@cache
def trees(target):
    return convert(forest_bundle(), "quantized", target).bundle


@cache
def net(precision):
    return convert(net_bundle(layer("LSTM", units=4)), precision, "pi64", limits=None).bundle


@pytest.fixture(scope="module", params=TARGETS)
def rig(request, cli, tmp_path_factory):
    target = request.param
    skip_unless_it_can_run(target)
    folder = tmp_path_factory.mktemp(target)
    trees(target).save(folder / "trees")
    done = cli("pack", "--target", target, "-o", folder / "glucast.tar.gz", "--model", folder / "trees")
    assert done.exit_code == 0, done.stderr
    assert f"{(folder / 'glucast.tar.gz').stat().st_size / 1e6:.1f} MB" in done.stdout
    assert ("no security updates" in done.stdout) == (target == "pi-zero")

    rig = BareRig(target, folder / "glucast.tar.gz", folder / "root")
    cli("simulate", "--days", 1, "-o", rig.root / "root/trace.csv")
    return rig


def assert_same_forecasts(text, expected_text):
    rows = list(csv.reader(io.StringIO(text)))
    expected_rows = list(csv.reader(io.StringIO(expected_text)))
    assert len(rows) == len(expected_rows) > 40
    for row, expected in zip(rows, expected_rows):
        assert len(row) == len(expected)
        assert all(cell == other or abs(float(cell) - float(other)) < 0.0101 for cell, other in zip(row, expected))


def test_it_is_one_small_folder_of_plain_files_that_its_manifest_lists(rig):
    assert rig.archive.stat().st_size <= 40_000_000
    with tarfile.open(rig.archive) as tar:
        members = tar.getmembers()
    assert all(member.isfile() or member.isdir() for member in members)
    assert {(member.name.split("/")[0], member.uid, member.gid) for member in members} == {("glucast", 0, 0)}
    manifest = read_manifest(rig.top)
    assert manifest.files == hash_files(rig.top)
    assert manifest.target == rig.target
    for name in manifest.files:
        if name.endswith(".py"):
            folder, _, module = name.removesuffix(".py").rpartition("/")
            assert f"{folder}/__pycache__/{module}.cpython-311.pyc" in manifest.files


def test_every_package_is_listed_with_its_licence_and_its_source(rig):
    listing = (rig.top / "PACKAGES.txt").read_text()
    listed = set(re.findall(r"^(\S+) {2,}\d", listing, re.MULTILINE))
    assert listed >= {"libc6", "python3-numpy", "libssl3", "ca-certificates", "tzdata", *(w.name for w in WHEELS)}
    assert "dpkg" not in listed  # it is downloaded, and none of it is copied
    assert re.search(r"^libc6 +2\.36\S+ +glibc +2\.36", listing, re.MULTILINE)
    licences = rig.top / "licenses"
    assert {path.parent.name for path in licences.glob("*/*")} == listed | {"glucast", "common-licenses"}
    assert "LESSER GENERAL PUBLIC LICENSE" in (licences / "common-licenses/LGPL-2.1").read_text()
    assert "Eclipse Public License" in (licences / "paho_mqtt/epl-v20").read_text()


def test_it_holds_all_that_its_libraries_need(rig):
    held = list(distributions(path=[str(rig.top / SITE_FOLDER)]))
    versions = {canonicalize_name(library.name): library.version for library in held}
    assert {"apprise", "paho-mqtt", "waitress"} <= set(versions)
    for needed in (Requirement(line) for library in held for line in library.requires or ()):
        if not needed.marker or needed.marker.evaluate({"python_version": "3.11", "extra": ""}):
            assert versions[canonicalize_name(needed.name)] in needed.specifier


def test_it_forecasts_as_this_computer_does(rig, cli):
    expected = cli("forecast", rig.root / "root/trace.csv").stdout
    assert_same_forecasts(rig.output("glucast forecast trace.csv"), expected)


def test_the_daemon_follows_oref0_the_page_shows_it_and_both_stop_cleanly(rig):
    now = time.time()
    readings = [{"date": int(now - 300 * age) * 1000, "glucose": 120 + age, "type": "sgv"} for age in range(24)]
    (rig.root / "root/myopenaps/monitor").mkdir(parents=True)
    (rig.root / "root/myopenaps/monitor/glucose.json").write_text(json.dumps(readings))
    script = """
        glucast run --oref0 myopenaps & daemon=$!
        glucast serve & server=$!
        for try in $(busybox seq 60); do busybox sleep 2; glucast status --json >status.json && break; done
        for try in $(busybox seq 60); do busybox wget -qO page.html 127.0.0.1:8470 && break; busybox sleep 2; done
        glucast status && kill $daemon $server && wait $daemon && wait $server
    """
    assert "120" in rig.output(script)
    assert re.search(r">\s*120\s*<.*<svg", (rig.root / "root/page.html").read_text(), re.DOTALL)


def test_an_alert_goes_by_https_with_its_own_certificates_and_not_the_rigs(rig):
    home = rig.root / "root"
    shutil.copy(Path(__file__).parents[1] / "loopback_receiver.py", home)
    for name in ("new", "old"):
        make_certificate(home, name)
    (rig.root / "etc/ssl/certs").mkdir(parents=True)
    shutil.copy(home / "old.pem", rig.root / "etc/ssl/certs/ca-certificates.crt")
    (home / "urls").write_text("jsons://127.0.0.1:8001/new\njsons://127.0.0.1:8002/old\n")
    script = f"""
        busybox mount --bind new.pem '{TOP}/share/ca.pem'
        "$PYTHON" loopback_receiver.py 8001 received new.pem new.key
        "$PYTHON" loopback_receiver.py 8002 received old.pem old.key
        glucast notify --notify-file urls
    """
    done = rig.run(script, CURL_CA_BUNDLE="/etc/ssl/certs/ca-certificates.crt")
    assert done.stdout.startswith("line 1 (jsons): sent\nline 2 (jsons): FAILED"), done.stdout + done.stderr
    assert json.loads((home / "received").read_text())["title"] == "glucast test"


def test_its_python_is_whole_and_names_its_own_machine(rig):
    code = """
import json, pwd, ssl, sys, zoneinfo, wsgiref.simple_server
import autograd, jinja2, loky, openpyxl, paho.mqtt.client, requests_oauthlib, serial.tools.list_ports, tabulate
from glucast.model.runtimes.machine import this_machine
authorities = ssl.create_default_context().cert_store_stats()["x509_ca"]
zoneinfo.ZoneInfo("America/Ciudad_Juarez")
print(json.dumps([sys.prefix, this_machine(), pwd.getpwuid(0).pw_dir, authorities > 100]))
"""
    (rig.root / "etc/nsswitch.conf").write_text("passwd: compat\n")  # as on Debian 8 and 9
    (rig.root / "etc/passwd").write_text("root:x:0:0::/root:/bin/sh\n")
    assert json.loads(rig.python(code)) == [TOP, read_manifest(rig.top).machine, "/root", True]


def test_the_rigs_own_settings_do_not_reach_it(rig):
    (rig.root / "etc/ld.so.preload").write_text("/usr/lib/libarmmem.so\n")
    (rig.root / "root/other").mkdir()
    for name in ("click.py", "other/click.py", "other/libc.so.6"):
        (rig.root / "root" / name).write_text("raise SystemExit('the wrong one')")
    variables = dict.fromkeys(("PYTHONHOME", "PYTHONPATH", "LD_LIBRARY_PATH", "CDPATH"), "/root/other")
    variables.update(dict.fromkeys(("LD_PRELOAD", "LD_AUDIT", "PYTHONEXECUTABLE"), "/root/other/libc.so.6"))
    done = rig.run(f"glucast --version && cd '{TOP}' && bin/glucast --version", PYTHONINSPECT="1", **variables)
    assert (done.returncode, done.stderr, done.stdout.count("glucast, version")) == (0, "", 2)


def test_a_program_that_it_starts_inherits_nothing_that_would_load_its_code(rig):
    code = "import os; os.system('busybox env')"
    inherited = dict(line.split("=", 1) for line in rig.python(code, PYTHONPATH="/the/rigs").splitlines())
    assert inherited["PYTHONPATH"] == "/the/rigs"
    naming_it = {name for name, value in inherited.items() if TOP in value}
    assert naming_it == {"PYTHON", "PYTHONTZPATH", "SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"}


def test_numpy_starts_no_threads(rig):
    count = "print(len(os.listdir('/proc/self/task')))"
    code = f"import os; {count}; import numpy; numpy.linalg.inv(numpy.eye(200)); {count}"
    before, after = rig.python(code, OPENBLAS_NUM_THREADS="4").split()
    assert before == after


def test_it_restarts_under_the_same_process_id(rig):
    code = """
import os
from glucast_edge.process.system import restart_process
print(os.getpid(), flush=True)
if "AGAIN" not in os.environ:
    os.environ["AGAIN"] = "1"
    restart_process()
"""
    first, second = rig.python(code).split()
    assert first == second


def test_the_trees_in_it_run_compiled(rig, cli):
    model = read_manifest(rig.top).model
    done = rig.run(f"glucast forecast trace.csv --model '{TOP}/{model}'")
    assert f"compiled quantized for {rig.target}\n" in done.stderr
    assert_same_forecasts(done.stdout, cli("forecast", rig.root / "root/trace.csv", "--model", rig.top / model).stdout)
    if rig.target == "edison":  # the control: they did so on a kernel without the call
        assert "Function not implemented" in rig.run('"$PYTHON" -c "import os; os.memfd_create(str())"').stderr


def test_trees_for_another_board_name_the_right_target(rig):
    bundle = trees(rig.target)
    foreign = replace(bundle.artifacts[0], details={"machine": "linux-x86_64"})
    replace(bundle, artifacts=(foreign,)).save(rig.root / "root/foreign")
    done = rig.run("glucast forecast trace.csv --model foreign")
    assert done.returncode == 2
    assert f"with --target {rig.target.replace('jetson', 'pi64')}\n" in done.stderr


def test_what_it_cannot_do_is_sent_to_a_pc(rig):
    done = rig.run("glucast train trace.csv --model xgboost -o model")
    assert (done.returncode, "Do it on a PC" in done.stderr) == (2, True), done.stderr


def test_on_the_wrong_processor_it_says_so(rig):
    if rig.target == "pi32":
        done = rig.run("QEMU_CPU=arm1176 glucast --version")
    else:
        (rig.root / "root/copy/libexec").mkdir(parents=True)
        loader = bytearray((rig.top / "libexec/glucast").read_bytes())
        loader[18] = 8  # MIPS
        (rig.root / "root/copy/libexec/glucast").write_bytes(loader)
        (rig.root / "root/copy/libexec/glucast").chmod(0o755)
        done = rig.run(f"busybox cp -r '{TOP}/bin' copy && copy/bin/glucast --version")
    assert done.returncode == 2
    assert done.stderr.startswith(f"Error: this archive was packed with --target {rig.target}, for a")


@only_if_asked
def test_on_a_newer_board_it_is_still_its_own_machine(rig):
    if rig.target not in ("pi-zero", "pi32"):
        pytest.skip("only 32-bit ARM runs on boards of another kind")
    script = f"glucast inspect --json '{TOP}/{read_manifest(rig.top).model}'"
    assert json.loads(rig.output(f"QEMU_CPU=max {script}"))["artifacts"][0]["runs_here"]
    code = "from glucast.model.runtimes.machine import *; print(platform.machine(), this_machine())"
    kernel, machine = rig.output(f'QEMU_CPU=max "$PYTHON" -c "{code}"').split()
    assert kernel in ("armv7l", "armv8l")
    assert machine == {"pi-zero": "linux-armel", "pi32": "linux-armv7"}[rig.target]


@only_if_asked
@pytest.mark.parametrize("precision", ["float32", "float16", "dynamic", "int8", "16x8"])
def test_a_net_runs_where_the_board_has_tflite(rig, cli, precision):
    net(precision).save(rig.root / "root/net")
    hours = (rig.root / "root/trace.csv").read_text().splitlines(keepends=True)[:60]
    (rig.root / "root/hours.csv").write_text("".join(hours))
    done = rig.run("glucast forecast hours.csv --model net")
    if rig.target in ("pi-zero", "edison"):
        assert (done.returncode, "there is no TFLite runtime" in done.stderr) == (2, True)
        return
    assert (done.returncode, f"tflite {precision}\n" in done.stderr) == (0, True), done.stderr
    if precision == "float32":
        expected = cli("forecast", rig.root / "root/hours.csv", "--model", rig.root / "root/net").stdout
        assert_same_forecasts(done.stdout, expected)
