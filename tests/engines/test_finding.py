"""What `stanmm doctor` says of each way to have CmdStan, on imitations of those installations."""

import os
import platform
import sys

import pytest
import small

import stanmm as sm
from stanmm.engines import CmdStan, cmdstan

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the imitation tools are scripts")


def tools(folder, *names):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (folder / name).write_text("#!/bin/sh\n")
        (folder / name).chmod(0o755)


def cmdstan_in(folder):
    tools(folder / "bin", "stanc")
    (folder / "makefile").write_text("CMDSTAN_VERSION := 2.39.0\n")
    return folder


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    """A user who has nothing installed."""
    for name in ("CMDSTAN", "CONDA_PREFIX", "CXX", "MAKE", "CMDSTAN_TOOLCHAIN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(sys, "prefix", str(tmp_path / "python"))
    return tmp_path


@pytest.fixture
def conda(home):
    prefix = home / "my env"
    (prefix / "conda-meta").mkdir(parents=True)
    cmdstan_in(prefix / "bin" / "cmdstan")
    tools(prefix / "bin", "make", "conda-c++")
    (prefix / "etc/conda/activate.d").mkdir(parents=True)
    (prefix / "etc/conda/activate.d/gxx.sh").write_text("echo chatter; export CXX=conda-c++\n")
    return prefix


def test_without_cmdstan_both_installers_are_shown(run):
    said = run("doctor")[1]
    assert "conda env create -f environment.yml" in said and "cmdstanpy.install_cmdstan" in said
    assert "auto uses: embedded" in said


def test_a_wrong_folder_is_named(run, home, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(home))
    assert f"CMDSTAN is set to {home}, which is not a CmdStan folder" in run("doctor")[1]


@pytest.mark.parametrize("found_by", ["CMDSTAN", "Python's own environment"])
def test_an_inactive_conda_compiles_with_its_own_compiler(found_by, conda, run, monkeypatch):
    if found_by == "CMDSTAN":
        monkeypatch.setenv("CMDSTAN", str(conda / "bin" / "cmdstan"))
    else:
        monkeypatch.setattr(sys, "prefix", str(conda))
    path = os.environ["PATH"]
    said = run("doctor")[1]
    assert f"compiles with {conda / 'bin' / 'conda-c++'}. Its conda environment is not" in said
    assert "auto uses: cmdstan" in said
    assert "CXX" not in os.environ and os.environ["PATH"] == path


def test_an_active_conda_is_left_as_it_is(conda, run, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(conda / "bin" / "cmdstan"))
    monkeypatch.setenv("CONDA_PREFIX", str(conda))
    monkeypatch.setenv("CXX", "the-users-choice")
    monkeypatch.setenv("PATH", str(conda / "bin"))
    assert "compiler (the-users-choice) was not found" in run("doctor")[1]


def test_another_environment_with_cmdstan_is_pointed_out(conda, home, run):
    (home / ".conda").mkdir()
    (home / ".conda" / "environments.txt").write_text(f"{home / 'removed'}\n\n{conda}\n")
    said = run("doctor")[1]
    assert f'conda activate "{conda}"' in said and "auto uses: embedded" in said


def test_on_windows_an_inactive_conda_must_be_activated(conda, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(conda / "bin" / "cmdstan"))
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    works, why = CmdStan.status()
    assert not works and f'conda activate "{conda}"' in why


def test_on_windows_the_rtools_that_cmdstanpy_finds_is_enough(home, monkeypatch):
    from cmdstanpy.utils import cmdstan as theirs

    if not hasattr(theirs, "make_command"):
        pytest.skip("cmdstanpy 1 does not look for RTools")
    monkeypatch.setenv("CMDSTAN", str(cmdstan_in(home / "cmdstan")))
    monkeypatch.setenv("PATH", str(home))
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    monkeypatch.setattr(platform, "machine", lambda: "AMD64")
    monkeypatch.setattr(os, "pathsep", ";")
    works, why = CmdStan.status()
    assert not works and "make was not found" in why and "install_cxx_toolchain" in why
    rtools = home / ".cmdstan" / "RTools45"
    compilers = rtools / "x86_64-w64-mingw32.static.posix" / "bin"
    tools(rtools / "usr" / "bin", "make")
    tools(compilers, "g++")
    assert CmdStan.status()[0]
    assert f"compiles with {compilers / 'g++'}." in cmdstan.whereabouts()


def test_with_neither_engine_a_fit_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "stanli", None)
    assert "auto uses: none" in run("doctor")[1]
    with pytest.raises(sm.SamplingError, match="No engine.*Alpine.*environment.yml"):
        small.model().fit(small.VISITS, progress=False)
