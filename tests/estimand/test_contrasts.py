"""Thresholds, pooled arms, responders, least-squares means, and their direct estimates.

All data are simulated, but for the test that takes `real_data`.
"""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import trials
from trials import RUN, case, data_of, fit_of, with_settings

import stanmm as sm

POOL = (["low", "high"], "placebo")


def test_a_threshold_gives_at_a_visit_what_it_gives_in_a_window_of_that_visit():
    fit, columns = fit_of("pooled_doses"), ["p_above", "p_below"]
    visit = with_settings(fit, threshold=2).effects([8])
    window = fit.integrated_difference([7, 9], threshold=2).query("quantity == 'signed'")
    np.testing.assert_allclose(visit[columns], window[columns])
    assert visit["p_below"].between(0.05, 0.95).all()


def test_arms_are_pooled_by_size(tmp_path):
    fit = fit_of("pooled_doses")
    row, each = fit.effects([8], arms=POOL).iloc[0], fit.effects([8])
    assert row["mean"] == pytest.approx(-2.30, abs=0.25)  # from R's mmrm and emmeans
    sizes = data_of("pooled_doses").groupby("arm")["id"].nunique()[["high", "low"]]
    for column in ("mean", "direct"):
        assert row[column] == pytest.approx(np.average(each[column], weights=sizes))
    own = with_settings(fit, arms=POOL, windows=[[4, 8]], change_from=2)
    own.write(tmp_path)
    for name in ("effects", "windows"):
        assert set(pd.read_csv(tmp_path / f"{name}.csv")["contrast"]) == {
            "pooled(low, high) - placebo"
        }
    assert len(own.effects([8], arms=False)) == 2
    for arms in ((["low", "high"], "low"), ([], "placebo"), (["low", "low"], "placebo")):
        with pytest.raises(sm.InputError, match="name none twice"):
            fit.effects(arms=arms)
    with pytest.raises(sm.InputError, match=r"\[stages\] cannot take arms"):
        case("stage_ranges_baseline").replace(arms=POOL).check()


def test_a_pool_of_arms_is_a_mixture_of_their_people():
    rng, arm = np.random.default_rng(0), np.repeat(["uc", "a", "b"], [40, 30, 90])
    y = (rng.random(160) < np.where(arm == "a", 0.3, 0.8)) * rng.gamma(np.where(arm == "a", 9, 2))
    rows = pd.DataFrame({"id": range(160), "arm": arm, "y": y, "month": 0})
    fit = trials.fit("y ~ arm", rows, family="two_part", run={"draws": 50})
    direct = fit.effects(scale="amount", arms=(["a", "b"], "uc"))["direct"].item()
    assert direct == pytest.approx(y[(arm != "uc") & (y > 0)].mean() - y[:40][y[:40] > 0].mean())
    rows["y"] = np.digitize(y, [0.5, 2, 5])
    fit = trials.fit("y ~ arm", rows, family="ordinal", run={"draws": 50})
    one, other, each = (
        fit.effects(scale="chance_higher", arms=arms)["mean"]
        for arms in ((["a", "b"], "uc"), ("uc", ["a", "b"]), None)
    )
    assert one.item() == pytest.approx(-other.item()) == pytest.approx(each @ [0.25, 0.75])


def test_equal_weights_give_least_squares_means():
    fit, rows = fit_of("equal_weights"), data_of("equal_weights").dropna()
    beta = fit.summary()["mean"]
    placebo = beta["Intercept"] + beta["C(week)[T.8]"] + beta["base"] * rows["base"].mean()
    table = fit.margins([8], weights="equal").set_index("arm")
    assert table["mean"]["placebo"] == pytest.approx(placebo + beta["sex[T.M]"] / 2)
    assert "weighted equally" in table["estimand"].iloc[0]
    with pytest.raises(sm.InputError, match="Leave one out"):
        fit.margins(weights="equal", delta=1)


@functools.cache
def complete():
    """Nobody is missing, few are women, and the effect is theirs."""
    rng, n = np.random.default_rng(0), 200
    rows = trials.long(n, [0, 1, 2])
    rows["sex"] = np.where(rng.random(n) < 0.3, "F", "M")[rows["id"]]
    rows["age"] = rng.normal(50, 10, n)[rows["id"]]
    benefit = rows["month"] * (rows["arm"] == "tx") * (1 + 2 * (rows["sex"] == "F"))
    noise = 3 * rng.normal(size=n)[rows["id"]] + 2 * rng.normal(size=len(rows))
    rows["y"] = 20 + 0.1 * rows["age"] - 2 * rows["month"] - benefit + noise
    return rows, trials.fit("y ~ arm * month * sex + age + (1 | id)", rows)


