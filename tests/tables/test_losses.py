"""What a file's reading could lose or mistake in silence."""

import numpy as np
import pandas as pd
import pytest

import stanmm as sm


def visits():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.repeat(range(40), 3), "week": [0, 4, 8] * 40})
    return rows.assign(arm=np.where(rows["id"] % 2, "b", "a"), y=rng.integers(0, 59, len(rows)))


MODEL = sm.Model("y ~ arm * week + (1 | id)", subject="id", time="week", arm="arm")


def test_choosing_visits_says_who_is_lost():
    data = visits().query("id > 2 or week == 0")
    assert "3 subjects altogether (0, 1, 2). To count" in MODEL.replace(
        keep={"week": [4, 8]}
    ).check(data)


def test_a_heap_of_99s_above_a_gap_is_asked_about():
    data = visits()
    data.loc[[4, 50, 90], "y"] = 99
    with pytest.raises(sm.InputError, match="99"):
        MODEL.check(data)
    assert "117 with an outcome" in MODEL.replace(missing={"y": [99]}).check(data)
