"""Rubin's rules, completed tables, and what is assumed by reason, by arm and on a link scale.

All data are simulated, but for the tests that take `real_data`.
"""

import functools
import html

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import trials
from scipy import stats
from trials import RUN, case, data_of, fit_of, with_settings

import stanmm as sm
from stanmm.estimand.reference_based import Leaver, departure

J2R = "jump_to_reference"


def wide(completed, outcome="y"):
    """[imputation, subject, visit]"""
    shape = completed["imputation"].nunique(), completed["id"].nunique(), -1
    return completed[outcome].to_numpy().reshape(shape)


@functools.cache
def leaving():
    """The arms differ in SD, subjects have sites, and each who leaves has a reason."""
    rng, n = np.random.default_rng(0), 240
    rows = trials.long(n, [0, 1, 2])
    treated, last = rows["arm"] == "tx", rng.choice(3, n, p=[0.15, 0.25, 0.6])[rows["id"]]
    rows["site"], rows["sex"] = rows["id"] // 2 % 8, np.where(rows["id"] // 16 % 2, "F", "M")
    noise = (rng.gamma(4, size=n)[rows["id"]] + rng.normal(size=len(rows))) * (1 + treated)
    rows["y"] = (
        20 + noise - (4 + 3 * rows["month"]) * treated + 2 * rng.normal(size=8)[rows["site"]]
    )
    rows["y"] = rows["y"].where(rows["month"] <= last)
    why = rng.choice(["side effect", "moved"], n)[rows["id"]]
    rows["why"] = np.where((rows["month"] == last) & (last < 2), why, None)
    terms = sm.Residual("unstructured", sd_by=["arm"]), sm.Session("site")
    kept = rows.dropna(subset="y")  # so a missed visit has no row
    return rows, trials.fit("y ~ arm * C(month) * sex", kept, *terms, dropout_reason="why")


def test_rubins_rules_give_the_error_and_tipping_point_of_a_separate_imputation():
    """The figures are from sequential regressions in NumPy, over 2,000 imputations."""
    fit, low = fit_of("j2r"), "contrast == 'low - placebo'"
    row = fit.effects(variance="rubin").query(low).iloc[0]
    assert row["mean"] == pytest.approx(-2.20, abs=0.12)
    assert row["sd"] == pytest.approx(1.06, abs=0.04)
    assert fit.effects().query(low)["sd"].item() < 0.8
    point = fit.tipping_point(deltas=[0], variance="rubin").query(low)["tipping_delta"].item()
    assert point == pytest.approx(0.27, abs=0.35)
    at_point = fit.effects(variance="rubin", delta=point).query(low)["upper"].item()
    assert at_point == pytest.approx(0, abs=1e-6) or point == 0


def test_the_antidepressant_trial_matches_the_published_imputations(real_data):
    layout = {"subject": "patient", "time": "week", "arm": "arm", "reference": "placebo"}
    formula = "change ~ C(week) * (baseline + arm) + sex"
    model = sm.Model(formula, sm.Residual("unstructured"), **layout)
    fit = model.fit(real_data / "antidepressant.csv", **RUN | {"draws": 500})
    for dropout, (estimate, error) in {
        "mar": (-2.830, 1.123),
        J2R: (-2.148, 1.135),
        "copy_reference": (-2.394, 1.112),
        "copy_increments": (-2.479, 1.112),
    }.items():
        row = fit.effects([6], dropout=dropout, variance="rubin").iloc[0]
        assert row["mean"] == pytest.approx(estimate, abs=0.07)
        assert row["sd"] == pytest.approx(error, abs=0.02)


