"""Margins, criteria, predictions and partitions, each recomputed from the draws."""

import numpy as np
import pandas as pd
import pytest
import small
from scipy import integrate, special, stats

import stanmm as sm
from stanmm.estimand.margins import margins as margins_of
from stanmm.estimand.request import estimand_of
from stanmm.families.logistic import mean_probability
from stanmm.posterior import arviz_adapter
from stanmm.posterior.partitions import coclustering, least_squares_partition
from stanmm.posterior.predict import Predictor


def coefficient(fit, name):
    return fit.quantities[name].ravel()


def test_a_linear_effect_is_its_coefficients(fitted):
    fit = fitted("car-session")
    expected = coefficient(fit, "arm[T.active]") + 2.5 * coefficient(fit, "arm[T.active]:time")
    row = fit.effects(times=[2.5]).iloc[0]
    assert (row["contrast"], row["scale"]) == ("active - control", "mean")
    assert row["mean"] == pytest.approx(expected.mean())
    assert row["upper"] == pytest.approx(np.quantile(expected, 0.975))
    assert fit.effects([2.5], arms=("control", "active"))["mean"].item() == pytest.approx(
        -expected.mean()
    )


def test_an_indicator_of_treatment_moves_with_the_arm():
    visits = small.VISITS.assign(treated=1 * (small.VISITS["arm"] == "active"))
    fit = sm.Model(
        "y ~ treated + time", subject="id", time="time", arm="arm", reference="control"
    ).fit(visits, **small.QUICK)
    assert fit.effects([1])["mean"].item() == pytest.approx(coefficient(fit, "treated").mean())


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (2, 3), (-4, 0.5), (1, 8)])
def test_the_logistic_normal_integral(mean, sd):
    exact = integrate.quad(lambda z: special.expit(mean + sd * z) * stats.norm.pdf(z), -10, 10)[0]
    assert mean_probability(np.array(mean), np.array(sd**2)) == pytest.approx(exact, abs=6e-5)


def test_under_log1p_predictions_and_margins_have_the_same_floor(fitted):
    fit, copies = fitted("ghosh_albert"), 60_000
    design, trial = fit.design, fit.design.trial
    draws = {name: values[:1] for name, values in fit.draws.items()}
    for name in ("subject_sd", "path_sd", "sigma"):  # light tails, so that the average settles
        draws[name] = np.full_like(draws[name], 0.25)
    # With the predictors near zero, about half of the amounts fall below the floor.
    for name in (
        "beta_amount",
        "beta_positive",
        "cluster_effect",
        *(n for n in draws if "coef" in n),
    ):
        draws[name] = 0.01 * draws[name]
    origin = trial.frame.drop_duplicates("_subject")
    rows = pd.concat([trial.at(origin, time=time, arm=1) for time in (trial.first_time, 6.0)])
    rows["_subject"] += len(trial.subjects)
    many = {name: np.repeat(values, copies, axis=0) for name, values in draws.items()}
    outcomes = Predictor(design, rows, np.random.default_rng(0))(many)[:, len(origin) :]
    assert np.mean((outcomes > 0) & (outcomes < 1e-300)) > 0.01
    margins = margins_of(design, draws, estimand_of(design, [6]))
    for scale, values in {"probability": outcomes > 0, "mean": outcomes}.items():
        error = values.mean(axis=1).std() / copies**0.5
        assert margins[scale][0, 1, 0] == pytest.approx(values.mean(), abs=4.5 * error + 1e-4)
    np.testing.assert_allclose(margins["amount"] * margins["probability"], margins["mean"])


def test_pattern_mixture_coefficients_are_averaged_over_patterns():
    model = sm.Model("y ~ time", sm.PatternMixture(pattern="stay"), subject="id", time="time")
    fit = model.fit(small.VISITS, **small.QUICK | {"draws": 2000})
    beta, share = fit.draws["beta"], fit.draws["pattern_share"][:, 0, 1]
    np.testing.assert_allclose(coefficient(fit, "time"), beta[:, 1] + share * beta[:, 3])
    assert stats.kstest(share, stats.beta(1 + 4, 1 + 8).cdf).pvalue > 1e-3
    assert fit.margins([0])["mean"].item() == pytest.approx(coefficient(fit, "Intercept").mean())
    assert fit.effects().empty


def test_the_integrated_difference_of_straight_lines(fitted):
    fit = fitted("two_part-normal")
    a, b = (coefficient(fit, f"positive.arm[T.active]{x}") for x in ("", ":time"))
    table = fit.integrated_difference((1, 5), threshold=0.5).set_index("quantity")
    exact = ((a + 5 * b) * abs(a + 5 * b) - (a + b) * abs(a + b)) / (2 * b) / 4
    assert table.loc["signed", "mean"] == pytest.approx((a + 3 * b).mean())
    assert table.loc["absolute", "mean"] == pytest.approx(exact.mean(), rel=1e-3)
    assert table.loc["signed", "p_above"] == np.mean(a + 3 * b > 0.5)


