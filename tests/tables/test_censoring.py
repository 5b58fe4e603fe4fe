"""Cells beyond a limit of detection are called censored, and never sent to `missing`."""

from pathlib import Path

import pandas as pd
import pytest

import stanmm as sm
from stanmm.tables import Reading, read_table

CASE = Path(__file__).parents[1] / "cases" / "effects" / "detection_limit"
BELOW = ["<20", "< 0,5", "<=5", "\u22645", "<LLOQ", "BLQ", "bql", "<20 ng/mL", "not detected"]
ABOVE = [">100", ">= 1e3", ">ULOQ", "ALQ", "100+", "above the limit"]


def column(cell, **reading):
    return read_table(pd.DataFrame({"y": ["31.5", cell, "40"]}), Reading(**reading))


@pytest.mark.parametrize("cell", BELOW + ABOVE)
def test_a_censored_cell_is_refused_as_such_and_warned_of_under_missing(cell):
    with pytest.raises(sm.InputError, match="row 2.*censored.*censored = true") as refusal:
        column(cell).numbers("y")
    assert "missing" not in str(refusal.value)
    table = column(cell, missing=[cell])
    assert table.numbers("y").count() == 2
    (warning,) = table.warnings
    assert "censored, not missing at random" in warning.shareable
    assert ("upwards" if cell in BELOW else "downwards") in warning


@pytest.mark.parametrize("cell", ["refused", "ND", "<<", "12 kg", "overdue"])
def test_other_text_is_not_called_censored(cell):
    with pytest.raises(sm.InputError, match="text where a number belongs") as refusal:
        column(cell).numbers("y")
    assert "censored" not in str(refusal.value)


def test_the_case_is_warned_or_refused_and_the_advice_works():
    model = sm.Model.from_toml(CASE / "model.toml")
    assert "biased towards zero" in model.check().partition("Warnings")[2]
    with pytest.raises(sm.InputError, match='recode = { conc = { "<20" = "10" } }'):
        model.replace(missing=None).check()
    mended = model.replace(missing=None, recode={"conc": {"<20": "10"}}).check()
    assert "censored" not in mended and ", 0 without" in mended