def test_equal_weights_count_each_subgroup_alike():
    table = complete()[1].margins([2], weights="equal", by="sex")
    means = table.pivot(index="arm", columns="sex", values="mean")
    np.testing.assert_allclose(means["(all)"], (means["F"] + means["M"]) / 2)


def test_subgroups_changes_and_ratios_have_the_direct_estimates_of_least_squares():
    rows, fit = complete()
    people = rows.pivot(index=["id", "arm", "sex", "age"], columns="month", values="y")
    people = people.add_prefix("y").reset_index()

    def least_squares(formula, data):
        found = smf.ols(formula, data).fit(cov_type="HC2")
        return -found.params["arm[T.uc]"], found.bse["arm[T.uc]"]

    women, men = (least_squares("I(y2 - y0) ~ arm + age", own) for _, own in people.groupby("sex"))
    expected = [least_squares("I(y2 - y0) ~ arm + age + sex", people), women, men]
    expected.append((men[0] - women[0], np.hypot(men[1], women[1])))
    table = fit.effects([2], by="sex", change_from=0)
    np.testing.assert_allclose(table[["direct", "direct_se"]], expected, rtol=1e-5)
    ols = smf.ols("y2 ~ 0 + arm + center(age) + center(1 * (sex == 'F'))", people).fit(
        cov_type="HC2"
    )
    top, bottom = ols.params.iloc[:2]
    slopes = np.array([1 / bottom, -top / bottom**2, 0, 0])
    row = fit.effects([2], measure="ratio").iloc[0]
    expected = [top / bottom, np.sqrt(slopes @ ols.cov_params() @ slopes)]
    assert list(row[["direct", "direct_se"]]) == pytest.approx(expected, rel=1e-5)


def test_the_check_of_effects_covers_subgroups():
    fit = complete()[1]
    assert with_settings(fit, by="sex").checks().loc["effect", "result"] == "passed"
    wrong = with_settings(fit, by="sex")
    (fixed,), women = fit.design.fixed, (complete()[0]["sex"] == "F").mean()
    moved = {"arm[T.tx]:month": 4 * (1 - women), "arm[T.tx]:month:sex[T.M]": -4}  # no move overall
    beta = fit.draws[fixed.stem] + [moved.get(name, 0) for name in fixed.names]
    wrong = sm.Fit(wrong.design, fit.draws | {fixed.stem: beta}, fit.statistics, "", {}, fit.info)
    assert trials.warned(wrong, "at 2 where sex is F (mean)")


