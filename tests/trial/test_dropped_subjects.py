"""Under missing_covariates = "drop", a subject who lacks one is gone from the whole trial."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small

import stanmm as sm
from stanmm.model.design import Design

CASE = Path(__file__).parents[1] / "cases" / "effects" / "drop_delta"


def test_delta_shifts_the_effect_by_the_share_of_dropouts_among_those_kept():
    model, data = sm.Model.from_toml(CASE / "model.toml"), pd.read_csv(CASE / "data.csv")
    fit = model.fit(seed=1, chains=1, warmup=150, draws=300, engine="embedded", progress=False)
    last = data[data["age"].notna() & (data["week"] == 12)]
    share = last["y"][last["arm"] == "drug"].isna().mean()
    effect, at_random = fit.effects().iloc[0], fit.effects(delta=0).iloc[0]
    assert len(fit.design.trial.subjects) == len(last)
    assert effect["mean"] - at_random["mean"] == pytest.approx(5 * share, abs=0.05)
    assert effect["mean"] == pytest.approx(-4.9, abs=0.3)  # nlme::gls, plus 5 times that share


@pytest.mark.parametrize(
    "terms",
    [
        lambda attendance: [sm.Membership(attendance, "session", elements=small.ELEMENTS)],
        lambda attendance: [sm.Session("room", "car"), sm.PatternMixture(pattern="stay")],
    ],
)
def test_dropping_is_the_same_as_deleting_their_rows(terms):
    """Subject 1 has a missed visit and attended sessions, and subject 6 has no outcome at all."""
    visits, attendance = small.VISITS.copy(), small.ATTENDANCE
    visits.loc[visits["id"] == 6, "y"] = np.nan
    visits.loc[visits.index[0], "y"] = np.nan
    lacking = visits["id"].isin([1, 6])
    model = small.model(*terms(attendance), missing_covariates="drop")
    dropped = Design(model.loaded(visits.assign(age=visits["age"].mask(lacking))))
    model = small.model(*terms(attendance[~attendance["id"].isin([1, 6])]))
    deleted = Design(model.loaded(visits[~lacking]))
    pd.testing.assert_frame_equal(
        *(design.trial.scheduled.reset_index(drop=True) for design in (dropped, deleted))
    )
    np.testing.assert_equal(dropped.stan_data(plain=True), deleted.stan_data(plain=True))
    assert "2 subjects lack age (1, 6). They are left out of the trial" in " ".join(dropped.notes())


def test_an_arm_that_is_dropped_whole_is_warned_of():
    visits = small.VISITS.assign(arm=small.VISITS["arm"].mask(small.VISITS["id"] < 3, "third"))
    visits["age"] = visits["age"].mask(visits["arm"] == "third")
    said = small.model(missing_covariates="drop").check(visits)
    assert "Everyone in arm third lacks a covariate" in said
