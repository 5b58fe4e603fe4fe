"""The warning that the mean curve is wrong where the gap between arms is right."""

import numpy as np
import pytest
from scipy import special
from trials import fit, long

WEEKS = np.array([0, 2, 4, 8, 12])


def trial(course):
    """High scorers tend to leave, so the means that are seen bend even under a straight course."""
    rng, data = np.random.default_rng(0), long(200, WEEKS)
    y = rng.gamma(4, 2, (200, 1)) - 8 + rng.normal(0, 2, (200, 5))
    y[:, 1:][np.cumsum(rng.random((200, 4)) < special.expit(0.5 * y[:, :4] - 2), axis=1) > 0] = (
        np.nan
    )
    return data.assign(y=(y + course).ravel() - 0.2 * data["month"] * (data["arm"] == "tx"))


@pytest.mark.parametrize("bent", [False, True])
def test_a_line_through_a_bent_course_is_warned_of(bent):
    data = trial([30, 22, 19, 18, 18] if bent else 30 - WEEKS)
    warnings = fit("y ~ month + arm:month + (1 | id)", data).warnings
    said = [text for text in warnings if "mean curve misses" in text]
    assert len(said) == bent
    for text in said:
        baseline = data.query("month == 0").groupby("arm")["y"].mean()
        assert any(f"against {mean:.3g}" in text for mean in baseline)
        assert "try arm * C(month)" in text
