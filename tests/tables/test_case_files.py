"""Each made-up file is read rightly, or is refused with a mend that works."""

import re
import tomllib
from pathlib import Path

import pytest

import stanmm as sm

FILES = Path(__file__).parents[1] / "cases" / "files"
CLEAN = "Outcome y: mean 22.125,"
READ = {
    "adam_locf": "3 rows are imputed (LOCF) and count as observed. To leave them out, set keep",
    "column_center": "center: categories 701, 703, 710",
    "date_baseline_blank": "the first row of subject 2 has no date",
    "date_excel_half_converted": "Times (date): 0, 30, 60\n",
    "decimal_from_unused_column": "mean 2.65933",
    "gzip": CLEAN,
    "label_with_thousands": "1,000 (4 subjects)",
    "missing_hits_outcome": "99 is read as missing, yet lies among",
    "partly_labelled": "since 4 has no value label",
    "percent_covariate": "adherence: mean 77.5",
    "qualtrics_three_headers": CLEAN,
    "r_factor_as_number": "site: categories 701, 703, 710",
    "r_haven_labelled_time": "Times (month): 0, 3, 6",
    "r_haven_user_missing": "mean 22.4545",
    "r_level_order": "categories mild, moderate, high",
    "r_scale_column": "range -0.822478 to 1.64496",
    "redcap_baseline_only": "age: mean 47.5",
    "sessions_1.10": "1.8, 1.9, 1.10, 1.11",
    "sessions_roman": "III, IV, V, VI, VII, VIII, IX, X,",
    "sessions_value_labels": "Order of session: Welcome, Thoughts, Activities",
    "spaces": CLEAN,
    "spss_por": CLEAN,
    "text_site_in_xpt": "site: categories 701, 703, 710",
}
MENDED = {
    "adam_several_parameters": "keep uses 24 of 48 rows",
    "attendance_register": "attended by 3 of 8",
    "code_-1": "mean 22.4545",
    "code_-9": "mean 22.4545",
    "code_888": "mean 22.4545",
    "code_99": "mean 22.4545",
    "date_yy_mm_dd": "Times (date): 0, 30, 60\n",
    "group_typo": "12 elements in 1 groups",
    "none_means_zero": "41.7% zeros",
    "readme_sheet_first": CLEAN,
    "region_NA": "categories EU, NA",
    "stata_labelled_missing": "mean 22.4545",
}
REFUSED = {
    "column_class": "backticks: `class`",
    "column_named_y": "Rename the column",
    "column_with_dot": "backticks: `base.bdi`",
    "contrast_as_text": "Treatment('a')",
    "missing_hits_other_columns": "The setting missing made 9 so",
    "toml_cp1251": "Save the model file as UTF-8",
    "xlsx_stray_cell": "a stray cell",
}


def model_of(name):
    return sm.Model.from_toml(FILES / name / "model.toml")


@pytest.mark.parametrize("name", READ)
def test_read_rightly(name):
    assert READ[name] in model_of(name).check()


@pytest.mark.parametrize("name", MENDED)
def test_the_first_advice_works_as_typed(name):
    with pytest.raises(sm.InputError) as caught:
        model_of(name).check()
    message, spec = str(caught.value), model_of(name).to_dict()
    advice = re.search(r'\w+ = (\{ [^{}]*(\{[^{}]*\} )?\}|"\w+")', message)[0]
    section = spec["membership"][0] if "[[membership]]" in message else spec["data"]
    section.update(tomllib.loads(advice))
    assert MENDED[name] in sm.Model.from_dict(spec).check()


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_cause(name):
    with pytest.raises(sm.InputError, match=re.escape(REFUSED[name])):
        model_of(name).check()


def test_a_factors_first_level_is_the_reference():
    assert "reference uc" in model_of("r_level_order").check()


def test_codes_by_column_spare_the_other_columns():
    model = model_of("missing_hits_other_columns").replace(missing={"y": [9]})
    assert "Rows: 23 with an outcome, 1 without" in model.check()
    with pytest.raises(sm.InputError, match="no table has a column 'yy'"):
        model.replace(missing={"yy": [9]}).check()
