"""How many local workers a study starts, and that none outlives it."""

import os
import subprocess
import sys

import loky
import psutil
import pytest

from stanmm.study import executors

STUDY = """
import os, sys, time
sys.path.insert(0, sys.argv[1])
from executors import on_processes  # without the package, which is slow to import

def job():
    print(os.getpid(), flush=True)
    time.sleep(600)

list(on_processes([job], 1))
"""


def test_a_killed_study_leaves_no_worker():
    command = [sys.executable, "-c", STUDY, os.path.dirname(executors.__file__)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as study:
        try:
            worker = psutil.Process(int(study.stdout.readline()))
        finally:
            study.kill()
        try:
            study.communicate(timeout=60)  # the pipe closes when all who inherited it have ended
        except subprocess.TimeoutExpired:
            worker.kill()
            pytest.fail("The worker outlived its study.")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs a CPU affinity")
def test_workers_keep_to_the_affinity(monkeypatch):
    def pool(width, **_):
        raise LookupError(f"{width} workers")

    monkeypatch.setattr(loky, "ProcessPoolExecutor", pool)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        with pytest.raises(LookupError, match="^1 workers"):
            next(executors.on_processes([int], None))
    finally:
        os.sched_setaffinity(0, allowed)