def test_the_pooled_table_is_that_of_analysing_the_completed_tables():
    """A change, averaged over a window, in two arms that are pooled."""
    whole = fit_of("pooled_doses")
    few = {name: values[::30] for name, values in whole.draws.items()}
    fit = sm.Fit(whole.design, few, {}, whole.code, whole.stan_data, whole.info)
    options, found = {"dropout": "copy_reference", "delta": {"placebo": -1, "high": 2}}, []
    for _, completed in fit.impute(20, **options).groupby("imputation"):
        people = completed.pivot(index=["id", "arm", "base"], columns="week", values="y")
        people = people.assign(z=(people[4] + people[8]) / 2 - people[2])[["z"]].reset_index()
        ols = smf.ols("z ~ 0 + arm + base", people.astype({"arm": str})).fit()
        sizes = people["arm"].value_counts()[["high", "low"]]
        test = ols.t_test([*sizes / sizes.sum(), -1, 0])
        found.append((test.effect.item(), test.sd.item() ** 2))
    estimates, variances = np.transpose(found)
    between = 1.05 * estimates.var(ddof=1)
    error, share = np.sqrt(variances.mean() + between), between / (variances.mean() + between)
    observed = (ols.df_resid + 1) / (ols.df_resid + 3) * ols.df_resid * (1 - share)
    t = stats.t(1 / (share**2 / 19 + 1 / observed), estimates.mean(), error)
    arms = (["low", "high"], "placebo")
    row = fit.integrated_difference(
        [4, 8], arms, threshold=1, change_from=2, variance="rubin", **options
    ).squeeze()
    expected = [t.mean(), error, *t.interval(0.95), t.sf(1), t.cdf(-1)]
    assert list(row[["mean", "sd", "lower", "upper", "p_above", "p_below"]]) == pytest.approx(
        expected, rel=1e-5
    )


def test_under_mar_the_two_variances_agree_in_subgroups_and_for_ratios():
    fit = leaving()[1]
    for options in ({"by": "sex"}, {"measure": "ratio"}, {"change_from": 0}):
        posterior, rubin = (fit.effects([2], variance=v, **options) for v in ("posterior", "rubin"))
        assert list(rubin["contrast"]) == list(posterior["contrast"])
        np.testing.assert_allclose((rubin["mean"] - posterior["mean"]) / rubin["sd"], 0, atol=0.6)
        assert (rubin["sd"] / posterior["sd"]).between(0.7, 1.6).all()


def test_a_common_baseline_is_adjusted_for():
    rng, rows = np.random.default_rng(0), trials.long(100, [0, 1])
    rows["y"] = 5 * rng.normal(size=100)[rows["id"]] + rng.normal(size=200)
    fit = trials.fit("y ~ C(month) + arm:I(month > 0) + (1 | id)", rows, variance="rubin")
    people = rows.pivot(index=["id", "arm"], columns="month", values="y").add_prefix("y")
    ols = smf.ols("y1 ~ arm + y0", people.reset_index()).fit()
    first, last = (row for _, row in fit.effects().iterrows())
    assert [-last["mean"], last["sd"]] == pytest.approx(
        [ols.params.iloc[1], ols.bse.iloc[1]], rel=1e-5
    )
    assert np.isnan(first["p_positive"])


@pytest.mark.parametrize("variance", ["posterior", "rubin"])
def test_both_variances_are_named_wherever_a_reference_based_effect_shows(variance, tmp_path):
    fit = with_settings(fit_of("j2r"), variance=variance)
    fit.write(tmp_path)
    named = {"posterior": "posterior variance", "rubin": "Rubin's rules"}[variance]
    words = pd.read_csv(tmp_path / "effects.csv")["estimand"]
    assert words.str.contains(f"jump to reference.*{named}").all()
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    first = page[page.index("At week 12") :].partition("</p>")[0]
    assert "from the posterior (SD" in first and "by Rubin's rules (standard error" in first
    assert "The same effects" in page and "The same effects" in repr(fit)
    assert "could not be drawn" not in page
    for plot in (sm.plot.effects(fit), sm.plot.contrasts(fit), sm.plot.tipping_point(fit)):
        assert "jump to reference" in plot.labels.caption and named in plot.labels.caption


