import os
import pickle
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from glucast_train.options import Options
from glucast_train.studies.lab import Fit, Lab
from glucast_train.studies.scoring import fit_and_score
from glucast_train.studies.tables import means, rmse_and_ratio
from glucast_train.studies.workers import ClusterWorkers, Job, LocalWorkers, do

TINY = Options(test_days=1, tiny=True)


class InThisProcess:
    def __init__(self):
        self.fitted = []

    def run(self, jobs):
        self.fitted += [job.options.model for job in jobs]
        return enumerate(map(do, jobs))


class Fatal:
    def __reduce__(self):
        return os._exit, (1,)


def test_a_process_that_dies_fails_one_fit_only(person):
    jobs = [Job(fit_and_score, pickle.dumps(trace), replace(TINY, model="ridge"), None) for trace in (Fatal(), person)]
    with closing(LocalWorkers(1)) as workers:
        outcomes = dict(workers.run(jobs))
    assert "died" in outcomes[0].result["error"]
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
    assert (
        "error"
        in subprocess.run([sys.executable, "-c", _KILLED_STUDY], capture_output=True, text=True, timeout=300).stdout
    )


def test_a_dask_cluster_gives_the_results_of_local_fits(person, other_person, tmp_path):
    distributed = pytest.importorskip("distributed")
    people, fits = [person, other_person], [Fit(name, name) for name in ("persistence", "linear-trend", "ridge")]
    fits.append(Fit("broken", "ridge", settings={"only": "band"}))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        with closing(ClusterWorkers(cluster.scheduler_address)) as workers:
            assert workers.count() == 2
            remote = Lab(people, TINY, tmp_path / "remote", workers).run(fits)
        done = {name: prefix.state_counts["memory"] for name, prefix in cluster.scheduler.task_prefixes.items()}
        assert done["do_pickled"] >= 10, "each of the two broken fits is tried twice"
        assert done["bytes"] <= 4, "a trace is sent once an attempt, and not once a fit"
    local = Lab(people, TINY, tmp_path / "local", InThisProcess()).run(fits)
    errors = {label: [fit["error"] for fit in fits.values() if "error" in fit] for label, fits in remote.items()}
    assert not any(errors[label] for label in errors if label != "broken"), errors
    assert means("", remote, rmse_and_ratio([30, 60])) == means("", local, rmse_and_ratio([30, 60]))
    assert "leaves no input" in remote["broken"][person.person]["error"]
    assert len(list((tmp_path / "remote").glob("*/*.glucast"))) == 6
