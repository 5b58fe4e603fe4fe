"""Studies whose outcomes have different ranges, and what pooled results are called."""

import numpy as np
import pandas as pd
import pytest
from trials import CASES, RUN

import stanmm as sm

FOLDER = CASES / "effects" / "stage_ranges_baseline"
DATA = pd.read_csv(FOLDER / "data.csv")
SHORT = RUN | {"warmup": 100, "draws": 200}


def model(formula=None, **stages):
    spec = sm.Model.from_toml(FOLDER / "model.toml").replace(
        **{"formula": formula} if formula else {}
    )
    spec = spec.to_dict()
    return sm.Model.from_dict(spec | {"stages": spec["stages"] | stages})


@pytest.fixture(scope="module")
def carried():
    return model().fit(**SHORT)


def test_the_baseline_is_stretched_with_the_outcome(carried):
    row = carried.effects([8]).iloc[0]
    assert row["mean"] == pytest.approx(-3.10, abs=0.35 * row["sd"])  # from R's lme4
    assert any('outcome_columns = ["base"]' in text for text in carried.warnings)
    assert not any("conflict on base" in text for text in carried.warnings)
    assert carried.model.stages.outcome_columns == ["base"]  # for the studies that are added


def test_what_is_stated_is_followed_without_a_warning():
    for stated in (["base"], []):
        text = model(outcome_columns=stated).check()
        assert "outcome_columns" not in text and ("with base, was stretched" in text) == bool(
            stated
        )
    with pytest.raises(sm.InputError, match="outcome_columns names 'bsae'"):
        model(outcome_columns=["bsae"]).check()


def test_an_age_is_left_alone_and_one_study_asks():
    aged = DATA.assign(age=25 + DATA["id"] % 20)
    text = model("y ~ base + age + arm * C(week)").check(aged)
    assert 'outcome_columns = ["base"]' in text and "with base, was stretched" in text
    alone = model(ranges={"B": [0, 156]}).check(DATA.query("study == 'B'"))
    assert "The outcome was stretched, but base was not" in alone


def test_pooled_effects_take_times_and_a_threshold(carried):
    whole, some = carried.effects().set_index("time"), carried.effects([8], threshold=2).iloc[0]
    assert some["mean"] == whole.loc[8, "mean"]
    assert carried.effects([8], threshold=-some["median"])["p_below"].item() == 0.5
    assert list(sm.plot.effects(carried).data["mean"]) == list(whole["mean"])
    with pytest.raises(sm.InputError, match="pooled only for"):
        carried.effects([5])
    with pytest.raises(sm.InputError, match="one study"):
        sm.plot.contrasts(carried)


def test_a_shrunken_estimate_is_called_so(carried):
    fit = model("y ~ arm", pooling="hierarchical").fit(DATA.query("week == 4"), **SHORT)
    stages = fit.stages().query("stage == 3 and name == 'arm[T.drug]'").set_index("study")
    alone = [own.summary().loc["arm[T.drug]", "sd"] for own in fit.fits.values()]
    assert np.mean(stages["sd"].drop("pooled")) < np.mean(alone)
    assert list(stages["estimate"]) == ["shrunken"] * 3 + ["pooled"]
    assert fit.table()["A"].str.endswith("shrunken").all()
    assert not fit.table()["A + B + C"].str.contains("shrunken").any()
    assert "A (shrunken)" in set(sm.plot.forest(fit, classical=True).data["row"])
    assert "shrunken" not in repr(carried)
