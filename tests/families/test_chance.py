"""The chance of a higher score, between two arms of which neither is the reference."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from trials import RUN

import stanmm as sm


def test_the_chance_is_that_of_mann_and_whitney():
    latent = np.random.default_rng(0).logistic(np.repeat([0, 3, 5], 60))
    score = np.digitize(latent, [0, 2, 4, 6]) + 1
    data = pd.DataFrame({"id": range(180), "arm": np.repeat(["a", "b", "c"], 60), "score": score})
    fit = sm.Model("score ~ arm", subject="id", arm="arm", family="ordinal").fit(data, **RUN)
    row = fit.effects(arms=("c", "b"), scale="chance_higher").iloc[0]
    expected = stats.mannwhitneyu(score[120:], score[60:120]).statistic / 60**2 - 0.5
    assert row["mean"] == pytest.approx(expected, abs=0.5 * row["sd"])
