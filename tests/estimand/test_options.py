"""Each option of an effect reaches each output, or is refused by name. The data are made up."""

import functools

import numpy as np
import pandas as pd
import pytest
from trials import RUN, case, data_of, fit_of, with_settings

import stanmm as sm
from stanmm.estimand.dropout import dropout_table
from stanmm.estimand.measures import logarithm_of
from stanmm.model.design import Design
from stanmm.report.methods import methods

HIGH = "contrast == 'high - placebo'"  # subgroup_window has three arms


def test_the_ratio_of_a_logged_outcome_is_that_of_geometric_means():
    fit = fit_of("ratio_of_logs")
    ratio, difference = fit.effects([8], measure="ratio").iloc[0], fit.effects([8]).iloc[0]
    assert ratio["mean"] == pytest.approx(0.689, abs=0.3 * ratio["sd"])  # from R's mmrm
    columns = ["median", "lower", "upper"]
    assert list(ratio[columns]) == pytest.approx(np.exp(list(difference[columns])), rel=1e-3)
    assert "geometric mean of y;" in ratio["estimand"]


@pytest.mark.parametrize(
    ("outcome", "family", "scale", "expected"),
    [
        ("np.log(y)", "gaussian", "mean", ("y", np.e)),
        ("log2(y)", "gaussian", "mean", ("y", 2)),
        ("I(log10(y + 2))", "gaussian", "mean", ("y + 2", 10)),
        ("log1p(y)", "gaussian", "mean", ("y + 1", np.e)),
        ("y", "lognormal", "log", ("y", np.e)),
        ("y", "lognormal", "mean", None),
        ("sqrt(y)", "gaussian", "mean", None),
        ("I(log(y) - log(y + 1))", "gaussian", "mean", None),
    ],
)
def test_logarithms_are_told_from_other_outcomes(outcome, family, scale, expected):
    model = sm.Model(f"{outcome} ~ arm", subject="id", time="week", arm="arm", family=family)
    assert logarithm_of(Design(model.loaded(data_of("ratio_of_logs"))), scale) == expected


def test_a_ratio_in_another_base_or_of_another_transform():
    fit = fit_of("ratio_of_logs")
    right = " ~ log(base) + arm * C(week)"
    natural = fit.effects([8], measure="ratio")["mean"].item()
    in_tens = with_settings(fit, formula="log10(y)" + right).effects([8], measure="ratio")
    assert in_tens["mean"].item() == pytest.approx(natural ** np.log(10), rel=1e-4)
    roots = with_settings(fit, formula="sqrt(y)" + right).effects([8], measure="ratio")
    assert roots["estimand"].item().startswith("ratio of arms: mean of sqrt(y)")
    with pytest.raises(sm.InputError, match="built from logarithms"):
        with_settings(fit, formula="I(100 * log(y))" + right).effects(measure="ratio")


@pytest.mark.filterwarnings("error:The posterior of")
def test_a_ratio_is_shown_by_its_median():
    fit = fit_of("odds_ratio_mean")
    odds = np.exp(fit.quantities["arm[T.drug]"])
    row = fit.effects(measure="odds_ratio", threshold=10).iloc[0]
    assert row["mean"] == row["median"] == pytest.approx(np.median(odds), rel=1e-3)
    assert 14 < row["mean"] < 34 and row["posterior_mean"] == pytest.approx(odds.mean(), rel=1e-3)
    assert (row["p_above"], row["p_below"]) == (np.mean(odds > 10), np.mean(odds < 0.1))
    assert "median" in row["estimand"]
    shown = fit.coefficients().loc["arm[T.drug]", "odds_ratio"]
    assert shown == pytest.approx(np.median(odds), rel=1e-3)


def test_windows_and_margins_follow_the_subgroups():
    fit = fit_of("subgroup_window")
    signed = fit._windows().query(f"quantity == 'signed' and {HIGH}").set_index("sex")
    assert list(signed.index) == ["(all)", "F", "M", "M - F"]
    for level, expected in {"F": -1.81, "M": 0.76, "M - F": 2.57}.items():  # from R's mmrm
        assert signed.loc[level, "mean"] == pytest.approx(expected, abs=0.3 * signed["sd"][level])
    means = fit.margins([8]).pivot(index="sex", columns="arm", values="mean")
    effects = fit.effects([8]).query(HIGH).set_index("sex")["mean"][means.index]
    assert list(means["high"] - means["placebo"]) == pytest.approx(list(effects))
    assert (
        "sex" not in fit.margins(by=False) and len(fit.integrated_difference((2, 8), by=False)) == 4
    )


