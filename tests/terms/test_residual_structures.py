"""Toeplitz and exponential correlations, correlations by arm and weights, against dense normals."""

import numpy as np
import pandas as pd
import pytest
from points import plain_draws, some_draws
from scipy import linalg, optimize, special, stats
from trials import RUN

import stanmm as sm
from stanmm.engines import Embedded
from stanmm.likelihood.latent import Latent
from stanmm.model.design import Design
from stanmm.posterior.predict import draw_prior

WEEKS, ARMS, BY_ARM = np.array([0, 1, 3, 6]), ["a", "b", "c"], {"correlation_by": ["arm"]}
SHORT = RUN | {"warmup": 60, "draws": 30}


def visits(subjects=24, jitter=0.0):
    """Simulated, in three arms, with missed visits and a subject who has no outcome."""
    rng, who = np.random.default_rng(0), np.repeat(range(subjects), 4)
    rows = pd.DataFrame({"id": who, "visit": np.arange(len(who)) % 4, "code": who % 3})
    rows["arm"], rows["w"] = np.take(ARMS, rows["code"]), rng.uniform(0.5, 4, len(who))
    rows["week"] = WEEKS[rows["visit"]] + jitter * rng.random(len(who))
    rows["y"] = rng.normal(size=(subjects, 4)).cumsum(axis=1).ravel()
    return rows.assign(y=rows["y"].mask((rng.random(len(who)) < 0.2) | (who == 3)))


def model(rows, *terms, **settings):
    layout = {"subject": "id", "time": "week", "arm": "arm", "file": rows}
    priors = {"coefficients": {"Intercept": "flat", "week": "flat"}}
    return sm.Model("y ~ week", *terms, residual_sd="half_normal(2)", **layout, **priors | settings)


def normal(formula="1"):
    return sm.SubjectEffects(formula, sd="half_normal(1)", correlated=False)


# The residuals, the powers of time that have subject effects, and how far times stray.
CASES = {
    "toeplitz": (sm.Residual("toeplitz"), [], 0),
    "toeplitz by arm": (sm.Residual("toeplitz", ["visit"], weights="w", **BY_ARM), [1], 0),
    "exponential": (sm.Residual("exponential", weights="w"), [0, 1], 3),
    "exponential by arm": (sm.Residual("exponential", ["visit"], **BY_ARM), [], 0.2),
    "ar1 by arm": (sm.Residual("ar1", **BY_ARM), [0], 0),
    "unstructured by arm": (sm.Residual("unstructured", weights="w", **BY_ARM), [], 0),
    "weights": (sm.Residual(weights="w"), [0], 3),
}


def case_of(name):
    term, powers, jitter = CASES[name]
    effects = {(0,): "1", (1,): "0 + week", (0, 1): "1 + week"}.get(tuple(powers))
    rows = visits(jitter=jitter)
    return term, powers, rows, model(rows, term, *([normal(effects)] if effects else []))


def toeplitz(partial):
    """Each lag's correlation is searched for, so that the precision matrix has that partial one."""
    lags = [1.0]
    for wanted in partial:
        slopes = np.linalg.solve(linalg.toeplitz(lags)[1:, 1:], lags[1:]) if lags[1:] else []
        middle, reach = np.dot(slopes, lags[:0:-1]), 1 - np.dot(slopes, lags[1:])

        def gap(x, wanted=wanted):
            precision = np.linalg.inv(linalg.toeplitz([*lags, x]))
            return -precision[0, -1] / precision[0, 0] - wanted

        ends = middle + reach * (1 - 1e-7) * np.array([-1, 1])
        lags.append(optimize.brentq(gap, *ends, xtol=1e-14))
    return linalg.toeplitz(lags)


def covariance(term, draw, own, everyone):
    """Of one subject's rows."""
    arm, visit, time = own["code"].iloc[0], own["visit"].to_numpy(), own["week"].to_numpy()
    value = next((draw[k] for k in draw if k[9:] in ("rho", "corr", "partial")), None)
    value = value[arm] if term.correlation_by else value
    lag = float(f"{everyone.dropna().groupby('id')['week'].diff().median():.3g}")
    R = {
        "independent": lambda: np.eye(len(own)),
        "ar1": lambda: value ** np.abs(visit[:, None] - visit),
        "exponential": lambda: value ** (np.abs(time[:, None] - time) / lag),
        "toeplitz": lambda: toeplitz(value)[np.ix_(visit, visit)],
        "unstructured": lambda: value[visit] @ value[visit].T,
    }[term.correlation]()
    sds = np.broadcast_to(draw["sigma"].reshape(3 if term.correlation_by else 1, -1), (3, 4))
    sd = sds[arm, visit] / np.sqrt(own["w"].to_numpy() if term.weights else 1)
    return R * np.outer(sd, sd)


