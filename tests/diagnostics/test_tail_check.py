"""The warning that a lognormal model cannot give an arm its mean."""

import numpy as np
import pandas as pd
import pytest

import stanmm as sm


def costs(log_sds):
    """Those with a high first cost tend to leave, so the rows seen are not like everyone's."""
    rng, people = np.random.default_rng(0), 600
    arm = np.arange(people) % 2
    noise = rng.normal(size=(people, 3)) * np.array(log_sds)[arm, None]
    logs = 4 + rng.normal(0, 0.7, (people, 1)) + noise
    logs[(logs[:, 0] > 4) & (rng.random(people) < 0.7), 1:] = np.nan
    return pd.DataFrame(
        {
            "id": np.repeat(range(people), 3),
            "arm": np.repeat(np.array(["usual", "new"])[arm], 3),
            "year": np.tile(range(3), people),
            "cost": np.exp(logs).ravel(),
        }
    )


@pytest.mark.parametrize(("log_sds", "warned"), [((0.8, 0.8), False), ((0.4, 1.2), True)])
def test_a_tail_that_differs_by_arm_is_warned_of(log_sds, warned):
    rows = costs(log_sds)
    layout = {"subject": "id", "time": "year", "arm": "arm", "family": "lognormal"}
    model = sm.Model("cost ~ arm * year", sm.SubjectEffects(), **layout)
    fit = model.fit(rows, seed=1, chains=2, warmup=150, draws=250, progress=False)
    said = [text for text in fit.warnings if "does not reproduce the mean of cost" in text]
    assert len(said) == warned
    for text in said:
        assert f"against {rows.groupby('arm')['cost'].mean()['new']:.3g} in new" in text
