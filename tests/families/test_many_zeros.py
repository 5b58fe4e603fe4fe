"""Hurdle and zero-inflated counts, the beta-binomial and the Student t, by other routes."""

from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
import small
from points import some_draws
from scipy import optimize, special, stats

import stanmm as sm
from stanmm.likelihood.latent import Latent
from stanmm.posterior.predict import Predictor

CASES = Path(__file__).parents[1] / "cases" / "effects"
ROWS = 40_000


@pytest.mark.parametrize("family", small.MANY_ZEROS)
@pytest.mark.parametrize("mean", [0.02, 1.5, 30])
def test_simulated_counts_have_scipys_distribution(family, mean):
    design, rng = small.design(family=family), np.random.default_rng(0)
    eta = {"positive": np.full((1, ROWS), 0.4), "amount": np.full((1, ROWS), np.log(mean / 2))}
    drawn = design.family.simulate(eta, {"shape": np.array([1.3])}, np.full(ROWS, 2.0), rng)[0]
    count, chance, values = (
        oracle.count_of(design, {"shape": 1.3}, mean),
        special.expit(0.4),
        np.arange(80),
    )
    above = chance * count.sf(values) / (count.sf(0) if family.startswith("hurdle") else 1)
    assert np.abs((drawn[:, None] > values).mean(axis=0) - above).max() < 2.2 / ROWS**0.5


@pytest.mark.parametrize("family", ["hurdle_negative_binomial", "zero_inflated_poisson"])
def test_both_parts_effects_are_integrated_out(family):
    design = small.design(sm.SubjectEffects(), family=family, exposure="days")
    draw = some_draws(design, "embedded", count=1)[0][0]
    draw |= {"subject_sd": np.array([0.7, 1.5]), "shape": np.array(3.0)}
    draw |= {"subject_corr": np.linalg.cholesky([[1, 0.5], [0.5, 1]])}
    draw |= {name: np.array([0.5, 0, 0.1, 0, -0.1]) for name in ("beta_positive", "beta_amount")}
    batch = {name: np.asarray(value)[None] for name, value in draw.items()}
    ours = Latent(design, np.random.default_rng(0)).draw(batch)["log_likelihood"][0]
    axis = np.linspace(-6, 6, 81)
    grid = np.stack(np.meshgrid(axis, axis), axis=2).reshape(-1, 2)
    effects = grid @ np.linalg.cholesky(oracle.covariance(design.effects.scale, draw)).T
    eta, prior = oracle.shared_terms(design, draw)[1], stats.norm.logpdf(grid).sum(axis=1)
    for j, value in enumerate(ours):
        rows = np.flatnonzero(design.trial.subject == j)
        own = {
            name: eta[name][rows] + effects[:, [c]] for c, name in enumerate(["amount", "positive"])
        }
        terms = oracle.many_zeros_density(design, draw, own, rows).sum(axis=1) + prior
        assert value == pytest.approx(special.logsumexp(terms) + 2 * np.log(0.15), abs=0.01)


@pytest.mark.parametrize("family", ["hurdle_poisson", "zero_inflated_negative_binomial"])
def test_the_deviance_and_the_expected_counts_are_scipys(family):
    model = small.model(sm.SubjectEffects(), family=family, exposure="days")
    fit = model.fit(small.VISITS, **small.QUICK | {"warmup": 40, "draws": 10})
    design, rows, deviance, expected = fit.design, np.arange(len(oracle.ROWS)), [], []
    for d in range(20):
        effect = fit.draws["subject_effect"][d, design.trial.subject]
        eta = {
            name: design.fixed[1 - c].X @ fit.draws[f"beta_{name}"][d] + effect[:, c]
            for c, name in enumerate(["amount", "positive"])
        }
        draw = {name: values[d] for name, values in fit.draws.items()}
        deviance.append(-2 * oracle.many_zeros_density(design, draw, eta, rows).sum())
        count = oracle.count_of(design, draw, oracle.ROWS["days"] * np.exp(eta["amount"]))
        mean = count.mean() / (count.sf(0) if family.startswith("hurdle") else 1)
        expected.append(special.expit(eta["positive"]) * mean)
    assert fit.criteria()["dbar"] == pytest.approx(np.mean(deviance), rel=1e-5)
    ours = Predictor(design, design.trial.frame, np.random.default_rng(0))(fit.draws, "mean")
    np.testing.assert_allclose(ours, expected, rtol=1e-4)


def test_abstainers_are_warned_of_and_the_advice_lands_on_the_direct_estimate(tmp_path):
    model = sm.Model.from_toml(CASES / "zero_inflated_counts" / "model.toml")
    assert 'family = "hurdle_negative_binomial"' in " ".join(model.fit(**small.QUICK).warnings)
    fit = model.replace(family="hurdle_negative_binomial").fit(**small.QUICK)
    last = fit.effects(scale="mean").iloc[-1]
    assert abs(last["mean"] - last["direct"]) < 0.5 * last["direct_se"]
    assert last["sd"] == pytest.approx(last["direct_se"], rel=0.25)
    assert not [text for text in fit.warnings if "Likely cause" in text]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sm.load(tmp_path / "fit.nc").effects(), fit.effects())


