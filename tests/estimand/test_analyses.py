"""Small simulated trials, against lme4's estimates and standard errors."""

import numpy as np
import pandas as pd
import pytest
from trials import CASES, RUN, analysis, warned

import stanmm as sm

LONG = RUN | {"draws": 1000}


def assert_near(row, estimate, error):
    assert row["mean"] == pytest.approx(estimate, abs=0.15 * error)
    assert row["sd"] == pytest.approx(error, rel=0.15)


@pytest.mark.parametrize(
    ("case", "time", "estimate", "error"),
    [
        ("categorical_time_one_visit", 12, -6.45, 0.62),
        ("categorical_time_two_visits", 4, -1.57, 0.62),
        ("categorical_time_two_visits", 12, -6.45, 0.62),
        ("visit_label_with_dropout", 12, -6.51, 0.75),
        ("square_as_column", 12, -6.40, 0.74),
        ("interaction_as_column", 12, -5.78, 0.61),
        ("clda_as_column", 8, -3.26, 0.42),
    ],
)
def test_the_effect_at_a_visit(case, time, estimate, error):
    assert_near(analysis(case).fit(**LONG).effects().set_index("time").loc[time], estimate, error)


@pytest.mark.parametrize(
    ("case", "said"),
    [
        (
            "visit_label_with_dropout",
            "visit: categories Baseline, Week 4, Week 8, Week 12; fixed by time",
        ),
        ("square_as_column", "range 0 to 144; fixed by time"),
        ("interaction_as_column", "range 0 to 12; fixed by arm and time"),
    ],
)
def test_a_column_that_moves_with_time_has_no_value_between_visits(case, said):
    model = analysis(case)
    assert said in model.check()
    with pytest.raises(sm.InputError, match="has no value at week 6"):
        model.replace(times=[6]).check()
    fit = model.fit(**RUN)
    assert sorted(set(sm.plot.growth(fit).data["time"])) == [0, 4, 8, 12]
    assert sorted(set(sm.plot.growth(fit, subjects=[1]).data["time"])) == [0, 4, 8, 12]
    window = fit.integrated_difference((4, 12)).set_index("quantity")
    assert window.loc["signed", "mean"] == pytest.approx(fit.effects([4, 8, 12])["mean"].mean())


def test_calendar_years_keep_their_random_slope():
    table = analysis("calendar_year_slope").fit(**LONG).summary()
    assert table.loc["sd[subject:year]", "mean"] == pytest.approx(0.25, rel=0.15)
    assert table.loc["arm[T.active]:year", "sd"] == pytest.approx(0.089, rel=0.1)


@pytest.mark.parametrize(
    ("case", "scale", "averaged", "at_zero"),
    [
        ("cluster_trial_binary", "probability", 0.073, 0.050),
        ("cluster_trial_costs", "mean", 192, 134),
    ],
)
def test_effects_are_averaged_over_clinics(case, scale, averaged, at_zero):
    fit = analysis(case).fit(**LONG)
    for elements, expected in ((None, averaged), ("zero", at_zero)):
        row = fit.effects(scale=scale, elements=elements).iloc[0]
        assert row["median"] == pytest.approx(expected, abs=0.2 * row["sd"])


def test_a_transformed_outcome_is_named_wherever_its_effect_shows(tmp_path):
    fit = analysis("log_outcome_called_mean").replace(windows=[[4, 12]]).fit(**RUN)
    fit.write(tmp_path)
    for name in ("effects.csv", "windows.csv"):
        assert pd.read_csv(tmp_path / name)["estimand"].str.startswith("mean of log(cost)").all()
    for text in (repr(fit), (tmp_path / "report.html").read_text("utf-8")):
        assert "effects are of log(cost), not of cost" in text
    for plot in (sm.plot.growth, sm.plot.effects, sm.plot.contrasts, sm.plot.profiles):
        assert "log(cost)" in plot(fit).labels.y
    assert "active - placebo at 12 of log(cost)" in sm.compare(fit)


@pytest.mark.parametrize("power", ["week^2", "week**2", "(week)^2", "log1p(week) ^ 2", "`week`**2"])
def test_a_power_outside_i_is_refused_with_its_mend(power):
    model = analysis("power_dropped")
    with pytest.raises(sm.InputError, match=r"Write I\(.*week.*\*\*2\)"):
        model.replace(formula=f"y ~ arm * (week + {power})").check()
    assert "I(week ** 2)" in model.replace(formula="y ~ (arm + week)^2 + I(week**2)").check()


def test_repeated_rows_without_a_subject_term_get_a_warning():
    assert warned(analysis("no_subject_effects_no_warning").fit(**RUN), "Add [subject_effects]")
    assert "repeated rows" not in analysis("square_as_column").check()


