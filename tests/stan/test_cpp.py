"""stanc takes some programs that a C++ compiler refuses, so a covering set goes through one."""

import importlib.util
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import small

import stanmm as sm
from stanmm.common.files import shipped
from stanmm.staged.hierarchical import program as pooling_program
from stanmm.stan.program import write_program

# Nearly all of the time goes on instantiating templates. So the programs share one translation
# unit, and Eigen's vectorised variants of each expression are left out.
FLAGS = ["-std=c++17", "-w", "-fsyntax-only", "-D_REENTRANT", "-DBOOST_DISABLE_ASSERTS"]
FLAGS += ["-DEIGEN_DONT_VECTORIZE", "-DUSING_R"]  # USING_R leaves out each program's entry point
# Stan's base class instantiates a program 16 times, with and without constants and Jacobians. This
# one instantiates nothing, and `use` asks once for each body of code that stanc wrote.
PRELUDE = """
#include <stan/model/model_header.hpp>
#include <stan/services/util/create_rng.hpp>
namespace stan::model {
template <class> struct bare_base : model_base { using model_base::model_base; };
}
#define model_base_crtp bare_base
template <class Model> void use(const Model& model) {
  Eigen::VectorXd point, draws;
  Eigen::Matrix<stan::math::var, -1, 1> differentiated;
  auto rng = stan::services::util::create_rng(1, 1);
  model.template log_prob<true, true>(point);
  model.template log_prob<true, true>(differentiated);
  model.write_array(rng, point, draws);
}
"""
CONTROL = "parameters { real a; } model { target += cbrt(a); }"
RESIDUALS = {
    "unstructured": ([sm.Residual("unstructured")], {}),
    "ar1": ([sm.Residual("ar1", ["arm"]), sm.SubjectEffects("1", "dp")], {}),
    "slope": ([sm.Session("room", formula="0 + time"), sm.Residual(sd_by=["arm"])], {}),
}


def covering(case, plain=False):
    return write_program(small.design_of(case), plain)


def compile_errors(programs, folder):
    """What the compiler says of the programs, against httpstan's headers, or "" if it takes them.

    They stand between two controls, which call a function that does not exist. Those must be
    refused, which shows that the check can fail, and that one error does not hide a later one.
    """
    httpstan = importlib.util.find_spec("httpstan")
    compiler = shutil.which("clang++") or shutil.which("g++")  # Clang is several times as fast
    if httpstan is None or compiler is None:
        pytest.skip("needs httpstan, and clang++ or g++")
    home, unit = Path(httpstan.origin).parent, PRELUDE
    for label, code in {"absent_first": CONTROL, **programs, "absent_last": CONTROL}.items():
        name = label.replace("-", "_")
        (folder / f"{name}.stan").write_text(code)
        subprocess.run([home / "stanc", "--O1", f"{name}.stan"], cwd=folder, check=True)
        if code == CONTROL:
            header = folder / f"{name}.hpp"
            header.write_text(header.read_text().replace("stan::math::cbrt(", f"{name}("))
        unit += f'#define stan_model {name}_type\n#include "{name}.hpp"\n#undef stan_model\n'
        unit += f"template void use(const {name}_type&);\n"
    (folder / "all.cpp").write_text(unit)
    command = [compiler, *FLAGS, f"-I{home / 'include'}", "all.cpp"]
    english = os.environ | {"LC_ALL": "C"}
    said = subprocess.run(command, cwd=folder, env=english, capture_output=True, text=True).stderr
    errors = {line for line in said.splitlines() if " error: " in line}
    planted = {line: found[1] for line in errors if (found := re.search("'absent_(.*?)'", line))}
    if errors - set(planted):
        return said
    assert set(planted.values()) == {"first", "last"}, said
    return ""


def test_the_set_covers_every_function():
    code = "".join(map(covering, small.COVERING))
    names = [path.stem for path in (shipped("stan_templates") / "functions").glob("*.stan")]
    assert [name for name in names if not re.search(rf"^  \w+ {name}\(", code, re.M)] == []


@pytest.mark.early
def test_the_compiler_takes_the_tuned_programs(tmp_path):
    programs = {case: covering(case) for case in small.COVERING}
    assert compile_errors(programs | {"pooling": pooling_program()}, tmp_path) == ""


@pytest.mark.slow
def test_the_compiler_takes_the_plain_programs(tmp_path):
    programs = {case: covering(case, plain=True) for case in small.COVERING}
    assert compile_errors(programs, tmp_path) == ""


@pytest.mark.slow
@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("cases", [[f"{family}-dp" for family in small.OTHERS], list(RESIDUALS)])
def test_the_compiler_takes_the_other_families(cases, plain, tmp_path):
    programs = {}
    for case in cases:
        terms, settings = (small.CASES | RESIDUALS)[case]
        programs[case] = write_program(small.design(*terms, **settings), plain)
    assert compile_errors(programs, tmp_path) == ""


@pytest.mark.slow
def test_the_check_fails_for_a_size_inside_min(tmp_path):
    code = write_program(small.design(small.dp(), family="bernoulli"))
    broken = code.replace("(batch + 1), visits)", "(batch + 1), size(visit_row))")
    assert broken != code
    assert "no matching function for call to 'min" in compile_errors({"broken": broken}, tmp_path)