def test_gross_outliers_hardly_move_a_student_t_fit():
    """4% of the outcomes are ten times too large. The reference is maximum likelihood."""
    rng, arm = np.random.default_rng(0), np.repeat([0, 1], 150)
    clean = 300 - 40 * arm + 25 * rng.normal(size=300)
    rows = pd.DataFrame({"id": range(300), "arm": arm, "y": clean})
    rows.loc[:11, "y"] *= 10
    fit = sm.Model("y ~ arm", subject="id", arm="arm", family="student_t").fit(rows, **small.QUICK)
    found, error = fit.effects().iloc[0], 25 * (2 / 150) ** 0.5
    assert found["direct"] < -200
    best = optimize.minimize(
        lambda x: -stats.t.logpdf(rows["y"], np.exp(x[0]), x[1] + x[2] * arm, np.exp(x[3])).sum(),
        [1, 300, -40, 3],
    )
    assert found["mean"] == pytest.approx(best.x[2], abs=0.4 * error)
    assert error * 0.8 < found["sd"] < error * 1.4 and fit.summary().loc["df", "mean"] < 3


@pytest.mark.parametrize(
    ("y", "settings", "message"),
    [
        ([1, 2, 3, 4], {"family": "hurdle_poisson"}, 'no count is zero. Use family = "poisson"'),
        ([0, 1, 1, 0], {"family": "zero_inflated_poisson"}, "every count is 0 or 1"),
        ([0, 2, 0, 3], {"family": "hurdle_poisson"}, "arm 'a' has only zeros"),
        ([0, 2.5, 1, 3], {"family": "hurdle_poisson"}, "row 2.*a whole number"),
        ([0, 1, 1, 0], {"family": "beta_binomial", "trials": 1}, "One trial a row"),
        ([0, 2, 1, 3], {"family": "student_t", "df": "normal(4, 1)"}, "df = .* is not a prior"),
        ([0, 2, 1, 3], {"df": "gamma(2, 0.1)"}, "df is a setting of family = 'student_t'"),
    ],
)
def test_refusals(y, settings, message):
    rows = pd.DataFrame({"id": range(4), "arm": list("abab"), "y": y})
    with pytest.raises(sm.InputError, match=message):
        sm.Model("y ~ arm", subject="id", arm="arm", **settings).check(rows)


def test_the_beta_binomial_agrees_with_glmmtmb_on_the_headache_trial(real_data):
    rows = pd.read_csv(real_data / "headache" / "raw_data.csv").dropna(subset="pk5")
    rows = rows[["id", "group", "f1"]].assign(days=rows["f5"].round())
    model = sm.Model(
        "days ~ group + f1", subject="id", arm="group", family="beta_binomial", trials=28
    )
    found = model.fit(rows, **small.QUICK | {"draws": 500}).summary()
    assert found.loc["group[T.1]", "mean"] == pytest.approx(-0.279, abs=0.025)
    assert found.loc["group[T.1]", "sd"] == pytest.approx(0.104, rel=0.15)
    assert found.loc["precision", "mean"] == pytest.approx(5.93, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "slope", "error", "shape", "sd"),
    [("zero_inflated", -0.157, 0.045, 2.76, 0.945), ("hurdle", -0.116, 0.044, 2.84, 0.811)],
)
def test_alcohol_problems_agree_with_glmmtmb(kind, slope, error, shape, sd, real_data):
    rows = pd.read_csv(real_data / "alcohol_problems.csv").eval("year = time / 12")
    model = sm.Model(
        "rapi ~ gender * year",
        sm.SubjectEffects(part="amount"),
        subject="id",
        time="year",
        family=f"{kind}_negative_binomial",
    )
    fit = model.fit(rows, seed=1, progress=False)
    found = fit.summary()
    women = found.filter(regex=r"amount.gender.*:year", axis=0).iloc[0]
    assert women["mean"] == pytest.approx(slope, abs=0.25 * error)
    assert women["sd"] == pytest.approx(error, rel=0.12)
    assert found.loc["shape", "mean"] == pytest.approx(shape, rel=0.03)
    assert found.loc["sd[subject:amount.Intercept]", "mean"] == pytest.approx(sd, rel=0.03)
    assert found["r_hat"].max() < 1.02 and found["ess_bulk"].min() > 400


def test_ordinal_grades_keep_their_names(tmp_path):
    names = ["none", "mild", "moderate", "severe"]
    rows = small.VISITS.assign(grade=small.VISITS["grade"].map(dict(enumerate(names, -1))))
    model = small.model(family="ordinal", categories={"grade": names})
    model.fit(rows, **small.QUICK | {"warmup": 40, "draws": 20}).save(tmp_path / "fit.nc")
    fit = sm.load(tmp_path / "fit.nc")
    assert "grade is moderate" in fit.effects(scale="probability[3]")["estimand"].iloc[0]
    assert {f"probability[{name}]" for name in names} < set(sm.plot.profiles(fit).data["scale"])
