"""`stanmm fit` when it is stopped, has company, or cannot write."""

import errno
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import small

import stanmm as sm
from stanmm.common.folder_lock import locked
from stanmm.engines import Embedded
from stanmm.inference import chains

FLAGS = ("--chains", 2, "--warmup", 50, "--draws", 30, "--engine", "embedded")
VISITS = small.VISITS.assign(id="patient-" + small.VISITS["id"].astype(str))


@pytest.fixture
def fit(run, tmp_path, monkeypatch):
    """Runs the command, in pieces of 10 draws, and without the slow report and checks.

    It is interrupted after `stop` runs of the engine, and `fit.runs` has those of the last call.
    """
    VISITS.to_csv(tmp_path / "visits.csv")
    small.model(sm.SubjectEffects("1"), file=tmp_path / "visits.csv").to_toml(
        tmp_path / "model.toml"
    )
    monkeypatch.setenv("STANMM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(chains, "LONGEST_PIECE", 10)
    monkeypatch.setattr("stanmm.report.page.report_html", lambda *_: "")
    monkeypatch.setattr("stanmm.diagnostics.checked.checks_of", lambda _: [])
    sample = Embedded.sample

    def call(*flags, stop=None):
        def watched(self, request):
            if len(call.runs) == stop:
                raise KeyboardInterrupt
            call.runs.append(request)
            return sample(self, request)

        call.runs = []
        monkeypatch.setattr(Embedded, "sample", watched)
        return run("fit", tmp_path / "model.toml", "--out", tmp_path / "out", *flags)

    return call


def full_disk(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def assert_as_if_never_stopped(folder):
    found = sm.load(folder)
    np.testing.assert_equal(found.draws, found.model.fit(progress=False).draws)
    assert not [path.name for path in folder.iterdir() if path.name.startswith((".", "fit-"))]


def test_resume_remembers_the_seed_and_the_flags(fit, tmp_path):
    status, _, error = fit(*FLAGS, stop=2)
    assert (status, "--resume" in error, "sys.last_value" in error) == (130, True, False)
    assert (fit("--resume")[0], len(fit.runs)) == (0, 1)
    status, printed, _ = fit("--resume", *FLAGS)
    assert (status, "already finished" in printed, fit.runs) == (0, True, [])
    assert "draws was 30 and is now 40" in fit("--resume", "--draws", 40)[2]
    assert_as_if_never_stopped(tmp_path / "out")


def test_an_interrupt_while_the_data_are_read_says_where_the_draws_are(fit, tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    fit(*FLAGS, stop=2)
    monkeypatch.setattr(sm.Model, "loaded", interrupted)
    status, _, error = fit("--resume")
    assert (status, str(tmp_path / "out" / ".checkpoint") in error) == (130, True)


def test_resume_refuses_any_change_and_keeps_the_draws(fit, run, tmp_path):
    spec = tmp_path / "model.toml"
    VISITS.assign(y=VISITS["y"] + 1e-9 * (VISITS.index == 0)).to_csv(tmp_path / "other.csv")
    VISITS.to_csv(tmp_path / "copy.csv")
    (tmp_path / "plain.stan").write_text(run("code", spec, "--plain")[1], encoding="utf-8")
    fit(*FLAGS, "--seed", 1, stop=1)
    for flags, cause in (
        (("--data", tmp_path / "other.csv"), "the data have changed"),
        (("--seed", 2), "seed was 1 and is now 2"),
        (("--stan", tmp_path / "plain.stan"), "the program of --stan has changed"),
        (("--without-data",), "it was started without --without-data"),
    ):
        status, _, error = fit("--resume", *flags)
        assert (status, f"cannot be resumed: {cause}." in error) == (2, True)
    text = spec.read_text()
    spec.write_text(text.replace(" + age", ""))
    assert "the model has changed" in fit("--resume")[2]
    spec.write_text("# A remark\n" + text)
    assert "holds an unfinished fit" in fit(*FLAGS, stop=0)[2]
    assert (fit("--resume", "--data", tmp_path / "copy.csv")[0], len(fit.runs)) == (0, 2)


def test_without_data_the_folder_never_holds_a_subjects_draws(fit, tmp_path):
    out, private = tmp_path / "out", tmp_path / "cache" / "checkpoints"
    fit(*FLAGS, stop=1)
    with pytest.warns(sm.FitWarning, match=r"\.checkpoint, which may hold"):
        sm.load(unfinished := next(out.glob("*.nc"))).write(out, data=False)
    unfinished.unlink()
    fit(*FLAGS, "--without-data", stop=2)
    (folder,) = private.iterdir()
    assert os.name == "nt" or folder.stat().st_mode & 0o077 == 0
    for path in [*out.rglob("*.*"), *folder.iterdir()]:
        content = path.read_bytes() if path.is_file() else b""
        assert b"patient-" not in content
        assert path.suffix == ".stan" or (b"subject_effect" in content) == (path.parent == folder)
    assert (fit("--resume")[0], len(fit.runs)) == (0, 1)
    assert list(private.iterdir()) == []
    with pytest.raises(sm.InputError, match="without patients' data"):
        sm.load(out)


@pytest.mark.parametrize("step", ["storage.netcdf.write", "report.results.write_csv"])
def test_resume_finishes_a_failed_write_without_sampling(step, fit, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(f"stanmm.{step}", full_disk)
        status, _, error = fit(*FLAGS)
    assert (status, "--resume" in error, str(tmp_path / "out") in error) == (1, True, True)
    assert (fit("--resume")[0], fit.runs) == (0, [])
    assert_as_if_never_stopped(tmp_path / "out")


def test_draws_go_to_a_temporary_folder_when_the_disk_fills(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(np, "savez", full_disk)
    monkeypatch.setattr("stanmm.api.fit.write_results", full_disk)
    status, _, error = fit(*FLAGS)
    assert (status, error.count("a kill would lose them")) == (1, 1)
    assert len(sm.load(re.search(r"are saved in (.*\.nc)", error)[1]).draws["sigma"]) == 60


def test_a_folder_in_use_is_refused_before_sampling(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("stanmm.cli.fit.LOCK_SECONDS", 0)
    with locked(tmp_path / "out", 0), ThreadPoolExecutor(1) as pool:
        status, _, error = pool.submit(fit, *FLAGS).result()
    assert (status, "Another fit is writing" in error, fit.runs) == (2, True, [])


def test_a_killed_fit_with_no_home_to_write_in_resumes(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(chains, "LONGEST_PIECE", 1000)
    out, nowhere = tmp_path / "out", str(tmp_path / "model.toml" / "home")
    homeless = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "STANMM_CACHE"), nowhere)
    command = [sys.executable, "-m", "stanmm", "fit", tmp_path / "model.toml", "--out", out]
    command += [*map(str, FLAGS), "--draws", "100000"]
    with subprocess.Popen(
        command, env=os.environ | homeless | {"TMPDIR": str(tmp_path)}
    ) as process:
        try:
            while not any(out.glob(".checkpoint/*/*.npz")) and process.poll() is None:
                time.sleep(0.02)
        finally:
            process.kill()
    saved = len(list(out.glob(".checkpoint/*/*.npz")))
    assert fit("--resume", stop=1)[0] == 130
    assert [request.warmup for request in fit.runs] == [0]
    assert len(sm.load(next(out.glob("unfinished-*.nc"))).draws["sigma"]) == 2000 * (saved + 1)
