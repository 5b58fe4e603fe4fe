"""The text of the programs: stanc takes it, all of it is used, and none is the user's."""

import importlib.util
import itertools
import re
import subprocess
from pathlib import Path

import pytest
import small

import stanmm as sm
from stanmm.engines.cmdstan import _installed
from stanmm.staged.hierarchical import program as pooling_program
from stanmm.stan.layout import declared, without_comments
from stanmm.stan.program import write_program

ELEMENT_PRIORS = ("iid", "grouped", "dp", "car", "bym", "proper_car")


@pytest.fixture(scope="module")
def stanc():
    if found := importlib.util.find_spec("httpstan"):
        return Path(found.origin).parent / "stanc"
    if cmdstan := _installed():
        return cmdstan[0] / "bin" / "stanc"
    pytest.skip("no stanc: install httpstan or CmdStan")


def assert_sound(code, stanc, folder):
    (folder / "model.stan").write_text(code)
    result = subprocess.run([stanc, folder / "model.stan"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, ""), code
    bare = without_comments(code)
    assert "_lp(" not in bare  # Stan 2.40 refuses these in transformed parameters
    names = [
        *declared(code, "data"),
        *declared(code, "transformed data"),
        *declared(code, "parameters"),
    ]
    names += [
        name.removesuffix("_lpdf") for name in re.findall(r"^  \w+ (\w+)\(", bare, re.MULTILINE)
    ]
    assert [n for n in names if len(re.findall(rf"\b{n}(?:_lpdf)?\b", bare)) < 2] == [], code
    assert max(map(len, code.splitlines())) <= 100, code


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("case", small.CASES)
def test_each_template_form(case, plain, stanc, tmp_path):
    assert_sound(write_program(small.design_of(case), plain), stanc, tmp_path)


@pytest.mark.parametrize(
    ("family", "layer", "path"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case[0] in ("binomial", "fractional")))
        for case in itertools.product(small.OUTCOMES, ("none", "normal", "dp"), ("own", "shared"))
    ],
)
def test_every_term_and_prior_at_once(family, layer, path, stanc, tmp_path):
    """Templates meet only through the names that they declare, so this covers each subset."""
    terms = {"none": [], "normal": [small.normal()], "dp": [small.dp()]}[layer]
    for prior, formula in itertools.product(ELEMENT_PRIORS, (None, "1 + time")):
        name = f"{prior} {formula}"
        terms.append(small.membership(prior, formula=formula, name=name))
        terms.append(sm.Session("room", prior, group="wing", formula=formula, name=f"at {name}"))
    if layer == "dp":
        terms += [small.ddp(prior, name=prior) for prior in ("iid", "proper_car", "mvn", "ind")]
    terms += [sm.Spline(), sm.Brownian(shared=path == "shared"), sm.PatternMixture(pattern="stay")]
    design = small.design(*terms, family=family)
    for plain in (False, True):
        assert_sound(write_program(design, plain), stanc, tmp_path)


def test_the_pooling_program(stanc, tmp_path):
    assert_sound(pooling_program(), stanc, tmp_path)


def test_a_program_holds_neither_the_users_text_nor_sizes():
    terms = (small.dp(), small.membership("car"))
    plain = small.model(*terms).stan_code(small.VISITS)
    visits, attendance = small.tables(seed=3, subjects=40)
    odd = "x */ } target += 1; // y"
    visits = visits.rename(columns={"y": odd}).replace({"active": "*/ a\nb"})
    model = sm.Model(
        f"`{odd}` ~ arm * time",
        sm.SubjectEffects("1 + time", "dp"),
        sm.Membership(attendance, "session", "car", group="group", name=odd),
        subject="id",
        time="time",
        arm="arm",
    )
    assert model.stan_code(visits) == plain
    commented = model.replace(formula=f"cost ~ arm * time + `{odd}`").stan_code(visits, plain=True)
    assert "x *? ? target += 1? ?? y" in commented
    assert "target += 1" not in without_comments(commented)


def test_declarations_go_on_past_a_local_block():
    code = "transformed parameters {\n real a;\n { real b; for (i in 1:2) { a = b; } }\n real c;\n}"
    assert list(declared(code + "\nmodel { real d; }", "transformed parameters")) == ["a", "c"]
