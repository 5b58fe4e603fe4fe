"""Whole fits: against other software, in other units, with edited code, and when they go wrong."""

import shutil

import numpy as np
import pandas as pd
import pytest
import small
import statsmodels.formula.api as smf
from scipy import stats

import stanmm as sm
from stanmm.engines import Embedded, cmdstan
from stanmm.estimand.request import estimand_of

LONG = small.QUICK | {"warmup": 300, "draws": 1000}


def test_a_mixed_model_agrees_with_statsmodels(engine):
    visits = small.tables(subjects=150)[0].dropna()
    ours = small.model(sm.SubjectEffects()).fit(visits, **LONG | {"engine": engine}).summary()
    theirs = smf.mixedlm(
        "y ~ active * time + age",
        visits.assign(active=1 * (visits["arm"] == "active")),
        groups="id",
    ).fit()
    ours = ours.rename(lambda name: name.replace("arm[T.active]", "active"))
    names = theirs.fe_params.index
    assert (abs(ours["mean"][names] - theirs.fe_params) < 0.15 * theirs.bse_fe).all()
    np.testing.assert_allclose(ours["sd"][names], theirs.bse_fe, rtol=0.1)
    assert ours.loc["sigma", "mean"] == pytest.approx(theirs.scale**0.5, rel=0.02)


def test_a_seed_repeats_the_draws_on_any_number_of_cores(engine):
    model, settings = small.model(small.dp()), small.QUICK | {"engine": engine}
    one, again, other = (
        model.fit(small.VISITS, **settings | s) for s in ({}, {"cores": 1}, {"seed": 2})
    )
    for name, values in one.draws.items():
        np.testing.assert_array_equal(values, again.draws[name])
    assert not np.allclose(one.draws["sigma"], other.draws["sigma"])


@pytest.mark.parametrize(
    ("family", "terms"),
    [
        ("gaussian", [small.normal(), small.membership("car", formula="1 + time"), sm.Spline()]),
        ("gaussian", [small.dp(), small.membership("bym")]),
        ("two_part", [sm.SubjectEffects(), sm.Brownian()]),
    ],
)
def test_default_priors_give_the_same_answer_in_other_units(family, terms):
    visits, attendance = small.tables(subjects=12)
    outcome, model = small.OUTCOMES[family], small.model(*terms, family=family)
    rescaled = visits.assign(time=30 * visits["time"], **{outcome: 1000 * visits[outcome]})
    scale = "mean" if family == "gaussian" else "log_amount"
    careful = LONG | {"chains": 4, "target_accept": 0.95}  # twelve subjects leave long tails
    fits = {3: model.fit(visits, **careful), 90: model.fit(rescaled, **careful)}
    one, other = (fit.effects([time], scale).iloc[0] for time, fit in fits.items())
    factor = 1000 if family == "gaussian" else 1
    error = one["sd"] * np.sqrt(1 / one["ess_bulk"] + 1 / other["ess_bulk"])
    assert abs(other["mean"] / factor - one["mean"]) < 4 * error
    # A few draws in those tails decide the SD, so the spreads are compared by their quartiles.
    first, second = (
        stats.iqr(*fit._tables.contrast_draws(estimand_of(fit.design, [time], scale)).values())
        for time, fit in fits.items()
    )
    assert second / factor == pytest.approx(first, rel=0.15)


def test_default_prior_scales_follow_the_units_exactly():
    model = small.model(small.normal(), small.membership("car"))
    one = model.stan_data(small.VISITS)
    other = model.stan_data(
        small.VISITS.assign(y=1000 * small.VISITS["y"], time=30 * small.VISITS["time"])
    )
    ratios = {
        "sigma_scale": 1000,
        "membership_sd_scale": 1000,
        "membership_island_sd_scale": 1000,
        "subject_sd_scale": [1000, 1000 / 30],
    }
    ratios["prior_normal_scale"] = [1000, 1000, 1000 / 30, 1000, 1000 / 30, 1000]
    for name, ratio in ratios.items():
        np.testing.assert_allclose(np.divide(other[name], one[name]), ratio)


def test_the_growcurves_preset():
    priors = small.design(small.dp(), small.membership("grouped"), priors="growcurves").priors()
    assert priors["time"] == "flat"
    assert priors["concentration"] == "gamma(1, 1)"
    assert priors["sd[session]"] == "gamma(0.1, 0.1) on the precision"
    for name in ("sigma", "sd[subject:time]", "sd[session.group]"):
        assert priors[name] == "gamma(1, 1) on the precision"
    priors = small.design(small.dp(), small.ddp("proper_car"), priors="growcurves").priors()
    assert priors["sd[subject:time]"] == "wishart(3, 10) on the precision matrix"
    assert priors["rho[session]"] == "uniform(0.6, 1)"


def test_an_edited_program_is_the_one_that_runs():
    model = small.model(small.normal())
    code = model.stan_code(small.VISITS)
    code = code.replace(
        "sigma ~ normal(0, sigma_scale);",
        "sigma ~ normal(centre, 0.01);\n  centre ~ normal(9, 0.01);",
    )
    code = code.replace("parameters {", "parameters {\n  real centre;", 1)
    fit = model.fit(small.VISITS, code=code, **small.QUICK | {"warmup": 400})
    np.testing.assert_allclose(fit.summary()["mean"][["sigma", "centre"]], 9, atol=0.02)
    assert any("edited" in text for text in fit.warnings)
    with pytest.raises(sm.InputError, match="declares the data mine"):
        model.fit(
            small.VISITS, code=code.replace("data {", "data {\n  real mine;", 1), **small.QUICK
        )
    with pytest.raises(sm.SamplingError, match="refused the program"):
        model.fit(small.VISITS, code=code + "nonsense", **small.QUICK)


