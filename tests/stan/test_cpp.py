"""stanc takes some programs that a C++ compiler refuses, so a covering set goes through one."""

import importlib.util
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import small
from filelock import FileLock

import stanmm as sm
from stanmm.common.files import shipped
from stanmm.staged.hierarchical import program as pooling_program
from stanmm.stan.program import write_program

FLAGS = ["-std=c++17", "-w", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS"]
RESIDUALS = {
    "unstructured": ([sm.Residual("unstructured")], {}),
    "ar1": ([sm.Residual("ar1", ["arm"]), sm.SubjectEffects("1", "dp")], {}),
    "slope": ([sm.Session("room", formula="0 + time"), sm.Residual(sd_by=["arm"])], {}),
}


def covering(case, plain=False):
    terms, settings = small.COVERING[case]
    return write_program(small.design(*terms, **settings), plain)


@pytest.fixture(scope="module")
def compile_errors(tmp_path_factory, worker_id):
    """A function from a program to what the compiler says of it, against httpstan's headers."""
    httpstan = importlib.util.find_spec("httpstan")
    compiler = shutil.which("clang++") or shutil.which("g++")  # Clang takes a sixth of the time
    if httpstan is None or compiler is None:
        pytest.skip("needs httpstan, and clang++ or g++")
    home, base = Path(httpstan.origin).parent, tmp_path_factory.getbasetemp()
    header = (base if worker_id == "master" else base.parent) / "stan.hpp"
    command = [compiler, *FLAGS, f"-I{home / 'include'}"]
    early = ["-fpch-instantiate-templates"] * ("clang" in Path(compiler).name)
    with FileLock(f"{header}.lock"):
        if not header.exists():
            header.write_text("#include <stan/model/model_header.hpp>\n")
            subprocess.run(
                [*command, *early, "-x", "c++-header", header, "-o", f"{header}.gch"], check=True
            )

    def errors(code):
        source = tmp_path_factory.mktemp("cpp") / "model.stan"
        source.write_text(code)
        subprocess.run([home / "stanc", "--O1", source], check=True)
        checking = ["-fsyntax-only", "-include", header, "-x", "c++", source.with_suffix(".hpp")]
        done = subprocess.run([*command, *checking], capture_output=True, text=True)
        return done.stderr[:3000] if done.returncode else ""

    return errors


def test_the_set_covers_every_function():
    code = "".join(map(covering, small.COVERING))
    names = [path.stem for path in (shipped("stan_templates") / "functions").glob("*.stan")]
    assert [name for name in names if not re.search(rf"^  \w+ {name}\(", code, re.M)] == []


@pytest.mark.parametrize("plain", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", small.COVERING)
def test_the_compiler_takes_the_program(case, plain, compile_errors):
    assert compile_errors(covering(case, plain)) == ""


@pytest.mark.slow
@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("case", [*(f"{family}-dp" for family in small.OTHERS), *RESIDUALS])
def test_the_compiler_takes_the_other_families(case, plain, compile_errors):
    terms, settings = (small.CASES | RESIDUALS)[case]
    assert compile_errors(write_program(small.design(*terms, **settings), plain)) == ""


def test_the_compiler_takes_the_pooling_program(compile_errors):
    assert compile_errors(pooling_program()) == ""


def test_the_check_fails_for_a_size_inside_min(compile_errors):
    code = write_program(small.design(small.dp(), family="bernoulli"))
    broken = code.replace("(batch + 1), visits)", "(batch + 1), size(visit_row))")
    assert broken != code
    assert "no matching function for call to" in compile_errors(broken)