RULES = {
    "below": ({"below": 18}, lambda y: y[2] < 18),
    "above": ({"above": 22}, lambda y: y[2] > 22),
    "percent": ({"fall": "25%"}, lambda y: y[2] <= 0.75 * y[0]),
    "points": ({"fall": 4}, lambda y: y[2] <= y[0] - 4),
}
MODELS = {
    "slopes": ([sm.SubjectEffects("1 + month")], "gaussian"),
    "whole numbers": ([sm.Residual("unstructured", sd_by=["arm"])], "gaussian"),
    "clusters and paths": ([sm.SubjectEffects(prior="dp", atoms=5), sm.Brownian()], "gaussian"),
    "lognormal": ([sm.SubjectEffects()], "lognormal"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_share_of_responders_is_that_among_simulated_new_people(name):
    (terms, family), rows = MODELS[name], complete()[0].query("id < 60")
    measured = np.round if name == "whole numbers" else np.array
    run = {"warmup": 40, "draws": 40, "chains": 1, "max_depth": 5}
    fit = trials.fit(
        "y ~ arm * month", rows.assign(y=measured(rows["y"])), *terms, family=family, run=run
    )
    new = trials.long(3000, [0, 2]).assign(id=lambda t: t["id"] + 1000)
    drawn = measured(fit.predict(new, summary=False).to_numpy())
    y = {0: drawn[::2], 2: drawn[1::2]}
    for kind, (responder, rule) in RULES.items():
        if (family, kind) == ("lognormal", "points"):
            with pytest.raises(sm.InputError, match="must be a percentage"):
                fit.margins(responder=responder)
            continue
        expected = [rule(y)[arm::2].mean() for arm in (0, 1)]
        np.testing.assert_allclose(
            fit.margins([2], responder=responder)["mean"], expected, atol=0.01
        )


def test_responders_have_the_raw_share_beside_them_in_every_output(tmp_path):
    rows, fit = complete()
    people = rows.pivot(index=["id", "arm", "sex"], columns="month", values="y").reset_index()
    shares = (people[2] <= 0.75 * people[0]).groupby([people["sex"], people["arm"]]).mean()
    own = with_settings(fit, responder={"fall": "25%"}, by="sex", windows=[[1, 2]])
    table = own.effects().set_index(["sex", "time"])
    assert table.loc[("F", 2), "direct"] == pytest.approx(shares["F", "tx"] - shares["F", "uc"])
    assert set(table["scale"]) == {"responders"} and 0 not in own.effects()["time"].values
    assert own.checks().loc["responders", "result"] == "passed"
    odds = own.effects([2], measure="odds_ratio", variance="rubin", by=False).iloc[0]
    assert odds["mean"] == pytest.approx(odds["direct"], rel=0.25)
    assert own.effects(responder=False, by=False)["mean"].equals(fit.effects()["mean"])
    own.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "on the share of responders (a fall of 25%" in page and "could not be drawn" not in page
    assert set(pd.read_csv(tmp_path / "windows.csv")["scale"]) == {"responders"}


def test_responders_on_a_skewed_score_are_warned_of_and_counted_rightly_by_imputation():
    rng, rows = np.random.default_rng(0), trials.long(400, [1])
    rows["y"] = rng.exponential(size=400) ** 2 * np.where(rows["arm"] == "tx", 5, 8)
    fit, responder = trials.fit("y ~ arm", rows), {"below": 8}
    with pytest.warns(sm.FitWarning, match="disagrees with the raw share"):
        fit.effects(responder=responder)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        row = fit.effects(responder=responder, variance="rubin").iloc[0]
    assert row["mean"] == pytest.approx(row["direct"])


def test_the_headache_trials_responders_and_reasons(real_data):
    formula = "head ~ (treat + head_base) * C(time) + age + sex + migraine + chronicity"
    layout = {
        "subject": "id",
        "time": "time",
        "arm": "treat",
        "dropout_reason": "withdrawal_reason",
    }
    model = sm.Model(formula, sm.Residual("unstructured"), **layout)
    fit = model.fit(real_data / "headache" / "visits.csv", **RUN)
    row = fit.effects([12], responder={"fall": "35%"}).iloc[0]
    assert row["direct"] == pytest.approx(87 / 161 - 45 / 140)
    assert abs(row["mean"] - row["direct"]) < 2 * row["direct_se"]
    strategies = ("jump_to_reference", {"withdrew consent": "jump_to_reference"}, "mar")
    every, some, none = (fit.effects([12], dropout=d)["mean"].item() for d in strategies)
    assert every > some > none


def test_a_responder_that_is_unclear_is_refused():
    fit, later = complete()[1], fit_of("pooled_doses")
    assert "from base in y" in later.effects(responder={"rise": 1})["estimand"].iloc[0]
    for words, options in {
        "one of below": {"responder": {"below": 1, "above": 2}},
        "no setting 'fal'": {"responder": {"fal": 1}},
        "not negative": {"responder": {"fall": -3}},
        "should be a number": {"responder": {"below": "50%"}},
        "should be a visit": {"responder": {"fall": 3, "baseline": "sex"}},
        "later visits": {"responder": {"fall": 3}, "times": [0]},
        "change_from": {"responder": {"below": 3}, "change_from": 0},
        "scale of its own": {"responder": {"below": 3}, "scale": "mean"},
        "standardised": {"responder": {"below": 3}, "measure": "standardised"},
        'needs variance = "rubin"': {"responder": {"below": 3}, "delta": 1},
    }.items():
        with pytest.raises(sm.InputError, match=words):
            fit.effects(**options)
    rows = complete()[0].query("month > 0")
    with pytest.raises(sm.InputError, match="needs to know the baseline"):
        trials.model("y ~ arm * month + age", responder={"fall": "50%"}).check(rows)
    changes = rows.assign(z=rows["y"] - 25, base=rows["age"])
    with pytest.raises(sm.InputError, match="already the change"):
        trials.model("z ~ arm * month + base", responder={"fall": "50%"}).check(changes)
