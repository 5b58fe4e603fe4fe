"""The cache of compiled programs, and the two ways to build one."""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import small

import stanmm as sm
from stanmm.engines import CmdStan
from stanmm.engines.base import CompileError
from stanmm.engines.cmdstan_build import Builder

# This imitation of CmdStan logs what it builds, and "compiles" by copying.
MAKEFILE = """
CMDSTAN_VERSION := 2.39.0
COMPILE.cpp = bin/header
%: %.stan ; echo ordinary >> log; cp $< $@
%: %.hpp ; echo lean >> log; ! grep -q unsuited $< && cp $< $@
"""
SCRIPTS = {
    "stanc": 'cp "$3" "${2#--o=}"',
    "header": 'echo header >> log; while [ "$1" != -o ]; do shift; done; touch "$2"',
}


@pytest.fixture
def imitation(tmp_path, monkeypatch):
    if sys.platform == "win32" or not shutil.which("make"):
        pytest.skip("needs make and sh")
    folder = tmp_path / "cmdstan"
    (folder / "bin").mkdir(parents=True)
    (folder / "makefile").write_text(MAKEFILE)
    for name, text in SCRIPTS.items():
        (folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / "bin" / name).chmod(0o755)
    monkeypatch.setenv("STANMM_CACHE", str(tmp_path / "cache"))
    return folder


def builder(folder, **variables):
    return Builder(folder, (2, 39, 0), dict(os.environ) | variables)


def built(folder):
    return sorted((folder / "log").read_text().split())


def test_builds_at_one_time_share_the_header_and_each_program(imitation):
    programs = ["first", "second"] * 3
    with ThreadPoolExecutor(len(programs)) as pool:
        list(pool.map(lambda code: builder(imitation).build(code), programs))
    assert built(imitation) == ["header", "lean", "lean"]
    for code in programs:
        assert builder(imitation).executable(code).read_text().endswith(code)


def test_other_flags_get_their_own_header_and_program_and_an_idle_header_goes(imitation, tmp_path):
    builder(imitation).build("first")
    (old,) = tmp_path.glob("cache/headers/*/stan.hpp.gch")
    builder(imitation, STANMM_CXXFLAGS="-O1").build("first")
    assert built(imitation) == ["header", "header", "lean", "lean"] and old.exists()
    os.utime(old.with_name("used"), (0, 0))
    builder(imitation, STANMM_CXXFLAGS="-O2").build("first")
    assert len(list(tmp_path.glob("cache/headers/*/stan.hpp.gch"))) == 2 and not old.exists()


def test_cmdstans_own_precompiled_header_is_used_where_it_has_one(imitation):
    (imitation / "stan/src/stan/model/model_header.hpp.gch").mkdir(parents=True)
    builder(imitation).build("first")
    assert built(imitation) == ["lean"]


@pytest.mark.parametrize(("code", "cache"), [("unsuited", "cache"), ("first", "my cache")])
def test_the_ordinary_build_stands_in(code, cache, imitation, tmp_path, monkeypatch):
    monkeypatch.setenv("STANMM_CACHE", str(tmp_path / cache))
    before = dict(os.environ)
    builder(imitation).build(code)
    executable = builder(imitation).executable(code)
    assert executable.read_text() == code and executable.with_name("why-built-slowly.txt").exists()
    assert dict(os.environ) == before


def test_a_failed_build_leaves_no_program(imitation):
    (imitation / "makefile").write_text("%: ; @echo no headers; false\n")
    with pytest.raises(CompileError, match="no headers"):
        builder(imitation).build("first")
    home = builder(imitation).executable("first").parent
    assert {path.name for path in home.iterdir()} <= {"lock"}


@pytest.mark.cmdstan
def test_the_real_cmdstan_takes_the_quick_build():
    """The ordinary build would hide a fault in the quick one, at several times the cost."""
    model = small.model(sm.SubjectEffects())
    engine = CmdStan(model.stan_code(small.VISITS), {})
    why = engine.executable.with_name("why-built-slowly.txt")
    assert not why.exists(), why.read_text()
