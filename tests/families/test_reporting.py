"""What a fit of counts, lognormal outcomes or ordered scores gives."""

import numpy as np
import oracle
import pandas as pd
import pytest
import small
from scipy import special, stats

import stanmm as sm
from stanmm.errors import InputError
from stanmm.likelihood.explicit import Explicit
from stanmm.likelihood.quadrature import integrated
from stanmm.posterior.predict import draw_prior
from stanmm.report.page import report_html

FAMILIES = ["poisson", "negative_binomial", "lognormal", "ordinal"]
RUN = small.QUICK | {"cores": 1, "warmup": 60, "draws": 40, "max_depth": 5}
pytestmark = pytest.mark.filterwarnings("ignore::stanmm.errors.FitWarning")


def fit_of(family, *terms, plain=False, visits=small.VISITS, **run):
    settings = {"exposure": "days"} if small.COLUMNS[family] == "fits" else {}
    model = small.model(*terms, family=family, file=visits, **settings)
    return model.fit(code=model.stan_code(plain=True) if plain else None, **RUN | run)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_deviance_and_the_replicates_are_those_of_the_family(family):
    fit = fit_of(family)
    rows = np.arange(len(oracle.ROWS))
    each = [{name: v[d] for name, v in fit.draws.items()} for d in range(80)]
    densities = [
        oracle.given_effects(fit.design, d, oracle.fixed_effects(fit.design, d)[1], rows)
        for d in each
    ]
    assert fit.criteria()["dbar"] == pytest.approx(-2 * np.mean(densities))
    n = 20_000
    same = {name: np.repeat(v[:1], n, axis=0) for name, v in fit.draws.items()}
    one = sm.Fit(fit.design, same, {}, "", {}, {})
    drawn = one.predict(oracle.ROWS[:3], summary=False, draws=n).to_numpy()
    expected = one.predict(oracle.ROWS[:3], kind="mean")["mean"].to_numpy()
    assert (abs(drawn.mean(axis=1) - expected) < 4.5 * drawn.std(axis=1) / n**0.5).all()
    if family != "lognormal":
        eta = oracle.fixed_effects(fit.design, each[0])[1][""][:3]
        zero = np.exp(oracle.outcome_density(fit.design, np.zeros(3), eta, rows[:3], each[0]))
        np.testing.assert_allclose((drawn == 0).mean(axis=1), zero, atol=4.5 * 0.5 / n**0.5)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_plain_fit_with_clusters_and_an_unseen_subject_is_whole(family, tmp_path):
    column = small.COLUMNS[family]
    visits = small.VISITS.assign(**{column: small.VISITS[column].mask(small.VISITS["id"] == 5)})
    fit = fit_of(family, small.dp(), small.membership(), plain=True, visits=visits)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sm.load(tmp_path).effects(), fit.effects())
    assert np.isfinite(fit.criteria()[["dbar", "elpd_loo"]]).all()
    assert np.isfinite(fit.predictive_check(prior=True)["median"]).all()


@pytest.mark.parametrize(
    ("family", "words"), [("negative_binomial", "per unit of days"), ("ordinal", "cutpoint[0|1]")]
)
def test_the_report(family, words):
    page = report_html(fit_of(family, sm.SubjectEffects()), data=True)
    assert words in page
    assert page.count("data:image/png") == 3


def test_margins_are_per_unit_of_exposure_and_predictions_are_counts():
    run = {"warmup": 150, "draws": 500, "max_depth": 10}
    fit = fit_of("poisson", **run)
    weekly = fit_of("poisson", visits=small.VISITS.assign(days=small.VISITS["days"] / 7), **run)
    np.testing.assert_allclose(weekly.margins()["mean"], 7 * fit.margins()["mean"], rtol=0.15)
    rows = oracle.ROWS[:2]
    once, twice = (fit.predict(rows.assign(days=d), kind="mean")["mean"] for d in (1, 2))
    np.testing.assert_allclose(twice, 2 * once)
    with pytest.raises(InputError, match="days is negative"):
        fit.predict(rows.assign(days=-1))


def test_cutpoints_give_the_probabilities_of_recoded_labels():
    words = {-1: "none", 0: "mild", 1: "bad", 2: "awful"}
    visits = small.VISITS.assign(grade=small.VISITS["grade"].map(words))
    recode = {"grade": {word: str(score) for score, word in words.items()}}
    model = sm.Model("grade ~ time", subject="id", time="time", family="ordinal", recode=recode)
    fit = model.fit(visits, **RUN)
    names = ["cutpoint[-1|0]", "cutpoint[0|1]", "cutpoint[1|2]"]
    assert list(fit.summary().index) == ["time", *names]
    below = [special.expit(fit.quantities[n] - 2 * fit.quantities["time"]).mean() for n in names]
    table = fit.margins([2]).set_index("scale")
    np.testing.assert_allclose(table["mean"].drop("mean").cumsum(), [*below, 1])


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "ordinal"])
def test_quadrature_finds_subjects_far_from_the_mean(family):
    visits = small.VISITS.assign(fits=2 + small.VISITS["fits"] * 50 * (small.VISITS["id"] % 3))
    design = small.Design(small.model(family=family).loaded(visits))
    trial, (part,) = design.trial, design.parts
    draws = draw_prior(design, 1, np.random.default_rng(0))
    eta, grid = np.full((1, len(trial.y)), 9.0), np.linspace(-25, 25, 50_001)
    moments = np.zeros((1, len(trial.subjects), 1)), np.full((1, 1, 1, 1), 9.0)
    ours = integrated(Explicit(design), eta, np.ones((len(trial.y), 1)), *moments, draws)
    terms = trial.by_subject(part.log_kernel(eta + grid[:, None, None], draws))
    weights = stats.norm.logpdf(grid, scale=3) + np.log(grid[1] - grid[0])
    np.testing.assert_allclose(ours, special.logsumexp(terms.T + weights, axis=2).T, atol=0.02)