def test_completed_tables_keep_what_was_seen_and_fill_every_planned_visit():
    rows, fit = leaving()
    completed = fit.impute(3)
    assert len(completed) == 3 * len(rows) and completed["y"].notna().all()
    one = completed[completed["imputation"] == 2].reset_index(drop=True)
    assert list(one["imputed"]) == list(rows["y"].isna())
    assert list(one["y"][~one["imputed"]]) == pytest.approx(list(rows["y"].dropna()))
    for name in ("id", "arm", "sex", "site"):
        assert list(one[name].astype(str)) == list(rows[name].astype(str))
    assert completed.equals(fit.impute(3)) and not completed.equals(fit.impute(3, seed=1))


@pytest.mark.parametrize("strategy", [J2R, "copy_reference", "copy_increments"])
def test_unequal_covariances_give_the_reference_arms_regression_after_leaving(strategy):
    """Visits 0 and 2 were seen and 1 was missed. Both routes simulate visits 1, 3 and 4."""
    rng, n = np.random.default_rng(0), 100_000
    own, reference = (stats.wishart(9, np.eye(5) + 1).rvs(random_state=rng) / 9 for _ in range(2))
    m, r = rng.normal(size=(2, 5))
    y = np.array([2.0, np.nan, -1, np.nan, np.nan])

    def given(mean, covariance, values, known):
        rest = [v for v in range(5) if v not in known]
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[np.ix_(known, rest)])
        left = covariance[np.ix_(rest, rest)] - covariance[np.ix_(rest, known)] @ slopes
        values = np.array(np.broadcast_to(values, (n, 5)))
        noise = rng.multivariate_normal(np.zeros(len(rest)), left, n)
        values[:, rest] = mean[rest] + (values - mean)[:, known] @ slopes + noise
        return values

    at_random = given(m, own, y, [0, 2])
    later = r[3:] + (m[2] - r[2]) * (strategy == "copy_increments")
    expected = (
        given(r, reference, y, [0, 2])
        if strategy == "copy_reference"
        else given(np.append(m[:3], later), reference, at_random, [0, 1, 2])
    )[:, 3:]
    tiled = [np.broadcast_to(v, (n, *v.shape)) for v in (m, r, own, reference)]
    leaver = Leaver(*tiled[:2], y, lambda: tiled[2:], alike=False)
    ours = (at_random + departure(leaver, strategy, at_random))[:, 3:]
    np.testing.assert_allclose(ours.mean(axis=0), expected.mean(axis=0), atol=0.03)
    np.testing.assert_allclose(np.cov(ours.T), np.cov(expected.T), atol=0.05)
    moved = departure(leaver, strategy)[0, 3:]
    np.testing.assert_allclose(moved, (expected - at_random[:, 3:]).mean(axis=0), atol=0.04)


@pytest.mark.parametrize("dropout", [J2R, "copy_reference", {"side effect": "copy_increments"}])
def test_with_sds_by_arm_and_sites_the_effect_moves_as_the_completed_tables_do(dropout):
    fit = leaving()[1]
    moved = (wide(fit.impute(300, dropout=dropout)) - wide(fit.impute(300)))[:, :, 2].mean(axis=0)
    assert not moved[::2].any() and moved[1::2].mean() > 0.5
    change = fit.effects([2], dropout=dropout)["mean"] - fit.effects([2])["mean"]
    assert change.item() == pytest.approx(moved[1::2].mean(), abs=0.08)


