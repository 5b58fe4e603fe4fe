"""Residual covariances, against dense normal densities and nlme."""

import itertools

import numpy as np
import pandas as pd
import pytest
from points import plain_draws, some_draws
from scipy import special, stats
from trials import RUN, analysis

import stanmm as sm
from stanmm.engines import Embedded
from stanmm.likelihood.latent import Latent
from stanmm.model.design import Design

WEEKS = [0, 1, 3, 6]


def visits(subjects=16):
    """Simulated, with missed visits and a subject who has no outcome."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.repeat(range(subjects), 4), "week": WEEKS * subjects})
    rows["arm"] = np.where(rows["id"] % 2, "b", "a")
    rows["y"] = rng.normal(size=(subjects, 4)).cumsum(axis=1).ravel()
    return rows.assign(y=rows["y"].mask((rng.random(len(rows)) < 0.2) | (rows["id"] == 3)))


def model(*terms, **settings):
    settings = {"coefficients": {"Intercept": "flat", "week": "flat"}} | settings
    layout = {"subject": "id", "time": "week", "arm": "arm", "file": visits()}
    return sm.Model("y ~ week", *terms, residual_sd="half_normal(2)", **layout, **settings)


CASES = {
    "arm": [sm.Residual(sd_by=["arm"]), sm.SubjectEffects(sd="half_normal(1)")],
    "ar1": [sm.Residual("ar1", ["arm", "visit"]), sm.SubjectEffects(sd="half_normal(1)")],
    "unstructured": [sm.Residual("unstructured")],
}


def covariance(case, draw, arm):
    if case == "unstructured":
        root = draw["sigma"][:, None] * draw["residual_corr"]
        return root @ root.T
    if case == "arm":
        return draw["sigma"][arm] ** 2 * np.eye(4)
    sd, lag = draw["sigma"].reshape(2, 4)[arm], np.abs(np.subtract.outer(range(4), range(4)))
    return np.outer(sd, sd) * draw["residual_rho"] ** lag


def by_subject(case, draw, shift=0.0, between=0.0):
    """Each subject's log density. `shift` is by subject, and `between` a shared variance."""
    table, found = visits().pivot(index="id", columns="week", values="y").to_numpy(), []
    for i, (y, own) in enumerate(zip(table, np.broadcast_to(shift, len(table)), strict=True)):
        seen, mean = ~np.isnan(y), draw["beta"][0] + draw["beta"][1] * np.array(WEEKS) + own
        matrix = (covariance(case, draw, i % 2) + between)[np.ix_(seen, seen)]
        found.append(
            stats.multivariate_normal.logpdf(y[seen], mean[seen], matrix) if seen.any() else 0
        )
    return np.array(found)


def log_prior(draw):
    """On the sampler's scale, up to a constant."""
    total = (stats.halfnorm.logpdf(draw["sigma"], scale=2) + np.log(draw["sigma"])).sum()
    if "subject_sd" in draw:
        total += (stats.halfnorm.logpdf(draw["subject_sd"]) + np.log(draw["subject_sd"])).sum()
    if "residual_rho" in draw:
        total += np.log1p(-(draw["residual_rho"] ** 2))
    if "residual_corr" in draw:  # under LKJ(1) the partial correlations are independent betas
        root = draw["residual_corr"]
        for i, j in zip(*np.tril_indices(4, -1), strict=True):
            total += (2 - j / 2) * np.log1p(-(root[i, j] ** 2) / (1 - (root[i, :j] ** 2).sum()))
    return total


