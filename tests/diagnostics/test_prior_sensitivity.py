"""Power scaling against closed forms and ArviZ, and the check that rests on it."""

import functools
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import trials
from scipy import stats

import stanmm as sm
from stanmm.diagnostics.causes import of_wrong_errors
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.power_scaling import Quantity, Scaled
from stanmm.posterior.arviz_adapter import load_arviz

SUBJECTS, VISITS, PRIOR_SD = 40, 3, 0.25
LONG = {"draws": 3000}


@functools.cache
def conjugate():
    """Both SDs are held at 1 and the intercept is flat, so the effect's posterior is normal.

    Returns the fit, and the least-squares effect with its precision. The errors are skewed.
    """
    rng, data = np.random.default_rng(0), trials.long(SUBJECTS, range(VISITS))
    data["y"] = rng.normal(size=SUBJECTS)[data["id"]] + rng.exponential(size=len(data))
    data["y"] += (data["arm"] == "tx") - data.groupby("arm")["y"].transform("mean")
    known = "lognormal(0, 0.001)"
    priors = {"Intercept": "flat", "arm[T.tx]": f"normal(0, {PRIOR_SD})"}
    terms = sm.SubjectEffects(sd=known)
    fit = trials.fit("y ~ arm", data, terms, run=LONG, coefficients=priors, residual_sd=known)
    return fit, 1.0, SUBJECTS / 4 / (1 + 1 / VISITS)


def exact(prior=1.0, likelihood=1.0):
    _, estimate, information = conjugate()
    precision = prior / PRIOR_SD**2 + likelihood * information
    return stats.norm(likelihood * information * estimate / precision, precision**-0.5)


def jensen_shannon(p, q, grid):
    """The cumulative distance of Nguyen and Vreeken (2015), from two distribution functions."""
    sides = [(p.cdf(grid), q.cdf(grid)), (p.sf(grid), q.sf(grid))]
    return max(
        np.sqrt((a * np.log2(2 * a / (a + b)) + b * np.log2(2 * b / (a + b))).sum() / (a + b).sum())
        for a, b in sides
    )


@pytest.mark.parametrize("scaled", ["prior", "likelihood"])
def test_the_sensitivities_are_those_of_a_conjugate_model(scaled):
    """The likelihood that is scaled has the subjects' effects integrated out."""
    fit = conjugate()[0]
    draws = next(iter(fit._tables.contrast_draws().values()))
    grid = np.linspace(draws.min(), draws.max(), 2000)
    expected = jensen_shannon(exact(), exact(**{scaled: 1.001}), grid) / np.log2(1.001)
    assert fit.prior_sensitivity()[scaled].iloc[-1] == pytest.approx(expected, rel=0.2)


def test_the_shift_and_the_change_of_sd_are_those_of_a_conjugate_model():
    row = conjugate()[0].prior_sensitivity().iloc[-1]
    before, after, step = exact(), exact(prior=1.001), np.log2(1.001)
    shift = (after.mean() - before.mean()) / before.std() / step
    assert abs(row["shift"] - shift) < 5 * row["shift_error"] < 0.3 * abs(shift)
    change = np.log(after.std() / before.std()) / step
    assert abs(row["sd_change"] - change) < 5 * row["sd_change_error"]
    assert (row["which"], row["matters"]) == ("coefficients", "yes")


def test_arviz_gives_the_same_from_the_export():
    fit, az = conjugate()[0], load_arviz()
    data, table = fit.to_arviz(), fit.prior_sensitivity()
    assert set(data["log_prior"].data_vars) == {"coefficients", "sigma", "sd_subject"}
    for name in ("prior", "likelihood"):
        if az.__version__.startswith("0."):
            found = az.psens(data, var_names=["treatment_effect"], component=name)
        else:
            found = az.psense(data, var_names=["treatment_effect"], group=name)["treatment_effect"]
        np.testing.assert_allclose(table[name], found, rtol=0.01)


def test_the_saved_fit_has_the_log_prior(tmp_path):
    fit = conjugate()[0]
    fit.save(tmp_path / "fit.nc")
    saved = load_arviz().from_netcdf(tmp_path / "fit.nc")["log_prior"]["coefficients"]
    expected = stats.norm.logpdf(fit.by_chain(fit.draws["beta"][:, 1]), scale=PRIOR_SD)
    np.testing.assert_allclose(np.diff(saved), np.diff(expected), atol=1e-8)
    pd.testing.assert_frame_equal(sm.load(tmp_path).prior_sensitivity(), fit.prior_sensitivity())


def test_a_tight_prior_is_warned_of_with_a_line_that_mends_it():
    fit = conjugate()[0]
    (text,) = [text for text in fit.warnings if "depends on the prior" in text]
    assert "The effect (tx - uc) at month 2" in text
    assert "arm[T.tx] is normal(0, 0.25)" in text
    assert text.startswith(fit.prior_sensitivity().attrs["summary"])
    line = tomllib.loads(re.search(r"such as (.*) in \[model\]", text)[1])
    mended = fit.model.replace(**line).fit(**trials.RUN | {"draws": 1500})
    assert mended.checks().loc["priors", "result"] == "passed"
    assert "depends little on the priors" in mended.prior_sensitivity().attrs["summary"]