def test_a_strategy_applies_to_those_who_left_for_its_reason(tmp_path):
    rows, fit = leaving()
    fit.save(tmp_path / "fit.nc")
    fit, chosen = sm.load(tmp_path / "fit.nc"), {"side effect": J2R}
    moved = (wide(fit.impute(2, dropout=chosen)) != wide(fit.impute(2))).any(axis=(0, 2))
    assert list(np.flatnonzero(moved)) == list(
        rows.query("why == 'side effect' and arm == 'tx'")["id"]
    )
    every, both = (fit.effects(dropout=d) for d in (J2R, chosen | {"moved": J2R}))
    assert list(both["mean"]) == pytest.approx(list(every["mean"]))
    assert "jump to reference for side effect" in both["estimand"].iloc[0]
    model = fit.model.replace(dropout=chosen)
    model.to_toml(tmp_path / "model.toml")
    assert "otherwise as at random" in sm.Model.from_toml(tmp_path / "model.toml").check()
    with pytest.raises(sm.InputError, match="nobody left for the reason 'side effects'"):
        fit.effects(dropout={"side effects": "mar"})
    with pytest.raises(sm.InputError, match="needs dropout_reason"):
        fit_of("j2r").effects(dropout=chosen)
    twice = rows.assign(why=rows["why"].mask(rows["id"] == 0, rows["month"].astype(str)))
    with pytest.raises(sm.InputError, match="subject 0 has more than one reason"):
        model.check(twice)


def test_a_grid_shifts_each_arm_by_its_share_of_dropouts(tmp_path):
    rows, fit = leaving()
    gone = rows.query("month == 2")["y"].isna().groupby(rows["arm"]).mean()
    grid = fit.tipping_point(deltas=[0, 3], reference_deltas=[0, -2], variance="rubin")
    expected = grid["mean"][0] + grid["delta"] * gone["tx"] - grid["reference_delta"] * gone["uc"]
    np.testing.assert_allclose(grid["mean"], expected, atol=0.05)
    point = fit.tipping_point(deltas=[0], reference_deltas=[-2])["tipping_delta"].item()
    assert fit.effects([2], delta={"uc": -2, "tx": point})["upper"].item() == pytest.approx(
        0, abs=1e-6
    )
    plot = sm.plot.tipping_point(fit, deltas=[0, 40], reference_deltas=[0, -2])
    plot.save(tmp_path / "grid.png", verbose=False)
    assert len(plot.data) == 4


@functools.cache
def on_a_link(family):
    """Those with a high first outcome leave, so their own effects matter."""
    rng, n = np.random.default_rng(1), 160
    rows = trials.long(n, [0, 1, 2])
    score = 0.7 * rng.normal(size=n)[rows["id"]] - 0.5 * rows["month"] * (rows["arm"] == "tx")
    event = rng.logistic(size=len(rows)) < 2 * score + 0.5
    y = {"poisson": rng.poisson(4 * np.exp(score)), "bernoulli": 1.0 * event}
    rows["y"] = y.get(family, event * np.exp(score + 0.4 * rng.normal(size=len(rows))))
    first = rows.groupby("id")["y"].transform("first")
    leaves = rng.random(n)[rows["id"]] < np.where(first > first.mean(), 0.5, 0.15)
    rows["y"] = rows["y"].mask(leaves & (rows["month"] == 2))
    return trials.fit("y ~ arm * month + (1 | id)", rows, family=family, run={"draws": 200})


@pytest.mark.parametrize(
    ("family", "options"),
    [("poisson", {}), ("bernoulli", {}), ("two_part", {}), ("two_part", {"delta_part": "amount"})],
)
def test_delta_on_a_link_moves_the_effect_as_it_does_the_completed_tables(family, options):
    fit, options = on_a_link(family), options | {"delta": 0.8}
    plain, shifted = (wide(fit.impute(1200, **own))[:, 1::2, 2] for own in ({}, options))
    before, after = (fit.effects([2], fit.design.family.main, **own) for own in ({}, options))
    change = (after["mean"] - before["mean"]).item()
    assert change == pytest.approx((shifted - plain).mean(), rel=0.1)
    gone = fit.impute(1).query("arm == 'tx' and month == 2")["imputed"].to_numpy()
    if family == "poisson" or "delta_part" in options:  # the dropouts' mean is multiplied
        assert change == pytest.approx(np.expm1(0.8) * (plain * gone).mean(), rel=0.1)
    if family != "two_part":
        assert (plain % 1 == 0).all()


