"""Default fits of real data, against other tools and quadrature. See `make validate`."""

import functools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special

import stanmm as sm

pytestmark = pytest.mark.slow
AGAINST_GROWCURVES = [
    "lgm",
    "dp",
    "car",
    "car_modules",
    "iid",
    "grouped",
    "multivariate",
    "four_terms",
]


@pytest.fixture(scope="module")
def fit_of(real_data):
    specs = real_data.parent / "specs"
    if not specs.is_dir():
        pytest.skip("there is no specs folder beside STANMM_DATA")
    return functools.cache(
        lambda name: sm.Model.from_toml(specs / f"{name}.toml").fit(seed=1, progress=False)
    )


def main_quantities(fit):
    return pd.concat([fit.summary().loc[[*fit.coefficient_draws(), "sigma"]], fit.effects()])


@pytest.mark.parametrize("name", AGAINST_GROWCURVES)
def test_bright_agrees_with_growcurves(name, fit_of, real_data):
    fit = fit_of(f"bright_{name}")
    theirs = json.loads((real_data / "growcurves_results.json").read_text())[f"bright_{name}"]
    for row in fit.effects().itertuples():
        assert row.mean == pytest.approx(theirs["effects"][f"{row.time:g}"]["mean"], abs=0.3)
        assert row.sd == pytest.approx(theirs["effects"][f"{row.time:g}"]["sd"], rel=0.12)
    assert fit.summary().loc["sigma", "mean"] == pytest.approx(
        theirs["summary"]["sigma"]["mean"], abs=0.25
    )
    assert fit.criteria()["dbar"] == pytest.approx(theirs["dbar"], abs=40)
    assert fit.criteria()["neg_lpml"] == pytest.approx(theirs["neg_lpml"], abs=25)
    assert main_quantities(fit)["r_hat"].max() <= 1.02
    assert main_quantities(fit)["ess_bulk"].min() >= 300


@pytest.mark.parametrize("name", ["ddp", "multivariate_car"])
def test_the_other_bright_models_converge(name, fit_of):
    fit = fit_of(f"bright_{name}")
    assert main_quantities(fit)["r_hat"].max() <= 1.05
    assert fit.effects()["ess_bulk"].min() >= 400


def rand_maximum_likelihood(rows):
    """The two-part model by 40-point quadrature over the positive part's intercept."""
    X = np.column_stack(
        [np.ones(len(rows)), rows["plan"] != "free", rows[["year", "age", "female"]]]
    )
    summed = sparse.csr_array(
        (np.ones(len(rows)), (pd.factorize(rows["person"])[0], range(len(rows))))
    )
    positive, unit = (rows["spend"] > 0).to_numpy(), np.array([1, 1, 1, 0.1, 1])
    amount, count = (
        np.log(rows["spend"].where(positive, 1)).to_numpy(),
        (summed @ positive)[:, None],
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def deviance(theta):
        (sd, sd_amount, sigma), rho = np.exp(theta[10:13]), np.tanh(theta[13])
        odds = (X @ (unit * theta[:5]))[:, None] + sd * nodes
        residual = positive[:, None] * (
            (amount - X @ (unit * theta[5:10]))[:, None] - rho * sd_amount * nodes
        )
        v = sd_amount**2 * (1 - rho**2)
        square = summed @ residual**2 - v * (summed @ residual) ** 2 / (sigma**2 + count * v)
        terms = summed @ special.log_expit((2 * positive - 1)[:, None] * odds) - square / (
            2 * sigma**2
        )
        terms -= count * np.log(sigma) + np.log1p(count * v / sigma**2) / 2
        return -special.logsumexp(terms, b=weights, axis=1).sum()

    return optimize.minimize(deviance, np.r_[1, [0] * 4, 4, [0] * 8], tol=1e-3).x[:10] * np.tile(
        unit, 2
    )


def test_rand_spending_agrees_with_maximum_likelihood(fit_of, real_data):
    fit = fit_of("rand_hie_two_part")
    ours = fit.summary().iloc[:10]
    exact = rand_maximum_likelihood(pd.read_csv(real_data / "rand_hie_site1.csv"))
    assert (abs(ours["mean"] - exact) < 0.5 * ours["sd"]).all()
    assert main_quantities(fit)["r_hat"].max() <= 1.02


def test_the_respiratory_centres_pool_as_in_r(fit_of):
    row = (
        fit_of("respiratory_staged")
        .stages()
        .query("stage == 2 and study == 'pooled' and name == 'active'")
    )
    assert row["mean"].item() == pytest.approx(1.258, abs=0.15)
    assert row["sd"].item() == pytest.approx(0.332, rel=0.2)


@pytest.mark.parametrize("name", ["dp", "car"])
def test_default_priors_come_near_the_direct_estimates_on_bright(name, real_data):
    model = sm.Model.from_toml(real_data.parent / "specs" / f"bright_{name}.toml")
    effects = model.replace(priors="default").fit(seed=1, progress=False).effects()
    assert effects["mean"].tolist() == pytest.approx([-6.72, -5.91], abs=1.0)
