import os
import pickle
import subprocess
import sys
from collections import deque
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from builders import readings
from glucast import Forecaster, load_bundle
from glucast_train.options import TrainingOptions
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.scoring import fit_and_score
from glucast_train.studies.tables import means, rmse_and_ratio
from glucast_train.studies.workers import ClusterWorkers, Job, LocalWorkers, run_job

TINY = TrainingOptions(test_days=1, tiny=True)


class InThisProcess:
    def run(self, jobs):
        return enumerate(map(run_job, jobs))


class Fatal:
    def __reduce__(self):
        return os._exit, (1,)


def test_a_process_that_dies_fails_one_fit_only(person):
    jobs = [Job(fit_and_score, pickle.dumps(trace), replace(TINY, model="ridge"), None) for trace in (Fatal(), person)]
    with closing(LocalWorkers(1)) as workers:
        outcomes = dict(workers.run(jobs))
    assert "died (exit code 1)" in outcomes[0].result["error"]
    assert outcomes[1].bundle.model == "ridge"


_KILLED_STUDY = """
import os
from glucast_train.studies.workers import Job, LocalWorkers
workers = LocalWorkers(1)
print(*workers.run([Job(None, b"", None, None)]), flush=True)
os._exit(0)
"""


def test_a_study_that_is_killed_leaves_no_process_behind():
    # The pipe stays open for as long as any of the study's processes lives.
    study = subprocess.run([sys.executable, "-c", _KILLED_STUDY], capture_output=True, text=True, timeout=300)
    assert "error" in study.stdout


def test_an_unexpected_error_keeps_its_traceback_and_is_logged(caplog):
    result = run_job(Job(divmod, pickle.dumps(None), TINY, None)).result
    assert result["error"].startswith("TypeError: divmod")
    assert "workers.py" in result["traceback"]
    assert result["error"] in caplog.text


def test_forecasts_survive_a_profiler_that_holds_frames_as_a_dask_workers_does():
    held = deque(maxlen=2000)
    forecaster = Forecaster(load_bundle())
    sys.setprofile(lambda frame, event, argument: held.append(frame))
    try:
        forecasts = list(forecaster.run(readings(60)))
    finally:
        sys.setprofile(None)
    assert forecasts == list(Forecaster(load_bundle()).run(readings(60)))


@contextmanager
def loopback_cluster(workers, settings):
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with dask.config.set(settings), distributed.LocalCluster(n_workers=workers, threads_per_worker=1, **loopback) as it:
        yield it


def test_a_dask_cluster_gives_the_results_of_local_fits(person, other_person, tmp_path):
    people = [person, other_person]
    fits = [Fit(name, name) for name in ("persistence", "linear-trend", "ridge")]
    fits.append(Fit("broken", "ridge", settings={"only": "band"}))
    with loopback_cluster(2, {}) as cluster:
        with closing(ClusterWorkers(cluster.scheduler_address)) as workers:
            assert workers.count() == 2
            lab = Lab(people, TINY, tmp_path / "remote", workers)
            remote = lab.run(fits)
        failed = [fit for fit in lab.finished if "error" in fit]
        tracebacks = "".join(fit.get("traceback", "") for fit in failed)
        assert [fit["label"] for fit in failed] == ["broken", "broken"], tracebacks or failed
        done = {name: prefix.state_counts["memory"] for name, prefix in cluster.scheduler.task_prefixes.items()}
        assert done == {"run_pickled_job": 8, "bytes": 2}, "each fit runs once, and each trace is sent once"
    local = Lab(people, TINY, tmp_path / "local", InThisProcess()).run(fits)
    assert means("", remote, rmse_and_ratio([30, 60])) == means("", local, rmse_and_ratio([30, 60]))
    assert "leaves no input" in remote["broken"][person.person]["error"]
    assert len(list((tmp_path / "remote").glob("*/*.glucast"))) == 6


def test_a_job_that_kills_its_worker_is_tried_once_more_and_takes_no_other_with_it(person, tmp_path):
    tries = tmp_path / "tries"

    class CountedAndFatal:
        def __reduce__(self):
            return exec, (f"import os; open({str(tries)!r}, 'ab', 0).write(b'x'); os._exit(1)",)

    options = replace(TINY, model="persistence")
    jobs = [Job(fit_and_score, pickle.dumps(trace), options, None) for trace in (person, CountedAndFatal(), person)]
    no_retries = {"distributed.scheduler.allowed-failures": 0}
    with loopback_cluster(1, no_retries) as cluster, closing(ClusterWorkers(cluster.scheduler_address)) as workers:
        outcomes = dict(workers.run(jobs))
    assert "KilledWorker" in outcomes[1].result["error"]
    assert tries.read_bytes() == b"xx"
    assert [outcomes[position].result.get("error") for position in (0, 2)] == [None, None]
