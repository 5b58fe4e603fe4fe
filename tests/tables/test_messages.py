"""An error names the odd cell, gives the likeliest mend first, and comes with all the others."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import stanmm as sm

CASES = Path(__file__).parents[1] / "cases" / "shapes"
VISITS = pd.read_csv(CASES / "sessions_04-Jan" / "visits.csv")


def case(name):
    return sm.Model.from_toml(CASES / name / "model.toml")


def problems(model, data=None):
    with pytest.raises(sm.InputError) as caught:
        model.check(data)
    return caught.value.problems


@pytest.mark.parametrize(
    ("name", "row"), [("one_cell_in_capitals", 62), ("one_damaged_arm_cell", 2)]
)
def test_one_bad_arm_is_named_and_recoded_to_the_good_one(name, row):
    (said,) = problems(case(name))
    assert said.startswith(f"visits.csv, row {row}, column 'arm'")
    assert "crossover" not in said
    advice = tomllib.loads(re.search(r"recode = \{.*\}", said)[0])
    assert set(advice["recode"]["arm"].values()) <= {"cbt", "uc"}
    assert "Rows" in case(name).replace(**advice).check()


def test_a_crossover_is_suggested_first_only_if_many_switch():
    model, other = case("one_cell_in_capitals"), VISITS["arm"].map({"cbt": "uc", "uc": "cbt"})
    (one,) = problems(model, VISITS.assign(arm=VISITS["arm"].mask(VISITS.index == 4, other)))
    assert "row 5, column" in one
    assert one.index("Correct the cell") < one.index("arm_varies")
    (many,) = problems(model, VISITS.assign(arm=VISITS["arm"].mask(VISITS["month"] == 6, other)))
    assert "arm_varies" in many
    assert "Correct the cell" not in many


def test_the_rarer_decimal_mark_is_the_one_named():
    texts = VISITS["bdi"].map("{:.1f}".format)
    commas = texts.str.replace(".", ",")
    for cells in (texts.mask(texts.index == 6, commas), commas.mask(texts.index == 6, texts)):
        (said,) = problems(case("one_cell_in_capitals"), VISITS.assign(bdi=cells))
        assert "row 7, column 'bdi'" in said


def test_one_wrong_group_is_named():
    spec = case("sessions_04-Jan").to_dict()
    rows = pd.read_csv(spec["membership"][0]["file"])
    spec["membership"][0] |= {"file": rows.assign(g=(rows.index == 3) + 1), "group": "g"}
    (said,) = problems(sm.Model.from_dict(spec))
    assert "row 4, column 'g'" in said
    assert said.index("Correct the group") < said.index("nested")


def test_a_missing_column_does_not_hide_behind_the_order_of_visits():
    order, arm = problems(case("errors_not_all_at_once"))
    assert "order of the visits" in order
    assert "unordered" in order
    assert "no column 'ARM'" in arm
    assert "subjects = " in arm


def test_problems_of_every_table_come_together():
    visits = VISITS.assign(bdi=VISITS["bdi"].astype(object).mask(VISITS.index == 2, "ill"))
    found = problems(case("sessions_suggested_list").replace(reference="tau"), visits[3:])
    assert len(found) == 3
    found = "\n".join(problems(case("sessions_suggested_list").replace(reference="tau"), visits))
    for said in ("text where a number", "reference arm 'tau'", "do not tell their order"):
        assert said in found


def test_a_parquet_category_of_numbers_stays_a_category():
    pytest.importorskip("pyarrow")
    assert "site: categories" in case("category_in_parquet").check()


def test_one_column_cannot_be_both_the_time_and_the_arm():
    with pytest.raises(sm.InputError, match="time and arm are both 'drug'"):
        sm.Model("y ~ drug", subject="id", time="drug", arm="drug", arm_varies=True)