def test_criteria_follow_their_definitions(fitted):
    fit = fitted("two_part-normal-path")
    design, draws, y = fit.design, fit.draws, fit.design.trial.y
    effect = draws["subject_effect"][:, design.trial.subject].astype(float)
    mu = (
        draws["beta_amount"] @ design.fixed[1].X.T
        + effect[..., 0]
        + effect[..., 1] * design.trial.time
    )
    odds = (
        draws["beta_positive"] @ design.fixed[0].X.T
        + effect[..., 2]
        + effect[..., 3] * design.trial.time
    )
    p = special.expit(odds + draws["path"][..., 1])
    amount = stats.lognorm.pdf(y, draws["sigma"][:, None], scale=np.exp(mu + draws["path"][..., 0]))
    density = np.where(y > 0, p * amount, 1 - p)
    dbar = -2 * np.log(density).sum(axis=1).mean()
    expected = [
        dbar,
        np.log((1 / density).mean(axis=0)).sum(),
        2 * dbar + 2 * np.log(density.mean(axis=0)).sum(),
    ]
    np.testing.assert_allclose(fit.criteria()[["dbar", "neg_lpml", "dic3"]], expected, rtol=1e-4)
    assert fit.criteria(by_part=True)["dbar"][["positive", "amount"]].sum() == pytest.approx(
        dbar, rel=1e-4
    )


def test_loo_equals_the_closed_form_when_sigma_is_known():
    visits = small.tables(subjects=40)[0].dropna()
    model = sm.Model(
        "y ~ time",
        subject="id",
        time="time",
        coefficients={"Intercept": "flat", "time": "flat"},
        residual_sd="lognormal(1, 0.001)",
    )
    loo = model.fit(visits, **small.QUICK | {"draws": 3000}).loo()
    X, y = np.column_stack([np.ones(len(visits)), visits["time"]]), visits["y"].to_numpy()
    for subject, row in loo.iterrows():
        out = (visits["id"] == int(subject)).to_numpy()
        V = np.linalg.inv(X[~out].T @ X[~out])
        exact = stats.multivariate_normal.logpdf(
            y[out],
            X[out] @ V @ X[~out].T @ y[~out],
            np.e**2 * (X[out] @ V @ X[out].T + np.eye(out.sum())),
        )
        assert row["elpd_loo"] == pytest.approx(exact, abs=0.06)
    assert loo["pareto_k"].max() < 0.7


def test_the_arviz_adapter_sees_bad_chains():
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    assert 3400 < arviz_adapter.ess(noise) < 4600
    assert 3000 < arviz_adapter.ess(noise, "tail") < 4600
    assert (
        arviz_adapter.r_hat(noise) < 1.01 < 1.2 < arviz_adapter.r_hat(noise + np.arange(4)[:, None])
    )
    assert arviz_adapter.r_hat(noise[:1].cumsum(axis=1)) > 1.1


def test_partitions_equal_a_search_by_brute_force():
    rng = np.random.default_rng(0)
    labels = np.where(
        rng.random((60, 300)) < 0.8, np.arange(300) % 3, rng.integers(5, size=(60, 300))
    )
    labels = np.array([rng.permutation(5)[draw] for draw in labels])
    same = labels[:, :, None] == labels[:, None]
    np.testing.assert_allclose(coclustering(labels), same.mean(axis=0))
    best = least_squares_partition(labels)
    assert (
        (best[:, None] == best) == same[((same - same.mean(axis=0)) ** 2).sum(axis=(1, 2)).argmin()]
    ).all()
    assert (np.diff(np.bincount(best)[1:]) <= 0).all()


def test_missing_outcomes_are_predicted_and_noise_widens_the_interval(fitted):
    fit = fitted("gaussian-normal-path")
    outcome, mean = fit.predict(), fit.predict(kind="mean")
    assert list(outcome.index[outcome["observed"].isna()]) == [4, 12]
    assert outcome["sd"].mean() > mean["sd"].mean()
    seen = mean.dropna()
    assert np.corrcoef(seen["mean"], seen["observed"])[0, 1] > 0.7


def test_a_path_between_two_visits_is_a_brownian_bridge(fitted):
    fit = fitted("gaussian-none-path")
    trial = fit.design.trial
    draws = {name: np.repeat(values[:1], 20_000, axis=0) for name, values in fit.draws.items()}
    (start, end), path = trial.time[:2], draws["path"][0, :2, 0]
    rows = trial.at(trial.frame.iloc[[0]], time=0.75 * start + 0.25 * end)
    drawn = Predictor(fit.design, rows, np.random.default_rng(0))._paths(draws, 20_000)
    sd = draws["path_sd"][0] * np.sqrt((end - start) * 0.25 * 0.75)
    assert drawn.mean() == pytest.approx(0.75 * path[0] + 0.25 * path[1], abs=0.03 * sd)
    assert drawn.std() == pytest.approx(sd, rel=0.03)


