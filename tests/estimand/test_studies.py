"""Simulated trials on which a plausible margin gives the wrong effect."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from trials import effect, fit, long, model, warned

import stanmm as sm
from stanmm.diagnostics.agreement import DISAGREES

LINE = "y ~ arm * month"


def raw(data, time):
    means = data[data["month"] == time].groupby("arm")["y"].mean()
    return means["tx"] - means["uc"]


def responders(seed):
    rng, n = np.random.default_rng(seed), 200
    data = long(n, [0, 3, 6])
    responds = rng.random(n) < np.where(np.arange(n) % 2, 0.6, 0.3)
    data["y"] = 30 - 2.5 * data["month"] * responds[data["id"]] + rng.normal(0, 2, n)[data["id"]]
    return data.assign(y=data["y"] + rng.normal(0, 3, len(data))), responds


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_treatment_that_makes_more_people_respond(seed):
    data, responds = responders(seed)
    found = fit(LINE, data, sm.SubjectEffects("1 + month", "dp"))
    row = effect(found, 6)
    assert row["lower"] < -4.5 < row["upper"]
    assert row["mean"] == pytest.approx(raw(data, 6), abs=0.6)
    assert not warned(found, DISAGREES)
    shares = found.cluster_shares()
    fell = shares[shares["last_outcome"] - shares["first_outcome"] < -7.5]
    by_arm = fell.groupby("arm")["share"].sum()
    assert by_arm[["uc", "tx"]].tolist() == pytest.approx(responds.reshape(-1, 2).mean(0), abs=0.06)


def test_shared_weights_miss_it_and_are_named_as_the_cause():
    found = fit(LINE, responders(1)[0], sm.SubjectEffects("1 + month", "dp", weights="shared"))
    assert abs(effect(found, 6)["mean"]) < 1.5
    assert warned(
        found, 'Likely cause: the arms share their cluster weights (set weights = "by_arm")'
    )


@pytest.mark.parametrize(
    ("dose", "prior"), [(True, "iid"), (False, "iid"), (True, "car"), (False, "proper_car")]
)
def test_doses_and_non_attenders(dose, prior):
    rng, n, rows = np.random.default_rng(1), 400, []
    for i in range(1, n, 2):
        k = rng.integers(1, 9) if dose else 4 * (rng.random() < 0.7)
        rows += [(i, s + 1, 1.0 if dose else 1 / k) for s in (rng.integers(24) + np.arange(k)) % 24]
    attended, data = pd.DataFrame(rows, columns=["id", "session", "w"]), long(n, [0, 6])
    u = rng.normal(-1.2, 0.3, 24) if dose else rng.normal(-8, 1.5, 24)
    got = np.bincount(attended["id"], attended["w"] * u[attended["session"] - 1], n)
    data["y"] = 30 + data["month"] / 6 * (got[data["id"]] - 4) + rng.normal(0, 4, n)[data["id"]]
    data["y"] += rng.normal(0, 3, len(data))
    term = sm.Membership(attended, "session", prior, weight="w", formula="0 + month")
    found = fit(LINE, data, sm.SubjectEffects(), term)
    for elements in ("new", "delivered"):
        row = effect(found, 6, elements=elements)
        assert row["lower"] < got[1::2].mean() < row["upper"]
        assert row["mean"] == pytest.approx(raw(data, 6), abs=0.3)
    assert 6 * found.element_effects()["mean"].mean() == pytest.approx(u.mean(), rel=0.25)
    with pytest.warns(sm.FitWarning, match="sets the elements to zero"):
        assert abs(effect(found, 6, elements="zero")["mean"]) < 2


@pytest.mark.parametrize("seed", [1, 2])
def test_therapists_in_one_arm_are_integrated_over_through_the_link(seed):
    rng, n = np.random.default_rng(seed), 600
    data = long(n, [0, 6])
    attended = pd.DataFrame({"id": np.arange(1, n, 2), "therapist": np.arange(n // 2) % 60})
    u, own = rng.normal(0, 0.8, 60), np.zeros(n)
    own[1::2] = (u - np.log(np.exp(u).mean()))[attended["therapist"]]
    data["y"] = (rng.random(2 * n) < 0.7) * np.exp(
        4.4 + own[data["id"]] + rng.normal(0, 0.5, 2 * n)
    )
    term = sm.Membership(attended, "therapist", part="amount")
    row = effect(fit("y ~ arm", data, term, family="two_part"), 6, scale="mean")
    assert abs(row["median"]) < row["sd"]


def rolling_groups(seed):
    rng, data = np.random.default_rng(seed), long(160, [0, 6])
    rows = [
        (i, i // 2 % 8 * 5 + i // 16 % 4 + s, i // 2 % 8) for i in range(1, 160, 2) for s in (1, 2)
    ]
    by_group = (
        rng.normal(0, 3, 8)[data["id"] // 2 % 8] * (data["arm"] == "tx") * (data["month"] > 0)
    )
    data["y"] = by_group + rng.normal(0, 3, 160)[data["id"]] + rng.normal(0, 3, len(data))
    return data, pd.DataFrame(rows, columns=["id", "session", "group"])


def covers_zero(seed, **settings):
    data, attended = rolling_groups(seed)
    term = sm.Membership(attended, "session", "car", group="group", **settings)
    row = effect(fit(LINE, data, sm.SubjectEffects(), term, run={"chains": 1}), 6)
    return row["lower"] <= 0 <= row["upper"]


def test_groups_have_levels_of_their_own():
    assert sum(covers_zero(seed, formula="0 + month") for seed in range(20)) >= 17


def test_a_term_that_shifts_the_baseline_says_so():
    data, attended = rolling_groups(0)

    def said(formula):
        term = sm.Membership(attended, "session", formula=formula)
        return model(LINE, sm.SubjectEffects(), term).check(data).partition("Warnings")

    assert 'formula = "0 + month"' in said(None)[2]
    assert "shift the first visit" in said("1")[0] and not said("1")[2]
    assert "set the term's formula" not in said("1")[0]
    assert "shift the first visit" not in "".join(said("0 + month") + said("0 + I(month > 0)"))


@pytest.mark.slow
def test_four_clusters_with_their_own_module_effects():
    curve, hits = "1 + month + I(month**2)", 0
    for seed in range(1, 11):
        trial = sm.simulate.clustered_trial(seed)
        got = trial.attendance.merge(trial.details["clusters"]).merge(trial.details["modules"])
        got = got.groupby("effect")["value"].mean()[["Intercept", "month", "I(month ** 2)"]]
        found = fit(
            "bdi ~ arm * (month + I(month**2))",
            trial.visits,
            sm.SubjectEffects(curve, "dp"),
            sm.Membership(trial.attendance, "module", "car"),
            subject="subject",
        )
        row = effect(found, 6)
        hits += row["lower"] <= got @ [1, 6, 36] - 6 <= row["upper"]
    assert hits >= 8


@pytest.fixture(scope="module")
def worsening():
    """Treated dropouts get worse, and the control arm's do not."""
    rng, data = np.random.default_rng(1), long(600, [0, 2, 4, 6])
    tx, leaves = data["arm"] == "tx", (rng.random(600) < 0.35)[data["id"]]
    data["y"] = 30 + data["month"] * (tx * (2 * leaves - 1) - 1) + rng.normal(0, 3, 600)[data["id"]]
    data["y"] = (data["y"] + rng.normal(0, 2, len(data))).mask(leaves & (data["month"] > 2))
    return data, 6 * (2 * leaves[tx].mean() - 1), (~leaves[::4]).sum()


