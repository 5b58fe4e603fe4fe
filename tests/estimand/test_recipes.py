"""Each shipped recipe finds the effect that made its data."""

import numpy as np
import pandas as pd
import pytest
from trials import RUN

import stanmm as sm
from stanmm.common.files import shipped

FOLDER = shipped("data") / "everyday"
TRUE = pd.read_csv(FOLDER / "true_effects.csv").set_index(["outcome", "visit"])["value"]
VISITS = pd.read_csv(FOLDER / "simulated_visits.csv")
STAYED = VISITS.query("arm == 'drug' and visit == 'Week 8'")["sex"].value_counts()
EXPECTED = {
    "one_visit": TRUE["score", "Week 2"],
    "one_arm": -5 + TRUE["score", "Week 8"],
    "jump_to_reference": (-5 * STAYED["female"] - 2 * STAYED["male"]) / 120,
    "counts": TRUE["episodes", "Week 8"],
    "ordinal": TRUE["severity", "Week 8"],
    "costs": TRUE["cost", "Week 8"],
    "crossover": -3,
    "stepped_wedge": -3,
    "doses": -np.log(21),
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_the_last_effect_is_near_the_truth(path):
    fit = sm.Model.from_toml(path).fit(**RUN | {"warmup": 150, "draws": 150})
    effects = fit.effects().query("scale == 'mean'")
    row = (effects.query("sex == '(all)'") if "sex" in effects else effects).iloc[-1]
    expected = EXPECTED.get(path.stem, TRUE["score", "Week 8"])
    assert abs(row["mean"] - expected) < 3 * row["sd"] < 1.5 * abs(expected)


def test_visit_labels_reach_the_checks_and_the_axes():
    fit = sm.Model.from_toml(FOLDER / "ar1.toml").fit(**RUN | {"warmup": 30, "draws": 20})
    labels = ["Baseline", "Week 2", "Week 4", "Week 8"]
    assert fit.predictive_check()["time"].unique().tolist() == labels
    assert any("at Week" in text for text in fit.warnings)
    for make in (sm.plot.growth, sm.plot.check, sm.plot.observed, sm.plot.contrasts):
        axis = make(fit).draw().axes[-1]
        assert [tick.get_text() for tick in axis.get_xticklabels()] == labels


def test_an_ordered_factor_serves_as_an_ordinal_outcome():
    words = ["none", "mild", "moderate", "marked", "severe"]
    worded = VISITS.assign(severity=pd.Categorical.from_codes(VISITS["severity"] - 1, words))
    model = sm.Model.from_toml(FOLDER / "ordinal.toml")
    assert model.stan_data(worded)["y"] == model.stan_data(VISITS)["y"]
    assert "1 = none, 2 = mild" in model.check(worded)
    as_text = worded.astype({"severity": str})
    with pytest.raises(sm.InputError, match="categories = "):
        model.check(as_text)
    declared = model.replace(categories={"severity": words})
    assert declared.stan_data(as_text)["y"] == model.stan_data(VISITS)["y"]


def test_a_common_baseline_has_no_chance_and_a_mistyped_label_is_warned_of():
    model = sm.Model.from_toml(FOLDER / "common_baseline.toml")
    effects = model.fit(**RUN | {"warmup": 30, "draws": 20}).effects()
    assert effects["p_positive"].isna().tolist() == [True, False, False, False]
    assert "which no row has" not in model.check()
    slip = model.replace(formula=model.options.formula.replace("Baseline", "baseline"))
    assert "'baseline', which no row has" in slip.check()


def test_redcaps_arms_are_not_pooled_in_silence():
    event = VISITS["visit"].str.lower().str.replace(" ", "_")
    rows = VISITS.assign(
        redcap_event_name=event + np.where(VISITS["arm"] == "drug", "_arm_1", "_arm_2")
    )
    model = sm.Model("score ~ 1 + (1 | patient)", subject="patient", time="redcap_event_name")
    assert "The events name arm_2, arm_1" in model.check(rows)
