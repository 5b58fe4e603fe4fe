"""How often the check of precision warns, where the errors' distribution is known."""

import numpy as np
import pytest

from stanmm.diagnostics.precision import _ratio_and_score


@pytest.mark.parametrize("df", [5, 11])
def test_a_small_error_from_few_clinics_is_no_commoner_than_its_score_says(df):
    """A normal score is below -2.58 in 0.5% of trials. That of the log is, in about 2%."""
    errors = np.sqrt(np.random.default_rng(0).chisquare(df, (4000, 401)))
    scores = np.array([_ratio_and_score(own, df=1000)[1] for own in errors])
    assert np.mean(scores < -2.58) < 0.011


def test_an_error_a_third_of_the_replicates_is_still_found():
    errors = np.sqrt(np.random.default_rng(0).chisquare(30, 401))
    ratio, score = _ratio_and_score(np.append(np.median(errors) / 3, errors), df=1000)
    assert ratio == pytest.approx(3) and score < -4
