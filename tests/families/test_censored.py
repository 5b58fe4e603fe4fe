"""Censored outcomes, against SciPy's multivariate normal and a Tobit fit by maximum likelihood."""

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
from stanmm.model.design import Design

CASE = Path(__file__).parents[1] / "cases" / "effects" / "detection_limit"
LOWER, UPPER = 8.5, 12.5
CLIPPED = small.VISITS.assign(y=small.VISITS["y"].clip(LOWER, UPPER))
Y = oracle.ROWS["y"].clip(LOWER, UPPER).to_numpy()
SIDE = 1 * (Y == UPPER) - (Y == LOWER)


def dense(mean, covariance, rows):
    """The density of a subject's exact outcomes, times the chance of their censored ones."""
    exact, side, left = SIDE[rows] == 0, SIDE[rows], Y[rows] - mean
    total, given = 0.0, covariance[np.ix_(~exact, ~exact)]
    centre = np.zeros(len(given))
    if exact.any():
        own, cross = covariance[np.ix_(exact, exact)], covariance[np.ix_(~exact, exact)]
        total = stats.multivariate_normal.logpdf(left[exact], cov=own)
        centre = cross @ np.linalg.solve(own, left[exact])
        given = given - cross @ np.linalg.solve(own, cross.T)
    if exact.all():
        return total
    sign = -side[~exact]
    normal = stats.multivariate_normal(sign * centre, given * np.outer(sign, sign), seed=0)
    return total + np.log(normal.cdf(sign * left[~exact]) + 1e-300)


@pytest.mark.parametrize(
    "terms",
    [[small.normal(), sm.Brownian()], [sm.SubjectEffects(), sm.Residual("ar1")], [small.dp()]],
    ids=["path", "ar1", "dp"],
)
def test_a_subjects_likelihood_integrates_over_the_censored_values(terms):
    design = Design(small.model(*terms, censored={"lower": LOWER, "upper": UPPER}).loaded(CLIPPED))
    (part,), draw = design.parts, some_draws(design, "embedded", count=1)[0][0]
    draw |= {"beta": np.array([10, 0.3, -0.1, 0.01, 0.1]), "sigma": 0 * draw["sigma"] + 1.5}
    draw |= {"subject_sd": np.array([1.5, 0.2])[: len(draw["subject_sd"])]}
    draw |= {"path_sd": np.array(0.5)} if design.paths else {}
    batch = {name: np.asarray(value)[None] for name, value in draw.items()}
    ours = Latent(design, np.random.default_rng(0)).draw(batch)["log_likelihood"][0]
    mean, Z = design.fixed[0].X @ draw["beta"], design.effects.columns.values
    assert design.trial.by_subject(np.abs(SIDE)).max() > 2
    for j, value in enumerate(ours):
        rows, arm = np.flatnonzero(design.trial.subject == j), design.trial.arm[j]
        V = 1.5**2 * np.eye(len(rows))
        if design.residuals:
            V = design.residuals.covariance_at(batch, arm, oracle.TIME[rows])[0]
        V = V + oracle.latent_covariance(design, draw, part, part, rows)
        log_weights, atoms = np.zeros(1), np.zeros((1, Z.shape[1]))
        if design.clusters:
            log_weights = draw["arm_log_weight"][arm]
            atoms = draw["atom"] - np.exp(log_weights) @ draw["atom"]
        each = [dense(mean[rows] + Z[rows] @ atom, V, rows) for atom in atoms]
        simulated = np.abs(SIDE[rows]).sum() > 1
        assert value == pytest.approx(
            special.logsumexp(log_weights + each), abs=0.06 if simulated else 1e-4
        )


def tobit(rows):
    """The arm's coefficient and its standard error, by maximum likelihood at the last visit."""
    rows = rows[rows["week"] == 8]
    below, y = rows["conc"] == "<20", np.log(rows["conc"].str.lstrip("<").astype(float))
    X = np.column_stack([y**0, np.log(rows["base"]) - 6, rows["arm"] == "drug"])

    def loss(values):
        normal = stats.norm(X @ values[:3], np.exp(values[3]))
        return -np.where(below, normal.logcdf(y), normal.logpdf(y)).sum()

    best = optimize.minimize(loss, [4, 1, 0, 0])
    return best.x[2], best.hess_inv[2, 2] ** 0.5, best.fun


@pytest.fixture(scope="module")
def case():
    return sm.Model.from_toml(CASE / "model.toml").replace(missing=None, censored=True)