def test_dropouts_depart_differently_in_each_arm(worsening):
    data, truth, _ = worsening
    row = effect(fit(LINE, data, sm.SubjectEffects(), sm.PatternMixture()), 6)
    assert row["mean"] == pytest.approx(truth, abs=2 * row["sd"])
    assert "pattern[dropout]:arm" not in model(LINE, sm.PatternMixture(), priors="paddock").check(
        data
    )


@pytest.mark.parametrize("days", [3, 27])
def test_completers_are_found_when_visit_times_vary(worsening, days):
    data, _, completers = worsening
    late = np.random.default_rng(2).integers(-days, days + 1, len(data)) / 30
    moved = data.assign(month=(data["month"] + (data["month"] > 0) * late).round(3))
    assert f"completer ({completers} subjects)" in model(LINE, sm.PatternMixture()).check(moved)


def test_an_arm_without_dropouts_shares_the_departures(worsening):
    data = worsening[0].assign(y=lambda d: d["y"].fillna(d["month"].where(d["arm"] == "uc")))
    said = model(LINE, sm.PatternMixture()).check(data)
    assert "shares those of the others" in said
    assert "pattern[dropout]:month" in said and "pattern[dropout]:arm" not in said


def test_heavy_tails_are_remarked_on_and_the_median_is_right():
    rng, data = np.random.default_rng(1), long(60, [0, 3, 6, 12])
    level, slope = rng.normal(0, 1, 60)[data["id"]], rng.normal(0, 0.08, 60)[data["id"]]
    positive = rng.random(len(data)) < special.expit(0.5 + level)
    data["y"] = positive * np.exp(4 + level + slope * data["month"] + rng.normal(0, 1, len(data)))
    term = sm.SubjectEffects("1 + month", "dp", positive_formula="1")
    found = fit(LINE, data, term, family="two_part")
    # Whether a chain reaches far into the tail is a matter of luck, so one draw is put there.
    beta = found.draws["beta_amount"].copy()
    beta[0, found.design.fixed[1].names.index("amount.arm[T.tx]")] += 12
    draws = found.draws | {"beta_amount": beta}
    found = sm.Fit(found.design, draws, found.statistics, "", {}, found.info)
    row = found.effects().query("time == 12 and scale == 'mean'").iloc[0]
    assert row["lower"] < 0 < row["upper"] and abs(row["median"]) < 150
    assert row["sd"] > row["upper"] - row["lower"]
    assert "read the median" in row["estimand"] and warned(found, "heavy tails")
    with pytest.warns(sm.FitWarning, match="heavy tails"):
        found.margins([11], "mean")