@pytest.mark.parametrize("case", ["iid-scalar", "ddp-iid"])
def test_a_new_subject_gets_the_effects_of_what_they_attend(case, fitted):
    fit = fitted(case)
    new = pd.DataFrame({"id": ["new", "1"], "arm": "active", "time": 0, "age": 40})
    attended = pd.DataFrame({"id": "new", "session": [5], "group": "b", "dose": 2.0})
    without, with_it = (
        fit.predict(new, kind="mean", attendance=a, summary=False)
        for a in (None, {"session": attended})
    )
    gap, effect = (with_it - without).to_numpy(), fit.draws["membership_effect"]
    np.testing.assert_allclose(gap[1], 0, atol=1e-6)
    options = 2 * (effect[:, :, 4, 0] if case == "ddp-iid" else effect[:, 4:5])
    options = options + 2 * coefficient(fit, "mean[session]")[:, None]
    assert np.abs(gap[0][:, None] - options).min(axis=1).max() < 1e-4


def test_prior_predictions_follow_the_priors():
    model = sm.Model(
        "y ~ 1",
        sm.SubjectEffects(sd="lognormal(0, 0.001)"),
        subject="id",
        time="time",
        coefficients={"Intercept": "normal(5, 2)"},
        residual_sd="half_normal(3)",
    )
    drawn = model.prior_predictive(small.VISITS, draws=20_000).to_numpy()
    assert drawn.mean() == pytest.approx(5, abs=0.08)
    assert drawn.var() == pytest.approx(4 + 1 + 9, rel=0.04)
    assert np.cov(drawn[:2])[0, 1] == pytest.approx(4 + 1, rel=0.1)
    with pytest.raises(sm.InputError, match="flat"):
        small.model(priors="growcurves").prior_predictive(small.VISITS)


def test_a_predictive_check_finds_zeros_that_the_model_cannot_make():
    fit = sm.Model("cost ~ time", subject="id", time="time").fit(small.VISITS, **small.QUICK)
    table = fit.predictive_check("zeros")
    assert (table["upper"] == 0).all()
    assert (table["p_value"][table["observed"] > 0] == 0).all()


def test_cluster_effects_cover_elements_never_attended(fitted):
    fit = fitted("ddp-mixed")
    table = fit.element_effects(subjects=[4])
    assert sorted(set(table["element"])) == list("12345678")
    effects = fit.draws["membership_base2_effect"][np.arange(300), fit.draws["cluster"][:, 3]]
    row = table[(table["element"] == "6") & (table["effect"] == "time")]
    expected = effects[:, 1, 1] + coefficient(fit, "mean[session.b:time]")
    assert row["mean"].item() == pytest.approx(expected.mean(), abs=1e-5)


def test_hpd_intervals_are_the_shortest(fitted):
    fit = fitted("gaussian-normal")
    table = fit.summary(hpd=True)
    for name, draws in fit.quantities.items():
        ordered = np.sort(draws, axis=None)
        lower, upper = table.loc[name, ["lower", "upper"]]
        assert np.mean((lower <= ordered) & (ordered <= upper)) >= 0.95
        count = int(np.ceil(0.95 * len(ordered)))
        windows = np.lib.stride_tricks.sliding_window_view(ordered, count)
        assert upper - lower == pytest.approx(np.ptp(windows, axis=1).min())
    shortest, central = fit.effects([0], hpd=True).iloc[0], fit.effects([0]).iloc[0]
    assert shortest["lower"] == pytest.approx(table.loc["arm[T.active]", "lower"])
    assert shortest["lower"] != central["lower"]


def test_p_d_counts_the_parameters_of_a_plain_regression():
    visits = small.tables(subjects=150)[0]
    fit = small.model().fit(visits, **small.QUICK | {"draws": 1000})
    criteria, rows = fit.criteria(), fit.predict(kind="mean", draws=2000).dropna()
    assert criteria["p_d"] == pytest.approx(6, abs=0.5)  # five coefficients and sigma
    plugged = stats.norm.logpdf(rows["observed"], rows["mean"], fit.draws["sigma"].mean()).sum()
    assert criteria["dic"] == pytest.approx(2 * criteria["dbar"] + 2 * plugged)


def test_the_dissertations_preset_is_on_log_odds_alone():
    share, score = (
        small.design(family=f, priors="huh").priors() for f in ("fractional", "gaussian")
    )
    assert set(share.values()) == {"student_t(10, 0, 10)"}
    assert score == small.design().priors()
