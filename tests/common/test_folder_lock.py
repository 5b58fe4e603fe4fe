"""One writer at a time in a folder."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import stanmm as sm
from stanmm.common import files
from stanmm.common.folder_lock import PREFIX, locked

HOLDER = """
import runpy, sys, pathlib
with runpy.run_path(sys.argv[1])["working_folder"](pathlib.Path(sys.argv[2]), sys.argv[3]):
    print(flush=True)
    sys.stdin.read()
"""


def test_writers_that_start_together_take_turns(tmp_path):
    events = []

    def write(_):
        with locked(tmp_path, 600), locked(tmp_path, 0):
            events.append("in")
            time.sleep(0.005)
            events.append("out")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, range(12)))
    assert events == ["in", "out"] * 12
    assert list(tmp_path.iterdir()) == []


def test_a_new_folder_given_by_a_relative_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with locked(Path("new", "results"), 0):
        assert (tmp_path / "new" / "results").is_dir()
    assert list(tmp_path.iterdir()) == []


def test_results_wait_for_a_live_writer_and_not_for_a_dead_one(tmp_path, monkeypatch):
    monkeypatch.setattr("stanmm.report.results.LOCK_SECONDS", 0)
    fit = sm.load(Path(__file__).parents[1] / "saved" / "v3_simulated_two_part.nc")
    command = [sys.executable, "-c", HOLDER, files.__file__, tmp_path, PREFIX]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with pytest.raises(sm.InputError, match="Another fit is writing") as caught:
                fit.write(tmp_path)
        finally:
            process.kill()
    (draws,) = tmp_path.glob("*.nc")
    assert f"The draws are saved in {draws}" in caught.value.__notes__[0]
    with locked(tmp_path, 0):
        pass
    assert list(tmp_path.iterdir()) == [draws]
