"""The plain program is the same model as the tuned one, and gives a whole fit."""

import numpy as np
import pandas as pd
import plain_oracle
import pytest
import small
from points import plain_draws

import stanmm as sm


@pytest.mark.parametrize(("case", "engine"), small.ON_ENGINES)
def test_the_plain_density_equals_scipy(case, engine):
    design = small.design_of(case)
    draws, densities = plain_draws(design, engine)
    expected = [plain_oracle.evaluate(design, draw) for draw in draws]
    totals = np.array([prior + likelihood.sum() for prior, likelihood in expected])
    assert np.ptp(totals) > 0.1
    # The priors' numbers are written to six digits.
    np.testing.assert_allclose(densities - densities[0], totals - totals[0], atol=1e-3)
    for draw, (_, likelihood) in zip(draws, expected, strict=True):
        ours = draw["log_lik"] if design.clusters else design.trial.by_subject(draw["log_lik"])
        np.testing.assert_allclose(ours, likelihood, atol=1e-6)


QUICK = ["car-scalar", "two_part-normal", "bernoulli-dp", "gaussian-none-path"]
SLOW = [
    "ddp-proper_car",
    "ghosh_albert",
    "curves-gaussian",
    "proper_car-vector",
    "patterns-two_part",
]


@pytest.mark.parametrize("case", [*QUICK, *(pytest.param(c, marks=pytest.mark.slow) for c in SLOW)])
def test_the_two_posteriors_agree(case):
    terms, settings = small.CASES[case]
    model, run = (
        small.model(*terms, **settings, file=small.VISITS),
        small.QUICK | {"warmup": 400, "draws": 700},
    )
    fits = [model.fit(code=code, **run) for code in (None, model.stan_code(plain=True))]
    assert not fits[1].info["edited"]
    assert list(fits[0].quantities) == list(fits[1].quantities)
    for name, values in fits[0].quantities.items():
        ess = [fit.summary().loc[name, "ess_bulk"] for fit in fits]
        for level in (0.25, 0.5, 0.75):
            cut = np.quantile(values, level)
            shares = [np.mean(fit.quantities[name] <= cut) for fit in fits]
            assert abs(shares[1] - shares[0]) < 4 * 0.5 * np.sqrt(np.sum(1 / np.array(ess))), name


@pytest.mark.parametrize("case", ["ddp-bernoulli", "two_part-normal-path", "bym-session"])
def test_the_plain_program_gives_a_whole_fit(case, tmp_path):
    terms, settings = small.CASES[case]
    model = small.model(*terms, **settings, file=small.VISITS)
    run = small.QUICK | {"warmup": 30, "draws": 20, "max_depth": 4}
    fit = model.fit(code=model.stan_code(plain=True), **run)
    assert {n: v.shape for n, v in fit.draws.items()} == {
        n: v.shape for n, v in model.fit(**run).draws.items()
    }
    fit.save(tmp_path / "fit.nc")
    for method in ("effects", "predict", "loo"):
        pd.testing.assert_frame_equal(getattr(sm.load(tmp_path), method)(), getattr(fit, method)())
    assert np.isfinite(fit.criteria()[["dbar", "elpd_loo"]]).all()


def test_an_edit_of_the_plain_program_reaches_the_results(run, tmp_path):
    small.model(sm.SubjectEffects(), file=small.VISITS).to_toml(tmp_path / "model.toml")
    code = run("code", tmp_path / "model.toml", "--plain")[1]
    code = code.replace(
        "to_vector(subject_z) ~ std_normal();",
        "to_vector(subject_z) ~ normal(0, 0.001);\n  extra ~ normal(3, 0.1);",
    )
    (tmp_path / "mine.stan").write_text(
        code.replace("parameters {", "parameters {\n  real extra;", 1)
    )
    options = ("--seed", 1, "--chains", 1, "--warmup", 400, "--draws", 600, "--engine", "embedded")
    assert (
        run(
            "fit",
            tmp_path / "model.toml",
            "--stan",
            tmp_path / "mine.stan",
            "--out",
            tmp_path,
            *options,
        )[0]
        == 0
    )
    fit = sm.load(tmp_path)
    assert fit.subject_effects()["mean"].abs().max() < 0.01
    assert fit.summary().loc["extra", "mean"] == pytest.approx(3, abs=0.03)
    assert any("edited" in text for text in fit.warnings)
    assert fit.priors().str.endswith("(before the edit)").all()


def test_an_empty_program_is_refused():
    with pytest.raises(sm.InputError, match="is empty"):
        small.model(file=small.VISITS).fit(code=" ")


def test_comments_tell_names_in_any_script_apart():
    visits = small.VISITS.assign(âge=small.VISITS["age"]).replace({"active": "治療"})
    code = (
        small.model().replace(formula="y ~ arm + âge + I(time / 12)").stan_code(visits, plain=True)
    )
    assert code.isascii()
    for said in (r"\xe2ge", r"\u6cbb\u7642", "I(time / 12)"):
        assert said in code