def test_subgroups_reach_the_curves_and_arviz():
    fit = fit_of("subgroup_window")
    effects = fit.effects([8]).query(HIGH).set_index("sex")["mean"]
    drawn = sm.plot.contrasts(fit).data.query("time == 8").set_index("contrast")["mean"]
    assert drawn["high - placebo (sex M)"] == pytest.approx(effects["M"])
    assert "placebo (sex F)" in set(sm.plot.profiles(fit).data["arm"])
    exported = fit.to_arviz()["posterior"]["treatment_effect"]
    assert exported.sizes["contrast"] == len(fit.effects())
    gap = exported.sel(contrast="high - placebo (sex M - F) at 8 (mean)")
    assert float(gap.mean()) == pytest.approx(effects["M - F"])


def test_change_reaches_windows_and_margins():
    levels = with_settings(fit_of("subgroup_window"), by=None)
    fit = with_settings(levels, change_from=2)
    gaps = levels.effects().query(HIGH)["mean"].to_numpy()
    assert fit._windows()["mean"].iloc[1] == pytest.approx(np.mean(gaps - gaps[0]))
    assert fit.integrated_difference((2, 8), change_from=False).equals(levels._windows())
    table = fit.margins().query("arm == 'high'")
    assert list(table["change"]) == pytest.approx(list(table["mean"] - table["mean"].iloc[0]))
    assert list(table["mean"]) == list(levels.margins().query("arm == 'high'")["mean"])


def test_delta_moves_each_subgroup_by_its_own_share_who_left():
    fit, data = fit_of("subgroup_window"), data_of("subgroup_window").query("arm == 'high'")
    last = data["week"].where(data["y"].notna()).groupby([data["sex"], data["id"]]).max()
    left = (~(last == 8)).groupby("sex").mean()
    effects = functools.partial(fit.effects, arms=("high", "placebo"))
    moved = (effects([8], delta=10)["mean"] - effects([8])["mean"]).iloc[1:3]
    assert left.min() > 0 and list(moved) == pytest.approx(list(10 * left), abs=0.15)
    shifts = effects(delta=10, by=False)["mean"] - effects(by=False)["mean"]
    windows = [fit.integrated_difference((2, 8), delta=d)["mean"].iloc[1] for d in (0, 10)]
    assert windows[1] - windows[0] == pytest.approx(shifts.mean())


def test_the_tipping_table_takes_subgroups_change_and_a_strategy():
    fit = fit_of("subgroup_window")
    options = {"dropout": "copy_reference", "change_from": 2}
    table = fit.tipping_point(deltas=[3], **options).set_index("sex")
    expected = fit.effects([8], delta=3, **options).set_index("sex").loc[["(all)", "F", "M"]]
    columns = ["mean", "lower", "upper"]
    pd.testing.assert_frame_equal(table[columns], expected[columns])
    assert sm.plot.tipping_point(fit).data["contrast"].nunique() == 6


def test_the_models_threshold_reaches_the_effects():
    fit = with_settings(fit_of("ratio_of_logs"), threshold=0.3)
    draws = fit.quantities["arm[T.drug]"] + fit.quantities["arm[T.drug]:C(week)[T.8]"]
    assert fit.effects([8])["p_below"].item() == np.mean(draws < -0.3)
    assert "p_below" not in fit_of("ratio_of_logs").effects()


def test_unlike_estimands_do_not_share_a_column():
    levels = with_settings(fit_of("subgroup_window"), by=None)
    fits = {
        "levels": levels,
        "changes": with_settings(levels, change_from=2),
        "jump": with_settings(levels, dropout="jump_to_reference"),
    }
    table = sm.compare(fits)
    suffixes = ["", ", change since week 2", ", after dropout: jump to reference"]
    for (name, fit), suffix in zip(fits.items(), suffixes, strict=True):
        column = table[f"high - placebo at 8{suffix}"].dropna()
        assert column.to_dict() == pytest.approx(
            {name: fit.effects([8]).query(HIGH)["mean"].item()}
        )
    assert "high - placebo at 8" in sm.compare(fits["changes"])
    assert "changes: change since week 2" in sm.plot.effects(fits).labels.caption