def test_a_predictive_check_fails_a_wrong_mean_curve():
    rng, data = np.random.default_rng(1), long(100, range(8))
    data["y"] = 6 * np.sin(data["month"] * np.pi / 7) * (data["arm"] == "tx")
    data["y"] += rng.normal(0, 1, (100, 8)).cumsum(1).ravel() + rng.normal(0, 0.5, len(data))
    found = fit(LINE, data, sm.SubjectEffects(), sm.Brownian())
    assert found.predictive_check()["p_value"].min() < 0.005
    assert found.predictive_check(subjects="fitted")["p_value"].min() > 0.05
    assert warned(found, "try arm * C(month)")


def test_a_spline_says_that_it_flattens_peaks():
    visits = sm.simulate.acupuncture().visits
    spline = sm.Spline(knots=[2, 4, 6, 8, 10, 12], basis="truncated")
    layout = {"subject": "patient", "time": "day", "reference": "standard", "family": "bernoulli"}
    found = fit("I(volume > 0) ~ arm * day", visits, sm.SubjectEffects(), spline, **layout)
    assert "flattens a sharp peak" in repr(found)
    assert found.effects()["estimand"].str.contains("smoothed over time").all()


def test_a_needless_slope_does_not_win_by_loo():
    rng, data = np.random.default_rng(1), long(150, range(8))
    luck, odds = rng.random(len(data)), rng.normal(0, 2, 150)[data["id"]] - 0.1 * data["month"]
    data["y"] = 1 * (luck < special.expit(odds))
    terms = {
        "level": sm.SubjectEffects(),
        "slope": sm.SubjectEffects("1 + month"),
        "path": sm.Brownian(),
    }
    # Only the first two scores are compared, so only they need a small Monte Carlo error.
    runs = {"level": {"draws": 800}, "slope": {"draws": 800}, "path": {"draws": 100}}
    fits = {n: fit(LINE, data, term, family="bernoulli", run=runs[n]) for n, term in terms.items()}
    table = sm.compare([fits["level"], fits["slope"]])
    assert table["elpd_loo"].diff().iloc[1] == pytest.approx(-0.3, abs=1)
    assert table["pareto_k_max"].max() < 0.7
    with pytest.warns(sm.FitWarning, match="path is conditional"):
        table = sm.compare(fits)
    assert "elpd_diff" not in table and table["elpd_loo"].isna().tolist() == [False, False, True]
    assert table.loc["path", "pareto_k_high"] > 0


def half_attend(seed):
    """Attenders gain 8, so assignment gains 4."""
    rng, data = np.random.default_rng(seed), long(100, [6])
    data["n"] = 1 * ((data["arm"] == "tx") & (rng.random(100) < 0.5))
    return data.assign(y=rng.normal(-8 * data["n"], 2))


def test_how_many_attend_is_uncertain_too():
    data = half_attend(0)
    attended = data.query("n == 1").assign(session=lambda d: d["id"] % 24)
    raw_error = np.hypot(*data.groupby("arm")["y"].sem())
    for found in (
        fit("y ~ arm + n", data, run={"draws": 2000}),
        fit("y ~ arm", data, sm.Membership(attended, "session"), run={"draws": 2000}),
    ):
        assert effect(found, 6)["sd"] == pytest.approx(raw_error, rel=0.12)


def test_attendance_in_both_arms_is_asked_about():
    data = half_attend(1)
    data.loc[0, "n"] = 1
    assert 'attendance_columns = ["n"]' in model("y ~ arm + n").check(data)
    row = effect(fit("y ~ arm + n", data, attendance_columns=["n"]), 6)
    assert row[["mean", "direct"]].tolist() == pytest.approx([raw(data, 6)] * 2, abs=0.05)


def test_clinics_that_change_differently_get_a_warning_until_they_have_a_slope():
    rng, data = np.random.default_rng(0), long(320, [0, 3, 6]).assign(clinic=lambda d: d["id"] % 16)
    data["y"] = rng.normal(0, 0.6, 16)[data["clinic"]] * data["month"] + rng.normal(0, 2, len(data))
    for formula, expected in (("1", True), ("1 + month", False)):
        found = fit(LINE, data, sm.SubjectEffects(), sm.Session("clinic", formula=formula))
        assert warned(found, "on its precision") is expected


def test_subjects_without_outcomes_count_in_both_estimates():
    rng, data = np.random.default_rng(0), long(400, [6])
    data["x"] = rng.normal(size=400)
    data["y"] = rng.normal(3 * data["x"] * (data["arm"] == "tx"), 1)
    data.loc[(data["x"] > 0.5) & (rng.random(400) < 0.8), "y"] = np.nan
    row = effect(fit("y ~ arm * x", data), 6)
    assert row[["mean", "direct"]].tolist() == pytest.approx([3 * data["x"].mean()] * 2, abs=0.35)