@pytest.mark.parametrize("label", ["none", "0", "waiting list"])
def test_a_label_for_no_therapist_gets_a_warning(label):
    data = pd.read_csv(CASES / "analyses" / "therapist_none_label" / "data.csv")
    said = analysis("therapist_none_label").check(data.replace({"none": label}))
    assert f"therapist {label!r} is fitted as one more therapist" in said


def test_empty_cells_for_no_therapist_give_the_right_error():
    data = pd.read_csv(CASES / "analyses" / "therapist_none_label" / "data.csv", na_values="none")
    fit = analysis("therapist_none_label").fit(data, **LONG)
    assert fit.effects()["mean"].item() == pytest.approx(-1.43, abs=0.1)
    assert 0.51 * 0.9 < fit.effects()["sd"].item() < 0.51 * 1.3  # lme4 takes the SDs as known
    assert not warned(fit, "one more therapist")


def test_the_margin_can_be_chosen_in_the_model_file(tmp_path):
    analysis("cluster_trial_binary").replace(elements="delivered").to_toml(tmp_path / "model.toml")
    sm.Model.from_toml(tmp_path / "model.toml").fit(**RUN).save(tmp_path / "fit.nc")
    assert "clinic as delivered" in sm.load(tmp_path).effects()["estimand"].item()


@pytest.mark.parametrize("case", ["clda_natural_formula", "numeric_arm_in_formula"])
def test_a_common_baseline_in_its_natural_formula(case):
    table = analysis(case).fit(**LONG).effects().set_index("time")
    assert_near(table.loc[8], -3.26, 0.42)
    assert table.loc[0, "mean"] == 0


def test_a_dose_is_a_number_in_arithmetic():
    fit = analysis("dose_as_arm").fit(**LONG)
    slope = fit.summary().loc["log(dose + 1):week"]
    assert_near(slope, -0.098, 0.012)
    change = fit.effects([12], change_from=0)
    doses = change["contrast"].str.split().str[0].astype(float)
    assert change["mean"].tolist() == pytest.approx(12 * slope["mean"] * np.log1p(doses))


def test_a_window_over_visits_is_their_mean():
    table = analysis("categorical_time_window").fit(**LONG).integrated_difference((4, 12))
    assert_near(table.set_index("quantity").loc["signed"], -3.73, 0.57)


def test_effects_by_subgroup(tmp_path):
    fit = analysis("subgroup_effect").fit(**LONG)
    fit.write(tmp_path)
    table = pd.read_csv(tmp_path / "effects.csv").set_index("sex")
    whole, first, second, gap = (row for _, row in table.iterrows())
    assert_near(first, -5.24, 0.84)
    assert_near(second, -2.32, 0.84)
    assert_near(gap, 5.24 - 2.32, 0.84 * 2**0.5)
    assert first["mean"] < whole["mean"] < second["mean"]
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
    assert sm.plot.effects(fit).data["contrast"].nunique() == 4
    with pytest.raises(sm.InputError, match="Cross arm with sex"):
        analysis("subgroup_effect").replace(formula="y ~ arm * week + sex").check()


def test_ratios_and_changes_agree_with_the_raw_means():
    data = pd.read_csv(CASES / "analyses" / "categorical_time_window" / "data.csv")
    fit, raw = analysis("categorical_time_window").fit(**LONG), data.groupby(["week", "arm"])["y"]
    active, placebo = raw.mean().unstack().to_numpy()[[0, -1]].T
    for settings, expected in (
        ({"measure": "ratio"}, active[1] / placebo[1]),
        ({"measure": "standardised"}, (active - placebo)[1] / raw.var()[12].mean() ** 0.5),
        ({"change_from": 0}, np.diff(active - placebo).item()),
    ):
        row = fit.effects([12], **settings).iloc[0]
        assert row["mean"] == pytest.approx(expected, abs=0.15 * row["sd"])
        assert row["p_positive"] < 0.01
    alone = sm.Model("y ~ C(week) + (1 | id)", subject="id", time="week", change_from=0)
    row = alone.fit(data[data["arm"] == "active"], **LONG).effects().iloc[-1]
    assert row["mean"] == pytest.approx(np.diff(active).item(), abs=0.15 * row["sd"])


def test_the_odds_ratio_of_margins_is_that_of_the_table():
    data = pd.read_csv(CASES / "analyses" / "categorical_time_window" / "data.csv")
    data = data[data["week"] == 12].assign(high=lambda t: 1 * (t["y"] > t["y"].median()))
    layout = {"subject": "id", "time": "week", "arm": "arm", "reference": "placebo"}
    fit = sm.Model("high ~ arm", family="bernoulli", **layout).fit(data, **LONG)
    share = data.groupby("arm")["high"].mean()
    odds, row = share / (1 - share), fit.effects(measure="odds_ratio").iloc[0]
    assert row["median"] == pytest.approx(odds["active"] / odds["placebo"], abs=0.25 * row["sd"])