@pytest.mark.parametrize("variance", ["posterior", "rubin"])
def test_a_count_tips_where_its_interval_reaches_zero(variance):
    fit = on_a_link("poisson")
    point = fit.tipping_point(deltas=[0], variance=variance)["tipping_delta"].item()
    row = fit.effects([2], delta=point, variance=variance).iloc[0]
    assert point > 0 and row["upper"] == pytest.approx(0, abs=0.05 * row["sd"])
    assert "in the log rate" in row["estimand"]


def test_retrieved_dropouts_count_on_rows_without_an_outcome():
    fit = fit_of("retrieved_dropout")
    row = fit.effects([8]).iloc[0]
    assert row["mean"] == pytest.approx(-3.56, abs=0.25)  # from R's mmrm
    assert abs(row["direct"] - row["mean"]) < 0.6 * row["direct_se"]
    assert not trials.warned(fit, "disagrees") and not trials.warned(fit, "still seen")
    assert "still seen" in case("retrieved_dropout").check(data_of("retrieved_dropout").dropna())
    # Draws that are all alike leave the uncertainty of the shares off treatment.
    same = {name: values.mean(axis=0) + 0 * values for name, values in fit.draws.items()}
    still = sm.Fit(fit.design, same, {}, fit.code, fit.stan_data, fit.info)
    beta, last = (
        fit.summary()["mean"],
        data_of("retrieved_dropout").query("week == 8 and arm == 'drug'"),
    )
    slope = beta["off"] + 8 * beta.filter(regex=r"drug.*off:week").item()
    sd = still.margins([8]).set_index("arm")["sd"]["drug"]
    assert sd == pytest.approx(abs(slope) * last["off"].sem(), rel=0.15)


def test_what_cannot_be_imputed_is_refused_by_name():
    fit, counts = fit_of("j2r"), on_a_link("poisson")
    off = data_of("retrieved_dropout").dropna(subset="y")
    for words, call in {
        "whole number": lambda: fit.impute(0),
        "hpd": lambda: fit.effects(variance="rubin", hpd=True),
        "planned visits": lambda: counts.effects([0.5], variance="rubin"),
        "not log_rate": lambda: counts.effects(scale="log_rate", variance="rubin"),
        'needs family = "gaussian"': lambda: counts.effects(dropout=J2R),
        "two parts": lambda: counts.effects(delta=1, delta_part="amount"),
        "no arm 'hihg'": lambda: fit.effects(delta={"hihg": 1}),
        "reference_deltas": lambda: fit.tipping_point(reference_deltas=[]),
        "needs off at missed visits": lambda: (
            case("retrieved_dropout").replace(variance="rubin").check(off)
        ),
        "cross-sections": lambda: case("cross_sections").replace(variance="rubin").check(),
        r"\[stages\]": lambda: case("stage_ranges_baseline").replace(variance="rubin").check(),
    }.items():
        with pytest.raises(sm.InputError, match=words):
            call()
    rolling = sm.Model.from_toml(trials.CASES.parents[1] / "data" / "rolling" / "car.toml")
    with pytest.raises(sm.InputError, match="part of the treatment"):
        sm.Model(
            "bdi ~ arm * month",
            *[t for t in rolling.terms if t.section == "membership"],
            **rolling.to_dict()["data"],
            dropout=J2R,
        ).check()


def test_censored_outcomes_are_imputed_beyond_their_limit():
    rows = leaving()[0].query("id < 80").assign(y=lambda t: t["y"].clip(lower=17))
    run = {"warmup": 100, "draws": 100, "chains": 1}
    term = sm.Residual("ar1", correlation_by=["arm"])
    fit = trials.fit("y ~ arm * month", rows, term, censored={"lower": 17}, run=run)
    one, floor = fit.impute(1, dropout=J2R), (rows["y"] == 17).to_numpy()
    assert floor.any() and (one["y"][floor] < 17).all()
    assert list(one["imputed"]) == list(floor | rows["y"].isna())
    posterior, rubin = (
        fit.effects([2], dropout=J2R, variance=v).iloc[0] for v in ("posterior", "rubin")
    )
    assert rubin["mean"] == pytest.approx(posterior["mean"], abs=rubin["sd"])