def test_warnings_name_what_is_wrong():
    model = small.model(sm.SubjectEffects("1", "dp", atoms=2, concentration="gamma(50, 5)"))
    with pytest.warns(sm.FitWarning) as caught:
        model.fit(small.VISITS, **small.QUICK | {"draws": 30})
    said = " ".join(str(warning.message) for warning in caught)
    assert "too few effective draws" in said
    assert "truncation binds" in said


def test_chains_in_different_modes_are_reported(fitted):
    fit = fitted("gaussian-dp")
    shifted = fit.draws["log_likelihood"] + 5.0 * (np.arange(300) < 150)[:, None]
    stuck = sm.Fit(
        fit.design, fit.draws | {"log_likelihood": shifted}, fit.statistics, "", {}, fit.info
    )
    assert any("disagree about the clusters" in text for text in stuck.warnings)


@pytest.mark.parametrize(
    ("limit", "edit", "guards"),
    [(np.inf, "", [0]), (0, "", [0, 1]), (np.inf, "real<lower=0, upper=1> u;", [1])],
    ids=["far from overflow", "near overflow", "edited"],
)
def test_a_sum_near_overflow_is_sampled_again_with_the_guard(limit, edit, guards, monkeypatch):
    """The limit is moved so that each branch is taken whatever path the chains follow."""
    started, start = [], Embedded.__init__

    def watched(self, code, data, progress=False):
        started.append(data["guarded"])
        start(self, code, data, progress)

    monkeypatch.setattr(Embedded, "__init__", watched)
    monkeypatch.setattr("stanmm.common.tuning_constants.LARGEST_UNGUARDED_TERM", limit)
    model = small.model(small.dp())
    code = model.stan_code(small.VISITS).replace("parameters {", "parameters {" + edit, 1)
    fit = model.fit(small.VISITS, code=code, **small.QUICK | {"warmup": 30, "draws": 10})
    assert started == guards
    assert fit.info["guarded"] == bool(guards[-1])


def test_three_arms_one_arm_and_a_subject_without_outcomes():
    visits = small.tables(subjects=30)[0]
    visits["arm"] = np.array(["control", "low", "high"])[visits["id"] % 3]
    visits.loc[visits["id"] == 5, "y"] = np.nan
    fit = small.model(small.dp(), sm.Brownian()).fit(visits, **small.QUICK)
    assert set(fit.effects()["contrast"]) == {"high - control", "low - control"}
    assert len(fit.loo()) == 29
    assert "1 subjects have no outcome" in repr(fit)
    assert np.isfinite(fit.predict()["mean"]).all()
    alone = sm.Model("y ~ arm * time", subject="id", time="time", arm="arm").fit(
        visits[visits["arm"] == "low"], **small.QUICK
    )
    assert list(alone.summary().index) == ["Intercept", "time", "sigma"]


def test_draws_that_cannot_fit_in_memory_are_refused():
    with pytest.raises(sm.InputError, match="GB of memory"):
        small.model(small.normal()).fit(small.VISITS, draws=10**9, chains=100)


def test_the_compile_cache_key_follows_code_version_and_flags(tmp_path):
    keys = {
        cmdstan.cache_key(code, tmp_path, version)
        for code in "ab"
        for version in ((2, 35), (2, 37))
    }
    (tmp_path / "make").mkdir()
    (tmp_path / "make" / "local").write_text("O=1")
    assert len(keys | {cmdstan.cache_key("a", tmp_path, (2, 35))}) == 5


def test_a_cmdstan_too_old_for_cmdstanpy_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr(cmdstan, "_installed", lambda: (tmp_path, (2, 35, 0)))
    monkeypatch.setattr(cmdstan.metadata, "version", lambda name: "2.0.0")
    with pytest.raises(sm.InputError, match="cmdstanpy<2"):
        small.model().fit(small.VISITS, engine="cmdstan")


def test_compare_pairs_the_subjects(fitted):
    fits = {"a": fitted("gaussian-normal"), "b": fitted("gaussian-none")}
    table = sm.compare(fits)
    assert table["elpd_diff"].min() == pytest.approx(-abs(table["elpd_loo"].diff().iloc[1]))
    with pytest.warns(sm.FitWarning, match="different data"):
        assert isinstance(sm.compare([fits["a"], fitted("two_part-normal")]), pd.DataFrame)


@pytest.fixture
def broken_cmdstan(monkeypatch, tmp_path):
    """A CmdStan folder whose make always fails."""
    (tmp_path / "bin").mkdir()
    (tmp_path / "makefile").write_text(
        "CMDSTAN_VERSION := 2.37.0\n%:\n\t@echo no headers >&2; false\n"
    )
    (tmp_path / "bin" / "stanc").touch()
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    monkeypatch.setenv("STANMM_CACHE", str(tmp_path / "cache"))
    return tmp_path


@pytest.mark.skipif(not (shutil.which("make") and shutil.which("g++")), reason="needs make and g++")
def test_auto_falls_back_when_cmdstan_cannot_compile(broken_cmdstan, monkeypatch, run):
    fit = small.model().fit(small.VISITS, **small.QUICK | {"engine": "auto"})
    assert "stanli" in fit.info["engine"] and "so the embedded engine ran it" in repr(fit).replace(
        "\n ", ""
    )
    with pytest.raises(sm.SamplingError, match="could not compile"):
        small.model().fit(small.VISITS, engine="cmdstan", progress=False)
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert "compiler (no-such-compiler) was not found" in run("doctor")[1]
    monkeypatch.setenv("PATH", str(broken_cmdstan))
    assert "make was not found" in run("doctor")[1] and "auto uses: embedded" in run("doctor")[1]