def test_visit_labels_serve_as_time(tmp_path):
    model = analysis("visit_label_as_time").replace(windows=[["Week 4", "Week 12"]])
    model.fit(**LONG).write(tmp_path)
    table = pd.read_csv(tmp_path / "effects.csv").set_index("time")
    assert list(table.index) == ["Baseline", "Week 4", "Week 8", "Week 12"]
    assert_near(table.loc["Week 12"], -6.45, 0.62)
    opening = "At Week 12, the estimated effect (active - placebo) on the mean of y is "
    opening += f"{table['mean'].iloc[-1]:.3g},"
    assert opening in (tmp_path / "report.html").read_text("utf-8")
    assert_near(pd.read_csv(tmp_path / "windows.csv").iloc[1], -3.73, 0.57)
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
    fit = sm.load(tmp_path)
    change = fit.effects("Week 12", change_from="Baseline")["mean"].item()
    assert change == pytest.approx(table["mean"].iloc[-1] - table["mean"].iloc[0])
    assert "active - placebo at Week 12" in sm.compare(fit)
    row = pd.DataFrame({"id": [1], "arm": "placebo", "visit": "Week 8"})
    new, known = fit.predict(row, kind="mean").iloc[0], fit.predict(kind="mean").iloc[2]
    assert new["time"] == known["time"] == "Week 8"
    assert new["mean"] == pytest.approx(known["mean"])


def test_days_before_the_start_come_first():
    data = pd.read_csv(CASES / "analyses" / "visit_label_as_time" / "data.csv")
    labels = ["Day -7", "Day -1", "Day 3", "Day 9"]
    data["visit"] = data["visit"].map(dict(zip(data["visit"].unique(), labels, strict=True)))
    listed = ", ".join(f"{label} ({place})" for place, label in enumerate(labels))
    assert listed in analysis("visit_label_as_time").check(data.iloc[::-1])


@pytest.mark.parametrize(
    "labels",
    [
        ["Pre", "Mid", "Post", "Later"],
        ["Start", "Visit 3", "Follow-up 1", "Follow-up 2"],
    ],
)
def test_an_order_of_visits_that_cannot_be_told_is_asked_for(labels):
    data = pd.read_csv(CASES / "analyses" / "visit_label_as_time" / "data.csv")
    data["visit"] = data["visit"].map(dict(zip(data["visit"].unique(), labels, strict=True)))
    model = analysis("visit_label_as_time")
    with pytest.raises(sm.InputError, match="visits = "):
        model.check(data)
    listed = ", ".join(f"{label} ({place})" for place, label in enumerate(labels))
    assert listed in model.replace(visits=labels).check(data.iloc[::-1])


def test_a_trial_without_a_time_column(tmp_path):
    analysis("no_time_column").fit(**LONG).write(tmp_path)
    assert_near(sm.load(tmp_path).effects().iloc[0], -6.45, 0.68)
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("rule", ["indicator", "drop"])
def test_missing_covariates_are_counted_and_allowed_for(rule):
    data = pd.read_csv(CASES / "analyses" / "missing_covariate" / "data.csv")
    model, lacking = (
        analysis("missing_covariate").replace(missing_covariates=rule),
        data["age"].isna(),
    )
    assert f"{data['id'][lacking].nunique()} subjects lack age" in model.check()
    fit = model.fit(**RUN)
    assert fit.summary().loc["arm[T.active]:week", "mean"] == pytest.approx(-0.48, abs=0.02)
    assert len(fit.predict()) == len(data) - (rule == "drop") * lacking.sum()
    assert ("age (missing)" in fit.summary().index) == (rule == "indicator")
    if rule == "indicator":
        assert len(fit.predict(data[lacking | (data["id"] == 1)])) >= lacking.sum()
        banded = data.assign(age=pd.cut(data["age"], 2, labels=["young", "old"]))
        assert "categories young, old, (missing)" in model.check(banded)


@pytest.mark.parametrize(
    ("case", "estimate", "error"), [("crossover", 1.13, 0.31), ("stepped_wedge", 1.20, 0.25)]
)
def test_subjects_who_change_arm(case, estimate, error, tmp_path):
    fit = analysis(case).fit(**RUN | {"draws": 2000})
    for _, row in fit.effects().iterrows():
        assert row["mean"] == pytest.approx(estimate, abs=0.25 * error)
        assert row["sd"] == pytest.approx(error, rel=0.15)
    fit.write(tmp_path)
    assert "could not be drawn" not in (tmp_path / "report.html").read_text("utf-8")
    assert np.isfinite(fit.coefficients()["classical_se"]).all()
    with pytest.raises(sm.InputError, match="arm_varies = true"):
        analysis(case).replace(arm_varies=False).check()


def test_a_crossovers_sequence_is_a_baseline_covariate():
    said = analysis("crossover").replace(formula="y ~ drug + period + sequence").check()
    assert "sequence: categories AB, BA; a baseline covariate" in said
