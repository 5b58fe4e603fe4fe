"""An edited program is read by the Stan compiler, and a template's macros by a list of blocks."""

import numpy as np
import pytest
import small

import stanmm as sm
from stanmm.engines import ENGINES, Embedded
from stanmm.stan import program as programs
from stanmm.stan.blocks import TemplateError, check_block
from stanmm.stan.layout import declared
from stanmm.stan.program import Program, write_program

AWKWARD = """
functions { real data_like(real parameters_) { return parameters_; } }
data { int N, M; /* real hidden; */ array[N]real
  y; int<lower=0> unused; }
transformed data { real made = 2; }
parameters { real<lower=0> a, b; real<lower=(N > 1 ? 0 : -1), upper=1> c; // real gone;
  array[2] simplex[N] d; vector[0] none; real<lower=0, upper=1> e; }
transformed parameters { real f = a + b; }
model { print("real quoted; }"); a ~ normal(0, made); }
"""


def test_the_compiler_reads_what_a_pattern_cannot(engine):
    found = ENGINES[engine].declarations(AWKWARD)
    assert found.data == ["N", "M", "y", "unused"]
    assert list(found.parameters) == ["a", "b", "c", "d", "none", "e"]
    assert found.parameters["a"] == found.parameters["b"]
    assert len(set(found.parameters.values())) == 5
    with pytest.raises(sm.SamplingError, match="nonsense"):
        ENGINES[engine].declarations("model { nonsense; }")


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("case", small.COVERING)
def test_stanmm_reads_its_own_programs_as_the_compiler_does(case, plain, engine):
    terms, settings = small.CASES[case]
    code = write_program(small.design(*terms, **settings), plain)
    found = ENGINES[engine].declarations(code)
    assert found.data == list(declared(code, "data"))
    assert list(found.parameters) == list(declared(code, "parameters"))


def test_two_parameters_in_one_statement_are_both_fitted():
    model = small.model()
    code = model.stan_code(small.VISITS).replace("parameters {", "parameters { real a, b;", 1)
    code = code.replace("model {", "model { a ~ normal(3, 0.1); b ~ normal(-2, 0.1);")
    fit = model.fit(small.VISITS, code=code, **small.QUICK)
    np.testing.assert_allclose(fit.summary()["mean"][["a", "b"]], [3, -2], atol=0.05)


def test_a_comment_does_not_make_a_plain_program_tuned():
    design = small.design(small.normal())
    assert Program(design, "// no beta_guess, no beta_raw\n" + write_program(design, True)).plain
    tuned = Program(design, "// a note\n" + write_program(design))
    assert tuned.edited and tuned.has_tuned_parameters and not tuned.plain


def test_a_parameter_with_new_bounds_does_not_keep_its_start():
    design = small.design(small.normal())
    code = write_program(design).replace("real<lower=0> sigma;", "real<lower=50> sigma;")
    program = Program(design, code)
    assert set(program.parameters) - set(program.unchanged) == {"sigma"}
    assert not program.has_tuned_parameters


@pytest.mark.parametrize("plain", [False, True])
def test_a_program_as_written_does_not_wait_for_the_compiler(plain, monkeypatch):
    monkeypatch.setattr(Embedded, "declarations", None)
    design = small.design()
    program = Program(design, write_program(design, plain))
    assert (program.plain, program.edited) == (plain, False)


@pytest.mark.parametrize("written", ["macro prior(", "macro  prior ("])
def test_a_misspelt_macro_is_an_error(written, monkeypatch):
    source = programs._source
    misspelt = lambda name: source(name).replace("macro priors(", written)  # noqa: E731
    monkeypatch.setattr(programs, "_source", misspelt)
    monkeypatch.setattr(programs, "_check_template", programs._check_template.__wrapped__)
    with pytest.raises(TemplateError, match="macro 'prior'.*Did you mean 'priors'"):
        write_program(small.design())
    with pytest.raises(TemplateError, match="Did you mean 'parameters'"):
        check_block("paramters")