def test_those_who_lack_the_covariate_are_a_subgroup():
    table = fit_of("indicator_by").effects().set_index("male")
    assert list(table.index[:4]) == ["(all)", "0", "1", "(missing)"]
    rows = data_of("indicator_by").query("male != male and week == 12").groupby("arm")["y"]
    row = table.loc["(missing)"]
    assert row["mean"] == pytest.approx(-rows.mean().diff().iloc[1], abs=0.5 * row["sd"])
    assert row["sd"] == pytest.approx(1.71, rel=0.25)  # from R's nlme
    panels = sm.plot.growth(fit_of("indicator_by"), by="male").data["group"].cat.categories
    assert {panel.split(" (n")[0] for panel in panels} == {"0", "1", "(missing)"}


def test_numbers_that_are_taken_as_categories_get_the_category_missing():
    model = case("indicator_by").replace(formula="y ~ arm * C(week) * C(male)")
    design, crossed = Design(model.loaded()), fit_of("indicator_by").design
    assert design.trial.categories["male"] == ["0", "1", "(missing)"]
    one, other = design.fixed[0].X, crossed.fixed[0].X
    assert np.linalg.matrix_rank(np.hstack([one, other])) == one.shape[1] == other.shape[1]


def test_a_model_without_their_effect_gives_them_no_row():
    model = case("indicator_by").replace(missing_subgroup=False)
    assert "lack male count in the whole trial but in no subgroup" in model.check()
    table = model.fit(**RUN | {"warmup": 30, "draws": 20}).effects()
    assert list(table["male"]) == ["(all)", "0", "1", "1 - 0"]
    data = data_of("indicator_by")
    in_one_arm = data[data["male"].notna() | (data["arm"] == "drug")]
    assert "but in no subgroup" in case("indicator_by").check(in_one_arm)


def test_change_in_a_stepped_wedge_counts_from_usual_care():
    fit = fit_of("wedge_change")
    row = fit.effects().iloc[-1]
    assert row["mean"] == pytest.approx(-3.68, abs=0.35 * row["sd"])  # from R's lme4
    with pytest.raises(sm.InputError, match="change_from needs a visit at which everyone"):
        fit.effects(change_from=1)


def test_nobody_drops_out_of_repeated_cross_sections():
    model = case("cross_sections")
    fit = model.fit(**RUN | {"warmup": 30, "draws": 20})
    assert "dropped out" not in methods(fit)[0] and "cross-sections" in methods(fit)[0]
    assert list(dropout_table(fit.design.trial)) == ["arm", "time", "seen"]
    for refused in (fit.tipping_point, lambda: fit.effects(delta=1), model.replace(delta=1).check):
        with pytest.raises(sm.InputError, match="nobody dropped out"):
            refused()


def test_a_few_who_return_leave_it_cross_sections_and_heavy_dropout_leaves_it_a_cohort():
    def found(data):
        model = sm.Model("y ~ arm", subject="id", time="week", arm="arm")
        return Design(model.loaded(data)).trial.cross_sectional

    samples, cohort = data_of("cross_sections"), data_of("new_site")
    assert found(pd.concat([samples, samples.head(5).assign(week=samples["week"].max())]))
    assert not found(cohort[(cohort["week"] == 0) | (cohort["id"] % 5 == 0)])


def test_check_names_each_scale_that_is_reported():
    data = data_of("stage_ranges_baseline").assign(high=lambda t: 1 * (t["y"] > t["base"] - 4))
    settings = {"subject": "id", "time": "week", "arm": "arm", "family": "bernoulli"}
    single = sm.Model("high ~ arm * week", windows=[[2, 8]], **settings)
    text = single.check(data.query("study == 'A'"))
    assert "An effect is the probability" in text and "Windows are on the mean log odds" in text
    staged = sm.Model("high ~ arm * week", sm.Stages("study"), windows=[[2, 8]], **settings)
    text = staged.check(data)
    assert "An effect is the mean log odds" in text and "An effect is the probability" not in text
    assert "no windows.csv is written" in text