@pytest.mark.parametrize("case", CASES)
def test_both_programs_equal_scipy(case):
    design = Design(model(*CASES[case]).loaded())
    draws, densities = some_draws(design, "embedded")
    each = [by_subject(case, d, between=np.sum(d.get("subject_sd", 0)) ** 2) for d in draws]
    gaps = densities - [own.sum() + log_prior(d) for own, d in zip(each, draws, strict=True)]
    assert np.ptp(gaps) < 1e-6 < 0.1 < np.ptp(densities)
    stacked = {name: np.array([d[name] for d in draws]) for name in draws[0]}
    ours = Latent(design, np.random.default_rng(0)).draw(stacked)["log_likelihood"]
    np.testing.assert_allclose(ours, each, atol=1e-8)

    draws, densities = plain_draws(design, "embedded")
    each = [by_subject(case, d, np.ravel(d.get("subject_effect", 0))) for d in draws]
    priors = [log_prior(d) - np.sum(d.get("subject_z", 0) ** 2) / 2 for d in draws]
    assert np.ptp(densities - np.sum(each, axis=1) - priors) < 1e-6 < 0.1 < np.ptp(densities)
    np.testing.assert_allclose([d["log_lik"].sum() for d in draws], np.sum(each, axis=1))


@pytest.mark.parametrize("case", CASES)
def test_the_covariance_of_an_arm_at_some_times(case):
    design = Design(model(*CASES[case]).loaded())
    draws = design.residuals.constrained(
        np.random.default_rng(0).normal(size=(2, design.residuals.data()["residual_size"]))
    )
    for arm in (0, 1):
        whole = covariance(case, {name: value[1] for name, value in draws.items()}, arm)
        ours = design.residuals.covariance_at(draws, arm, [6, 0, 1])
        np.testing.assert_allclose(ours[1], whole[np.ix_([3, 0, 1], [3, 0, 1])])


def on_grid(seen):
    """Simulated outcomes at the visits where [subject, visit] is true."""
    rng, (subject, week) = np.random.default_rng(0), np.nonzero(seen)
    y = rng.normal(size=seen.shape).cumsum(axis=1)[subject, week] + 3 * rng.random(len(week))
    return pd.DataFrame(
        {"id": subject, "week": week, "arm": np.where(subject % 2, "b", "a"), "y": y}
    )


EVERY_PATTERN = np.array([*itertools.product([False, True], repeat=5)][1:])
DROPOUT_ALONE = np.arange(5) <= np.arange(31)[:, None] % 5


@pytest.mark.parametrize("seen", [EVERY_PATTERN, DROPOUT_ALONE])
def test_any_pattern_of_visits_equals_scipy_beside_intercepts_and_slopes(seen):
    effects = sm.SubjectEffects("1 + week", sd="half_normal(1)", correlated=False)
    rows = on_grid(seen)
    design = Design(model(sm.Residual("ar1", ["arm"]), effects).replace(file=rows).loaded())
    draws, densities = some_draws(design, "embedded", count=3)
    each = np.zeros((len(draws), len(seen)))
    for (k, draw), (i, own) in itertools.product(enumerate(draws), rows.groupby("id")):
        week = own["week"].to_numpy()
        Z = np.column_stack([week**0, week])
        matrix = draw["sigma"][i % 2] ** 2 * draw["residual_rho"] ** abs(week[:, None] - week)
        matrix += Z * draw["subject_sd"] ** 2 @ Z.T
        each[k, i] = stats.multivariate_normal.logpdf(own["y"], Z @ draw["beta"], matrix)
    gaps = densities - each.sum(axis=1) - [log_prior(draw) for draw in draws]
    assert np.ptp(gaps) < 1e-6 < 0.01 < np.ptp(densities)
    stacked = {name: np.array([d[name] for d in draws]) for name in draws[0]}
    ours = Latent(design, np.random.default_rng(0)).draw(stacked)["log_likelihood"]
    np.testing.assert_allclose(ours, each, atol=1e-8)


def test_the_sampler_sees_a_posterior_close_to_standard_normal():
    """Its gradient at the origin is near zero, and its curvature near the identity."""
    rng = np.random.default_rng(0)
    rows = on_grid(rng.random((600, 4)) < 0.8)
    rows["y"] += rng.normal(0, 4, 600)[rows["id"]]  # correlations near 0.9
    given = model(sm.Residual("unstructured", ["arm"])).replace(file=rows)
    running = Embedded(given.stan_code(), given.stan_data()).model
    points = np.eye(running.n_unconstrained + 1, running.n_unconstrained) / 100
    *moved, at_origin = (running.log_prob_grad(point)[1] for point in points)
    curvatures = np.linalg.eigvalsh(100 * (at_origin - np.array(moved)))
    assert np.abs(at_origin).max() < 0.5
    assert curvatures.min() > 0.6 and curvatures.max() < 1.6


