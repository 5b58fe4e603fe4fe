"""Subject effects that large counts pin down, against SciPy and numerical integration."""

import numpy as np
import pandas as pd
import pytest
from points import some_draws
from scipy import special, stats

import stanmm as sm
from stanmm.engines import Embedded, Request
from stanmm.model.design import Design

FLAT = {"Intercept": "flat", "week": "flat"}


def visits(subjects, mean=300, slopes=0.1):
    """Simulated. One subject has no outcomes, and one has no events."""
    rng = np.random.default_rng(0)
    subject, week = np.indices((subjects, 3)).reshape(2, -1)
    level, slope = rng.normal(0, [[0.5], [slopes]], (2, subjects))[:, subject]
    days = rng.uniform(0.5, 2, len(week)) * np.where(subject == 2, 1e-4, 1)
    y = rng.poisson(mean * days * np.exp(level + slope * week)) * (subject != 2)
    rows = {"id": subject, "week": week, "arm": np.where(subject % 2, "b", "a"), "days": days}
    return pd.DataFrame(rows | {"tries": 9000, "y": np.where(subject == 1, np.nan, y)})


def model(rows, *terms, family="poisson", formula="y ~ week", coefficients=FLAT):
    settings = {"trials": "tries"} if family == "binomial" else {"exposure": "days"}
    settings |= {"subject": "id", "time": "week", "arm": "arm", "file": rows}
    return sm.Model(formula, *terms, family=family, coefficients=coefficients, **settings)


def log_density(family, rows, draw):
    """Of the parameters with subject_z, on Stan's scale and up to a constant."""
    sd, rho, z = draw["subject_sd"], draw["subject_corr"][1, 0], draw["subject_z"]
    own = (draw["beta"] + z @ (sd[:, None] * draw["subject_corr"]).T)[rows["id"]]
    eta = own[:, 0] + own[:, 1] * rows["week"]
    total = (stats.halfnorm.logpdf(sd) + np.log(sd)).sum() + 2 * np.log1p(-(rho**2))
    total += stats.norm.logpdf(z).sum()
    if family == "binomial":
        return total + stats.binom.logpmf(rows["y"], rows["tries"], special.expit(eta)).sum()
    mean = rows["days"] * np.exp(eta)
    if family == "poisson":
        return total + stats.poisson.logpmf(rows["y"], mean).sum()
    shape = draw["shape"]
    total += stats.norm.logpdf(np.log(shape), 2, 2)
    return total + stats.nbinom.logpmf(rows["y"], shape, shape / (shape + mean)).sum()


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_the_density_equals_scipy_with_a_numerical_jacobian(family):
    rows = visits(8)
    given = model(rows, sm.SubjectEffects("1 + week", sd="half_normal(1)"), family=family)
    draws, densities = some_draws(Design(given.loaded()), "embedded", count=3)
    engine, expected = Embedded(given.stan_code(), given.stan_data()), []
    names = {"beta_raw", "shape", "subject_sd", "subject_corr"} & set(draws[0])
    for draw in draws:
        # subject_z is linear in subject_raw, so unit changes give the Jacobian.
        units = np.eye(17, 16).reshape(17, 8, 2)
        starts = [{n: draw[n] for n in names} | {"subject_raw": unit} for unit in units]
        request = Request(1, 17, 0, 1, 1, max_depth=1, starts=starts, step_size=1e-12)
        z = engine.sample(request).draws["subject_z"].reshape(17, 16)
        jacobian = np.linalg.slogdet(z[:-1] - z[-1]).logabsdet
        expected.append(log_density(family, rows.dropna(), draw) + jacobian)
    assert np.ptp(densities - expected) < 1e-5 < 0.01 < np.ptp(densities)


def test_the_posterior_equals_that_of_numerical_integration():
    rows = visits(30, slopes=0)
    effects, flat = sm.SubjectEffects(sd="half_normal(1)"), {"Intercept": "flat"}
    fit = model(rows, effects, formula="y ~ 1", coefficients=flat).fit(
        seed=1, draws=500, cores=1, engine="embedded", progress=False
    )
    assert fit.summary()["ess_bulk"].min() > 400
    # A subject's total is sufficient for their log rate, which is summed over a fine grid.
    totals = rows.dropna().groupby("id")[["y", "days"]].sum().to_numpy().T[..., None]
    rate, mean, sd = np.linspace(2, 9, 1500), np.linspace(5, 6.5, 40), np.linspace(0.15, 1.1, 40)
    given_rate = stats.poisson.pmf(totals[0], totals[1] * np.exp(rate))
    prior = stats.norm.pdf(rate, mean[:, None, None], sd[:, None])
    log_weight = np.log(prior @ given_rate.T).sum(axis=2) + stats.halfnorm.logpdf(sd)
    weight = special.softmax(log_weight)
    for name, grid, margin in ("beta", mean, weight.sum(1)), ("subject_sd", sd, weight.sum(0)):
        centre = margin @ grid
        spread = np.sqrt(margin @ (grid - centre) ** 2)
        assert fit.draws[name].mean() == pytest.approx(centre, abs=0.2 * spread)
        assert fit.draws[name].std() == pytest.approx(spread, rel=0.15)
    own = fit.draws["beta"] + fit.draws["subject_effect"][:, 3:, 0]
    np.testing.assert_allclose(own.mean(axis=0), np.log(np.divide(*totals[:, 2:, 0])), atol=0.02)


def test_small_counts_and_clusters_keep_their_cheaper_program():
    normal, clusters = sm.SubjectEffects(), sm.SubjectEffects("1", "dp")
    assert "subject_raw" in model(visits(8), normal).stan_code()
    assert "subject_raw" not in model(visits(8, mean=1), normal).stan_code()
    assert "subject_raw" not in model(visits(8), clusters).stan_code()
