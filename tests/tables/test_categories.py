"""Categories keep the levels that they were fitted with."""

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.formula.matrix import Matrix
from stanmm.formula.parsing import Formula

ROWS = pd.DataFrame({"week": [0.0, 4.0, 8.5, 12.0]})


@pytest.mark.parametrize(
    "text",
    [
        "C(week)",
        "C(week, Treatment(4))",
        "C(week, contr.sum)",
        "C(week, Sum)",
        "C(week, Sum())",
        "C(week, levels=[12, 8.5, 4, 0])",
        "C(floor(week / 5))",
        "C(week > 4)",
        "C(where(week > 4, 2, 1))",
    ],
)
@pytest.mark.parametrize("rows", [[3], [1, 3], [2, 0]])
def test_some_rows_get_the_columns_that_they_had_among_all(text, rows):
    matrix = Matrix(Formula(text), ROWS)
    np.testing.assert_array_equal(matrix.on(ROWS.iloc[rows]), matrix.values[rows])


def test_an_unseen_level_is_refused():
    with pytest.raises(sm.InputError, match="not fitted with the level 6"):
        Matrix(Formula("C(week)"), ROWS).on(pd.DataFrame({"week": [4.0, 6.0]}))
