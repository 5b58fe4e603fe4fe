"""The simulated PHQ-9 scores and drinks have the values that they claim."""

import numpy as np
import pandas as pd
import pytest

import stanmm as sm


def test_phq9_scores_stay_on_their_scale_and_follow_the_published_lines():
    trials = [sm.simulate.session_scores(s, patterns=True, phq9=True) for s in range(60)]
    visits = pd.concat(trial.visits for trial in trials)
    assert set(visits["score"]) == set(range(28))
    for stay, (level, slope) in {"long": (14.74, -0.86), "short": (17.75, -1.62)}.items():
        own = visits[visits["stay"] == stay]
        found = np.polyfit(own["week"], own["score"], 1)
        assert found == pytest.approx([slope, level], abs=0.4)
        assert found[0] == pytest.approx(slope, rel=0.15)
    short = (visits.groupby("subject")["stay"].first() == "short").mean()
    assert trials[0].truth["week"] == pytest.approx(-1.62 * short - 0.86 * (1 - short))


def test_the_true_effects_on_drinks_are_the_mean_differences_over_many_trials():
    trials = [sm.simulate.weekly_groups(seed, drinks=True) for seed in range(150)]
    means = [trial.visits.groupby(["arm", "week"])["drinks"].mean() for trial in trials]
    gaps = pd.DataFrame([mean["group"] - mean["usual"] for mean in means])
    for week in (4, 8, 12):
        true = trials[0].truth[f"group - usual at {week}"]
        assert abs(gaps[week].mean() - true) < 4 * gaps[week].sem() < abs(true) / 3
    drinks = pd.concat(trial.visits["drinks"] for trial in trials).dropna()
    assert (drinks == drinks.round()).all()
    assert 0.3 < (drinks == 0).mean() < 0.5