def by_subject(term, powers, rows, draw, effects=None):
    """Each subject's log density, given their effects or else with those integrated out."""
    found = np.zeros(rows["id"].nunique())
    for i, own in rows.dropna().groupby("id"):
        week, matrix = own["week"].to_numpy(), covariance(term, draw, own, rows)
        mean, Z = draw["beta"][0] + draw["beta"][1] * week, week[:, None] ** np.array(powers)
        if effects is not None:
            mean = mean + Z @ effects[i]
        elif powers:
            matrix = matrix + Z * draw["subject_sd"] ** 2 @ Z.T
        found[i] = stats.multivariate_normal.logpdf(own["y"], mean, matrix)
    return found


def log_prior(term, draw):
    """On the sampler's scale, up to a constant."""
    total = (stats.halfnorm.logpdf(draw["sigma"], scale=2) + np.log(draw["sigma"])).sum()
    if "subject_sd" in draw:
        total += (stats.halfnorm.logpdf(draw["subject_sd"]) + np.log(draw["subject_sd"])).sum()
    if term.correlation == "exponential":
        return total + np.log(draw["residual_rho"] * (1 - draw["residual_rho"])).sum()
    for root in draw.get("residual_corr", []):
        for i, j in zip(*np.tril_indices(4, -1), strict=True):
            total += (2 - j / 2) * np.log1p(-(root[i, j] ** 2) / (1 - (root[i, :j] ** 2).sum()))
    return total + np.log1p(-(draw.get("residual_rho", draw.get("residual_partial", 0)) ** 2)).sum()


def stacked(draws):
    return {name: np.array([draw[name] for draw in draws]) for name in draws[0]}


@pytest.mark.parametrize("case", CASES)
def test_both_programs_equal_scipy(case):
    term, powers, rows, given = case_of(case)
    design = Design(given.loaded())
    draws, densities = some_draws(design, "embedded", count=3)
    each = [by_subject(term, powers, rows, draw) for draw in draws]
    gaps = densities - np.sum(each, axis=1) - [log_prior(term, draw) for draw in draws]
    assert np.ptp(gaps) < 1e-6 < 0.001 < np.ptp(densities)
    ours = Latent(design, np.random.default_rng(0)).draw(stacked(draws))["log_likelihood"]
    np.testing.assert_allclose(ours, each, atol=1e-7)

    draws, densities = plain_draws(design, "embedded")
    each = [by_subject(term, powers, rows, d, d.get("subject_effect")).sum() for d in draws]
    priors = [log_prior(term, d) - np.sum(d.get("subject_z", 0) ** 2) / 2 for d in draws]
    assert np.ptp(densities - each - priors) < 1e-6 < 0.001 < np.ptp(densities)
    np.testing.assert_allclose([draw["log_lik"].sum() for draw in draws], each)


