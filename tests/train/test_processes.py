import os
import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from glucast import GlucastError
from glucast_train.processes import Pool, ProcessCrashed, Worker, map_in_processes, usable_cores

SEGMENTATION_FAULT = "__import__('signal').raise_signal(11)"


@pytest.fixture
def worker():
    with closing(Worker("the worker", {"COLOUR": "red"})) as worker:
        yield worker


def test_a_process_is_reused_and_its_chatter_and_errors_stay_apart_from_its_results(worker, capfd):
    first = worker.call(os.getpid)
    worker.call(exec, "import os; print('chatter', flush=True); os.write(2, b'more')")
    with pytest.raises(GlucastError, match=r"the worker failed \(ZeroDivisionError") as failure:
        worker.call(eval, "1 / 0")
    assert "Traceback" in str(failure.value.__cause__)
    with pytest.raises(ModuleNotFoundError) as missing:
        worker.call(exec, "import absent_library")
    assert missing.value.name == "absent_library"
    assert worker.call(os.getenv, "COLOUR") == "red"
    assert worker.call(os.getpid) == first != os.getpid()
    assert capfd.readouterr() == ("", "")


def test_a_process_that_grows_is_not_taken_for_a_leak(worker):
    first = worker.call(os.getpid)
    worker.call(exec, "import sys, time; sys.ballast = b'x' * 320_000_000; time.sleep(1)")  # loky looks once a second
    assert worker.call(os.getpid) == first


def test_a_crash_is_named_and_the_next_job_gets_a_new_process(worker):
    with pytest.raises(ProcessCrashed, match=r"the worker crashed \(segmentation fault\)"):
        worker.call(eval, SEGMENTATION_FAULT)
    last = worker.call(os.getpid)
    worker.close()
    assert not psutil.pid_exists(last)


def test_a_crash_in_a_pool_takes_no_other_job_with_it(monkeypatch):
    monkeypatch.delenv("TF_NUM_INTRAOP_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    limits = "[__import__('os').environ[name] for name in ('TF_NUM_INTRAOP_THREADS', 'OMP_NUM_THREADS')]"
    with closing(Pool(2)) as pool:
        outcomes = dict(pool.run(eval, ["1 + 1", "__import__('os')._exit(3)", limits]))
    assert outcomes[0] == 2
    assert outcomes[1].cause == "exit code 3"
    assert outcomes[2] == [str(max(usable_cores() // 2, 1)), "7"]


def test_a_map_keeps_the_order_and_finishes_the_other_jobs_before_it_names_a_crash():
    assert map_in_processes(abs, [-3, 2, -1]) == [3, 2, 1]
    finished = []
    with pytest.raises(ProcessCrashed, match=r"job 1 of 3 crashed \(segmentation fault\)"):
        map_in_processes(eval, [SEGMENTATION_FAULT, "1", "2"], lambda: finished.append(True))
    assert len(finished) == 3


# The job tells the parent that it has begun, and then never ends.
_BUSY_PARENT = """
import os, signal, sys
from glucast_train.processes import Worker
signal.signal(signal.SIGINT, signal.default_int_handler)
worker = Worker("it")
pid = worker.call(os.getpid)
signal.signal(signal.SIGUSR1, lambda *_: print(pid, flush=True))
try:
    worker.call(exec, "import os, signal, time; os.kill(os.getppid(), signal.SIGUSR1); time.sleep(3600)")
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [(os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGINT, 130), (os.kill, signal.SIGKILL, -signal.SIGKILL)],
)
def test_a_busy_process_ends_silently_with_its_parent(send, number, code):
    command = [sys.executable, "-c", _BUSY_PARENT]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        send(parent.pid, number)
        # loky's helpers hold the output open for as long as the child lives.
        assert parent.communicate(timeout=120) == (b"", b"")
    assert parent.returncode == code
    assert not child.is_running() or child.status() == psutil.STATUS_ZOMBIE


@pytest.mark.skipif(sys.version_info < (3, 11), reason="older Pythons cannot keep the working folder off the path")
def test_no_file_in_the_working_folder_is_taken_for_a_module(worker, tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("raise SystemExit(1)")
    monkeypatch.chdir(tmp_path)
    assert worker.call(os.getcwd) == str(tmp_path)