def test_the_data_that_earlier_programs_declare_are_still_supplied():
    data = Design(model(sm.Residual("unstructured")).loaded()).stan_data()
    subject, visit = data["subject"] - 1, data["visit"] - 1
    pattern, cell = np.divmod(data["row_cell"] - 1, 4)
    fellow = data["fellow_row"].reshape(4, -1).T - 1
    present = visits().pivot(index="id", columns="week", values="y").notna().to_numpy()
    np.testing.assert_array_equal(data["visit_seen"][pattern], present[subject])
    np.testing.assert_array_equal(fellow < data["N"], present[subject])
    np.testing.assert_array_equal(
        [cell, fellow[range(len(cell)), visit]], [visit, range(len(cell))]
    )


def test_clusters_are_summed_over_with_correlated_residuals():
    terms = [sm.Residual("unstructured"), sm.SubjectEffects("1", "dp", atoms=3, weights="shared")]
    design = Design(model(*terms).loaded())
    draws, _ = plain_draws(design, "embedded")
    for draw in draws:
        each = [by_subject("unstructured", draw, atom) for atom in draw["cluster_effect"][:, 0]]
        expected = special.logsumexp(np.array(each) + draw["log_weight"][:, None], axis=0)
        np.testing.assert_allclose(draw["log_lik"], expected, atol=1e-6)
    assert np.isfinite(model(*terms).fit(**RUN | {"warmup": 30, "draws": 20}).criteria()).all()


@pytest.mark.parametrize("case", ["unstructured", "ar1"])
def test_a_missed_visit_is_predicted_from_the_others(case, tmp_path):
    fit = model(*CASES[case]).fit(**RUN | {"warmup": 100, "draws": 50})
    fit.save(tmp_path / "fit.nc")
    ours = sm.load(tmp_path).predict(kind="mean", summary=False).to_numpy().reshape(16, 4, -1)
    draw = {name: values[0] for name, values in fit.draws.items()}
    own = np.broadcast_to(np.ravel(draw.get("subject_effect", 0)), 16)
    for i, y in enumerate(visits()["y"].to_numpy().reshape(16, 4)):
        seen, mean = ~np.isnan(y), draw["beta"][0] + draw["beta"][1] * np.array(WEEKS) + own[i]
        matrix = covariance(case, draw, i % 2)
        given = matrix[:, seen] @ np.linalg.solve(matrix[np.ix_(seen, seen)], (y - mean)[seen])
        np.testing.assert_allclose(ours[i, :, 0], mean + ~seen * given, atol=1e-5)
    each = ({name: v[k] for name, v in fit.draws.items()} for k in range(len(fit.draws["beta"])))
    deviance = [-2 * by_subject(case, d, np.ravel(d.get("subject_effect", 0))).sum() for d in each]
    assert fit.criteria()["dbar"] == pytest.approx(np.mean(deviance))


def test_sds_by_arm_match_nlme():
    table = analysis("residual_sd_by_arm").fit(**RUN).summary()["mean"]
    assert table[["sigma[wait]", "sigma[therapy]"]].tolist() == pytest.approx(
        [1.37, 1.57], rel=0.03
    )


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ([sm.Residual("unstructured"), sm.SubjectEffects()], "cannot be told from"),
        ([sm.Residual("ar1"), sm.Brownian()], "Keep one"),
        ([sm.Residual(sd_by=["sex"])], "cannot differ by 'sex'"),
    ],
)
def test_what_cannot_be_identified_is_refused(terms, said):
    with pytest.raises(sm.InputError, match=said):
        model(*terms).check()


def test_visits_that_nobody_has_together_are_named():
    data = visits()
    data.loc[data["week"] == np.where(data["id"] < 8, 1, 6), "y"] = np.nan
    with pytest.raises(sm.InputError, match="both 1 and 6"):
        model(sm.Residual("unstructured")).check(data)