def test_the_case_agrees_with_survreg_and_says_what_its_means_are(case, tmp_path):
    """survreg gives -1.56 (0.16) at week 8."""
    fit = case.fit(**small.QUICK | {"draws": 400})
    last = fit.effects().iloc[-1]
    assert last["mean"] == pytest.approx(-1.56, abs=0.08)
    assert last["sd"] == pytest.approx(0.16, rel=0.25)
    assert "mean of uncensored log(conc)" in last["estimand"] and np.isnan(last["direct"])
    assert "were censored" in fit.checks().to_string()
    assert not [text for text in fit.warnings if "Likely cause" in text]
    fit.write(tmp_path)
    pd.testing.assert_frame_equal(sm.load(tmp_path).effects(), fit.effects())
    pd.testing.assert_series_equal(sm.load(tmp_path).criteria(), fit.criteria())
    with pytest.raises(sm.InputError, match="censoring shrinks"):
        fit.effects(measure="standardised")


def test_one_visit_of_a_lognormal_outcome_is_the_tobit_model():
    rows = pd.read_csv(CASE / "data.csv", dtype={"conc": str}).query("week == 8")
    estimate, error, loss = tobit(rows)
    settings = {"subject": "id", "arm": "arm", "reference": "placebo", "censored": True}
    model = sm.Model("conc ~ log(base) + arm", family="lognormal", **settings)
    fit = model.fit(rows, **small.QUICK | {"draws": 500})
    found = fit.summary().loc["arm[T.drug]"]
    assert found["mean"] == pytest.approx(estimate, abs=0.3 * error)
    assert found["sd"] == pytest.approx(error, rel=0.2)
    jacobian = np.log(pd.to_numeric(rows["conc"], errors="coerce")).sum()
    assert fit.criteria()["dbar"] == pytest.approx(2 * (loss + jacobian) + 4, abs=1.5)
    assert fit.criteria()["elpd_loo"] == pytest.approx(-loss - jacobian - 4, abs=1.5)


def trial_of(cells, formula="y ~ 1", **settings):
    rows = pd.DataFrame({"id": range(len(cells)), "y": cells})
    return Design(sm.Model(formula, subject="id", **settings).loaded(rows)).trial


def test_cells_and_stated_limits_mark_the_same_rows():
    cells = ["<2", "2", "3,5", "BLQ", "1", ">9", None, "7,25"]
    trial = trial_of(cells, censored={"lower": 1})
    assert trial.y.tolist() == [2, 2, 3.5, 1, 1, 9, 7.25]
    assert trial.censored.tolist() == [-1, 0, 0, -1, -1, 1, 0]
    assert trial.recorded(np.zeros(7)).tolist() == [2, 1, 2, 1, 1, 2, 2]
    assert trial.recorded(np.full(7, 20)).tolist() == [9] * 7


@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        (["BLQ", 3, 4, 6], {"censored": True}, "row 1.*does not say where the limit is"),
        ([-1, 0, 4, 6], {"censored": {"lower": 0}}, "row 1.*below the lower limit of 0"),
        ([1, 2, 4, 70], {"censored": {"upper": 63}}, "row 4.*above the upper limit of 63"),
        ([1, 2, 4, 6], {"censored": {"floor": 1}}, "table of limits"),
        ([1, 2, 4, 6], {"censored": {"lower": 6, "upper": 1}}, "lower must be below upper"),
        (["<1", 2, 4, 6], {"censored": True, "formula": "I(-y) ~ 1"}, "outcome that rises"),
        ([1, 2, 4, 6], {"censored": True, "family": "poisson"}, "a setting of family"),
    ],
)
def test_refusals(cells, settings, message):
    with pytest.raises(sm.InputError, match=message):
        trial_of(cells, **settings)


def test_a_censored_lognormal_outcome_is_imputed_on_its_own_scale():
    rng = np.random.default_rng(0)
    true = rng.lognormal(4.5, 0.6, 200)
    rows = pd.DataFrame({"id": range(200), "y": true.clip(max=100)})
    model = sm.Model("y ~ 1", subject="id", family="lognormal", censored={"upper": 100})
    completed = model.fit(rows, **small.QUICK).impute(100)
    assert completed.query("imputed")["y"].mean() == pytest.approx(
        true[true > 100].mean(), rel=0.15
    )
    with pytest.raises(sm.InputError, match="cannot stretch a censored outcome"):
        stages = sm.Stages(study="study", ranges={"a": [0, 100]}, common_range=[0, 10])
        sm.Model("y ~ 1", stages, subject="id", censored={"upper": 100})