@pytest.mark.parametrize("case", ["toeplitz by arm", "exponential", "weights"])
def test_clusters_are_summed_over(case):
    term, _, rows, _ = case_of(case)
    clusters = sm.SubjectEffects("1", "dp", atoms=3, weights="shared")
    design = Design(model(rows, term, clusters).loaded())
    draws = plain_draws(design, "embedded", count=1)[0]
    atoms, log_weight = draws[0]["cluster_effect"], draws[0]["log_weight"]
    each = [by_subject(term, [0], rows, draws[0], np.tile(atom, (24, 1))) for atom in atoms]
    expected = special.logsumexp(np.array(each) + log_weight[:, None], axis=0)
    np.testing.assert_allclose(draws[0]["log_lik"], expected, atol=1e-6)
    ours = Latent(design, np.random.default_rng(0)).draw(stacked(draws))["log_likelihood"]
    np.testing.assert_allclose(ours[0], expected, atol=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_new_residuals_have_the_dense_conditional_distribution(case):
    """Missed visits are drawn given the outcomes, and a new subject's from their covariance."""
    term, _, rows, given = case_of(case)
    design, rng, n = Design(given.loaded()), np.random.default_rng(0), 4000
    residuals, every = design.residuals, design.trial.scheduled
    one = residuals.constrained(rng.normal(0.3, 0.5, (1, residuals.data()["residual_size"])))
    draw, rows = {name: value[0] for name, value in one.items()}, rows.sort_values(["id", "week"])
    (mean,), (variance,) = residuals.conditional(one, every, design.trial.y[None], None)
    many = {name: value.repeat(n, axis=0) for name, value in one.items()}
    drawn = residuals.conditional(many, every, np.tile(design.trial.y, (n, 1)), rng)[0]
    new = residuals.conditional(many, every, None, rng)[0]
    for i, own in rows.groupby("id"):
        at, seen = slice(4 * i, 4 * i + 4), own["y"].notna().to_numpy()
        matrix = covariance(term, draw, own, rows)
        slopes = matrix[:, seen] @ np.linalg.inv(matrix[np.ix_(seen, seen)]) * ~seen[:, None]
        left = matrix - slopes @ matrix[seen]
        np.testing.assert_allclose(mean[at], slopes @ own["y"][seen], atol=1e-8)
        np.testing.assert_allclose(variance[at], np.diag(left), atol=1e-8)
        missed = np.flatnonzero(~seen)
        pairs = [(new[:, at], matrix), ((drawn - mean)[:, at][:, missed], left[missed][:, missed])]
        for values, expected in pairs:
            white = values @ np.linalg.inv(np.linalg.cholesky(expected)).T
            np.testing.assert_allclose(white.T @ white / n, np.eye(len(expected)), atol=9 / n**0.5)
        weights = own["w"].to_numpy() if term.weights else None
        ours = residuals.covariance_at(one, i % 3, own["week"], weights)[0]
        np.testing.assert_allclose(ours, matrix, atol=1e-10)


@pytest.mark.parametrize("case", ["toeplitz by arm", "exponential", "unstructured by arm"])
def test_a_saved_fit_with_sessions_and_membership_has_the_dense_deviance(case, tmp_path):
    term, _, rows, _ = case_of(case)
    attended = pd.DataFrame({"id": range(24), "session": np.arange(24) % 5})
    terms = [term, sm.Session("room"), sm.Membership(attended, "session")]
    model(rows.assign(room=rows["id"] % 4), *terms).fit(**SHORT).save(tmp_path / "fit.nc")
    fit = sm.load(tmp_path)
    eta, deviance = fit.design.predictors(fit.design.trial.frame)(fit.draws)[""], []
    for k in range(0, len(eta), 20):
        draw = {name: values[k] for name, values in fit.draws.items()} | {"beta": [0, 0]}
        left = rows.dropna().sort_values(["id", "week"]).assign(y=fit.design.trial.y - eta[k])
        left = pd.concat([left, rows[rows["y"].isna()]])
        deviance.append(by_subject(term, [], left, draw))
    np.testing.assert_allclose(fit.draws["log_likelihood"][::20], deviance, rtol=1e-3, atol=1e-3)
    criteria = fit.criteria()
    total = fit.draws["log_likelihood"].sum(axis=1).mean()
    assert criteria["dbar"] == pytest.approx(-2 * total, rel=1e-4)
    assert np.isfinite(criteria[["elpd_loo", "dic"]]).all()
    assert np.isfinite(fit.predictive_check("sd")["p_value"]).all()


@pytest.mark.parametrize("case", ["toeplitz", "exponential by arm", "unstructured by arm"])
def test_the_sampler_sees_a_posterior_close_to_standard_normal(case):
    term, _, jitter = CASES[case]
    rows = visits(900, jitter)
    if term.weights:
        rows = rows.assign(y=rows["y"] / np.sqrt(rows["w"]))
    given = model(rows, term)
    running = Embedded(given.stan_code(), given.stan_data()).model
    points = np.eye(running.n_unconstrained + 1, running.n_unconstrained) / 100
    *moved, at_origin = (running.log_prob_grad(point)[1] for point in points)
    curvatures = np.linalg.eigvalsh(100 * (at_origin - np.array(moved)))
    assert np.abs(at_origin).max() < 0.5
    assert curvatures.min() > 0.5 and curvatures.max() < 2


def test_the_units_of_weights_and_of_time_change_nothing():
    rows, term = visits(jitter=3), sm.Residual("exponential", weights="w")
    layout = {"subject": "id", "time": "week", "arm": "arm"}
    found = []
    for factor in (1, 1e4):
        scaled = rows.assign(w=rows["w"] * factor, week=rows["week"] * factor)
        design = Design(sm.Model("y ~ week", term, **layout).loaded(scaled))
        draws, rng = draw_prior(design, 5, np.random.default_rng(0)), np.random.default_rng(0)
        unweighted = design.trial.frame.drop(columns="_weight")
        found.append(design.residuals.conditional(draws, unweighted, None, rng)[0])
    np.testing.assert_allclose(*found, rtol=1e-8)


def test_studies_in_stages_each_have_their_own_covariance():
    rows = visits(48, 3).assign(study=lambda d: np.where(d["id"] < 24, "one", "two"))
    term = sm.Residual("exponential", weights="w", **BY_ARM)
    fit = model(rows, term, sm.Stages("study"), coefficients=None).fit(**SHORT)
    for name, own in fit.fits.items():
        expected = rows[rows["study"] == name].dropna().sort_values(["id", "week"])["w"]
        np.testing.assert_allclose(own.design.residuals.row_weight, expected)
        assert "range[residual:c]" in own.summary().index
    assert len(fit.fits) == 2


@pytest.mark.parametrize("case", ["ar1 by arm", "exponential by arm"])
def test_lognormal_densities_are_those_of_the_outcome_itself(case):
    term, powers, rows, given = case_of(case)
    design = Design(given.replace(family="lognormal").loaded(rows.assign(y=np.exp(rows["y"]))))
    jacobian = rows.groupby("id")["y"].sum().to_numpy()
    draws, densities = some_draws(design, "embedded", count=3)
    each = [by_subject(term, powers, rows, draw) - jacobian for draw in draws]
    assert np.ptp(densities - np.sum(each, axis=1) - [log_prior(term, d) for d in draws]) < 1e-6
    ours = Latent(design, np.random.default_rng(0)).draw(stacked(draws))["log_likelihood"]
    np.testing.assert_allclose(ours, each, atol=1e-7)
    (draw,), _ = plain_draws(design, "embedded", count=1)
    expected = by_subject(term, powers, rows, draw, draw.get("subject_effect")) - jacobian
    np.testing.assert_allclose(draw["log_lik"], expected, atol=1e-7)


def test_lognormal_means_use_the_variance_of_each_arm_and_visit():
    rows, term = visits(48), sm.Residual("unstructured", **BY_ARM)
    rows["y"] /= 3
    fit = model(rows.assign(y=np.exp(rows["y"])), term, family="lognormal").fit(**SHORT)
    beta, variance = fit.draws["beta"], fit.draws["sigma"].reshape(-1, 3, 4) ** 2
    margins = fit.margins(times=[1, 2, 6]).set_index(["arm", "time"])["mean"]
    for time, own in {1: [1], 2: [1, 2], 6: [3]}.items():
        expected = np.exp(beta @ [[1], [time]] + variance[..., own].mean(axis=2) / 2).mean(axis=0)
        np.testing.assert_allclose([margins[arm, time] for arm in ARMS], expected, rtol=1e-5)

    draw = {name: values[0] for name, values in fit.draws.items()}
    ours = fit.predict(kind="mean", summary=False).to_numpy()[:, 0].reshape(-1, 4)
    for i, own in rows.groupby("id"):
        seen, matrix = own["y"].notna().to_numpy(), covariance(term, draw, own, rows)
        slopes = matrix[:, seen] @ np.linalg.inv(matrix[np.ix_(seen, seen)]) * ~seen[:, None]
        mean, left = beta[0, 0] + beta[0, 1] * WEEKS, np.diag(matrix - slopes @ matrix[seen])
        expected = np.exp(mean + slopes @ (own["y"] - mean)[seen] + left / 2)
        np.testing.assert_allclose(ours[i], expected, rtol=1e-4)
    total = fit.draws["log_likelihood"].sum(axis=1).mean()
    assert fit.criteria()["dbar"] == pytest.approx(-2 * total, rel=1e-4)
    assert (fit.predict(summary=False).to_numpy() > 0).all()
    with pytest.raises(sm.InputError, match="delta moves only the mean log"):
        fit.effects(delta=1)
    with pytest.raises(sm.InputError, match="depend on its weight"):
        model(rows, sm.Residual(weights="w"), family="lognormal")


def without(rows, gone):
    return rows.assign(y=rows["y"].mask(rows.eval(gone)))


@pytest.mark.parametrize(
    ("terms", "gone", "said"),
    [
        ([sm.Residual("toeplitz")], "visit == 3 * (id % 2)", "no pair .* lag of 3"),
        (
            [sm.Residual("ar1", **BY_ARM)],
            "code == 1 and visit != id % 4",
            "arm 'b': nobody has two",
        ),
        ([sm.Residual("exponential")], "visit != id % 4", "nobody has two"),
        (
            [sm.Residual("unstructured", **BY_ARM)],
            "code == 2 and visit == 1 + 2 * (id % 2)",
            "arm 'c': nobody has outcomes at both 1 and 6",
        ),
        ([sm.Residual("exponential"), normal()], "visit > 1", "same time apart"),
        ([sm.Residual("unstructured", **BY_ARM), normal()], "id < 0", "cannot be told from"),
        ([sm.Residual("ar1", correlation_by=["visit"])], "id < 0", "can only be"),
        ([sm.Residual(weights="weight")], "id < 0", "no column 'weight'"),
    ],
)
def test_what_the_data_cannot_determine_is_refused(terms, gone, said):
    with pytest.raises(sm.InputError, match=said):
        model(without(visits(48), gone), *terms).check()


@pytest.mark.parametrize(
    ("term", "gone", "said"),
    [
        (sm.Residual("toeplitz"), "id > 1 and visit == 3 * (id % 2)", "at a lag of 3"),
        (sm.Residual("ar1"), "visit % 2 == id % 2", "hides its sign"),
        (sm.Residual("unstructured", **BY_ARM), "code == 1 and id > 12", "in arm 'b': only"),
    ],
)
def test_what_the_data_hardly_determine_is_warned_of(term, gone, said):
    rows = visits(48).assign(y=np.random.default_rng(0).normal(size=192), week=lambda d: d.visit)
    text = " ".join(model(without(rows, gone), term).check().split())
    assert "The data cannot determine" in text and said in text
    assert "cannot determine" not in model(rows, term).check()


@pytest.mark.parametrize("bad", [0, -0.5, np.nan])
def test_an_outcome_needs_a_weight_above_zero(bad):
    rows, term = visits(), sm.Residual(weights="w")
    with pytest.raises(sm.InputError, match="weight above zero"):
        model(rows.assign(w=rows["w"].mask(rows["id"] == 5, bad)), term).check()
    unseen = rows.assign(w=rows["w"].mask(rows["y"].isna(), 0))
    assert "variances divided by w" in model(unseen, term).check()


def test_new_rows_are_predicted_with_their_own_weights():
    fit = model(visits(), sm.Residual(weights="w")).fit(**SHORT)
    new = pd.DataFrame({"id": ["new"], "arm": "a", "week": 1})

    def noise(rows):
        outcome, mean = (fit.predict(rows, kind=k, summary=False) for k in ("outcome", "mean"))
        return outcome.to_numpy() - mean.to_numpy()

    usual = stats.hmean(visits().dropna()["w"])
    np.testing.assert_allclose(noise(new.assign(w=1)), 3 * noise(new.assign(w=9)), atol=1e-6)
    np.testing.assert_allclose(noise(new), noise(new.assign(w=usual)), atol=1e-6)
    with pytest.raises(sm.InputError, match=r"weights in \[residual\]"):
        model(visits(), weights="w")


def test_weights_leave_a_visit_without_one_covariance():
    design = Design(model(visits(), sm.Residual("ar1", weights="w")).loaded())
    with pytest.raises(sm.InputError, match="each row has its own variance"):
        design.residuals.covariance_at({}, 0, WEEKS)


def test_outcomes_that_never_change_are_refused():
    rows = visits(jitter=3)
    with pytest.raises(sm.InputError, match="ever changes"):
        model(rows.assign(y=np.sin(rows["id"])), sm.Residual("exponential")).check()


def test_what_has_no_meaning_is_refused():
    rows = visits()
    with pytest.raises(sm.InputError, match="needs a correlation"):
        sm.Residual(**BY_ARM)
    with pytest.raises(sm.InputError, match="needs time as a number"):
        labels = rows.assign(week="week " + rows["week"].astype(int).astype(str))
        model(labels, sm.Residual("exponential"), coefficients=None).check()
    with pytest.raises(sm.InputError, match="to be in one arm"):
        crossover = rows.assign(arm=np.take(ARMS, (rows["code"] + rows["visit"]) % 3))
        model(crossover, sm.Residual("ar1", **BY_ARM), arm_varies=True).check()