def in_clinics(count, **prior):
    clinic = np.repeat(np.arange(count), 20)
    y = np.random.default_rng(0).normal(size=len(clinic))
    y += 0.5 * (clinic // 2 % 2) - pd.Series(y).groupby(clinic).transform("mean")
    data = pd.DataFrame({"id": range(len(y)), "clinic": clinic, "month": 6, "y": y})
    data["arm"] = np.where(clinic % 2, "tx", "uc")
    return trials.fit("y ~ arm", data, sm.Session("clinic", **prior), run=LONG)


def test_the_prior_of_the_clinics_sd_matters_with_four_and_not_with_twenty():
    few = in_clinics(4, sd="half_normal(0.5)")
    rows = few.prior_sensitivity(by_prior=True).set_index("which")
    assert rows["matters"].to_dict() == {"sd[clinic]": "yes", "coefficients": "no", "sigma": "no"}
    assert trials.warned(few, 'sd = "half_normal(2)" in the [[session]] of clinic')
    assert in_clinics(20).checks().loc["priors", "result"] == "passed"


def test_a_wide_interval_is_blamed_on_the_clinics_prior_only_if_they_divide_the_arms():
    data = trials.long(48, [6]).assign(y=np.random.default_rng(0).normal(size=48))
    for clinic, blamed in ((data["id"] % 6, True), (data["id"] // 8, False)):
        fit = trials.fit("y ~ arm", data.assign(clinic=clinic), sm.Session("clinic"))
        assert ("its prior decides" in of_wrong_errors(Evidence(fit), too_narrow=False)) == blamed


def autoregression(rng, rho, shape=(2, 1000)):
    values = rng.normal(size=shape)
    for i in range(1, shape[1]):
        values[:, i] = rho * values[:, i - 1] + np.sqrt(1 - rho**2) * values[:, i]
    return values


def test_noise_alone_is_not_taken_for_dependence():
    """Slow chains, and a log prior that varies much but has nothing to do with the effect."""
    rng = np.random.default_rng(0)
    responses = [
        Quantity(autoregression(rng, 0.8)).response(Scaled(4 * autoregression(rng, 0.8)))
        for _ in range(60)
    ]
    assert sum(response.size > 1 for response in responses) > 20
    assert sum(response.matters == "yes" for response in responses) <= 1
    z = [response.shift / response.shift_error for response in responses]
    assert 0.65 < np.std(z) < 1.5


def with_draws(fit, **changes):
    return sm.Fit(
        fit.design, fit.draws | changes, fit.statistics, fit.code, fit.stan_data, fit.info
    )


def test_too_few_effective_draws_leave_it_unclear():
    fit = conjugate()[0]
    stuck = with_draws(fit, beta=np.repeat(fit.draws["beta"][::200], 200, axis=0))
    table = stuck.prior_sensitivity()
    assert set(table["matters"]) == {"unclear"}
    assert "too few effective draws" in table.attrs["summary"]
    assert "too few effective draws" in stuck.checks().loc["priors", "reason"]


def test_weights_with_a_heavy_tail_are_not_trusted():
    fit = conjugate()[0]
    tail = np.random.default_rng(0).exponential(150, len(fit.draws["beta"]))
    table = with_draws(fit, log_likelihood=tail[:, None]).prior_sensitivity()
    assert (table["pareto_k"] > 0.7).all()
    assert "cannot be trusted" in table.attrs["summary"]


def test_the_rows_are_those_of_the_effects_and_a_fixed_effect_has_no_figures():
    data = trials.long(40, [0, 1, 2])
    data["y"], data["sex"] = np.random.default_rng(0).normal(size=120), data["id"] // 2 % 2
    fit = trials.fit(
        "y ~ sex + month + arm:month + arm:month:sex", data, by="sex", priors="paddock"
    )
    table, keys = fit.prior_sensitivity(), ["contrast", "time", "scale", "sex"]
    effects = fit.effects()
    pd.testing.assert_frame_equal(table[keys], effects[keys])
    assert table["prior"].isna().tolist() == (effects["sd"] < 1e-9).tolist()
    assert table["prior"].isna().any()


def test_the_bootstrap_and_an_edited_program_are_refused():
    data = trials.long(20, [0, 1])
    data["y"] = np.random.default_rng(0).uniform(size=40)
    fit = conjugate()[0]
    info = fit.info | {"edited": True}
    edited = sm.Fit(fit.design, fit.draws, fit.statistics, fit.code, fit.stan_data, info)
    bootstrap = trials.fit("y ~ arm", data, family="fractional")
    for refused, words in ((bootstrap, "bootstrap"), (edited, "edited")):
        with pytest.raises(sm.InputError, match=words):
            refused.prior_sensitivity()
        assert words in refused.checks().loc["priors", "reason"]
        assert not hasattr(refused.to_arviz(), "log_prior")


def test_a_carried_prior_is_reported_and_not_warned_of():
    data = trials.long(80, [1])
    data["y"], data["study"] = np.random.default_rng(0).normal(size=80), 1 + data["id"] // 60
    staged = trials.model("y ~ arm", sm.Stages("study", pooling="carry")).fit(
        data, **trials.RUN | {"draws": 1500}
    )
    with pytest.raises(sm.InputError, match=r"\[stages\]"):
        staged.prior_sensitivity()
    last = staged.fits["2"]
    assert "depends on the prior from earlier studies" in last.prior_sensitivity().attrs["summary"]
    assert not trials.warned(staged, "depends on the prior")


@pytest.mark.parametrize("name", ["v1_simulated_ddp", "v2_simulated_two_part"])
def test_a_fit_from_an_earlier_release_has_it(name):
    fit = sm.load(Path(__file__).parents[1] / "saved" / f"{name}.nc")
    table = fit.prior_sensitivity()
    assert len(table) == len(fit.effects())
    assert (table.iloc[-1][["prior", "likelihood"]] > 0).all()
