"""Files as people keep them must mean what the clean file means, or say why they cannot."""

import numpy as np
import pandas as pd
import polars
import pyreadstat
import pytest
import rdata
import small

import stanmm as sm
from stanmm.model.design import Design

CLEAN = small.VISITS[["id", "arm", "time", "age", "y"]].round(2).replace({"active": "thérapie"})
TEXT = CLEAN.to_csv(index=False)
EUROPEAN = CLEAN.to_csv(index=False, sep=";", decimal=",")


def meaning(source, **settings):
    design = Design(small.model(**settings).loaded(source))
    trial = design.trial
    return (
        trial.subjects,
        trial.arms,
        design.fixed[0].X.tolist(),
        trial.y.tolist(),
        len(trial.scheduled),
    )


def write(folder, text):
    (folder / "visits.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / "visits.csv"


SPELLINGS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "windows code page": TEXT.encode("cp1252"),
    "semicolons and decimal commas": EUROPEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "tabs": TEXT.replace(",", "\t"),
    "windows line ends": TEXT.replace("\n", "\r\n"),
    "old mac line ends": TEXT.replace("\n", "\r"),
    "title": "Trial export, March\n\n" + TEXT,
    "empty rows and columns": "".join(f",{line},,\n,,,\n" for line in TEXT.splitlines()),
    "stray spaces": TEXT.replace(",", " , "),
    "capital headers": TEXT.replace("id,arm,time,age,y", "ID,Arm,TIME,Age,Y"),
    "decomposed accents": TEXT.replace("é", "e\u0301"),
    "ids as floats": CLEAN.astype({"id": float}).to_csv(index=False),
    "shuffled": CLEAN.sample(frac=1, random_state=0).to_csv(index=False),
    "row names from R": CLEAN.to_csv(index_label=False),
    **{
        f"missing as {na}": CLEAN.to_csv(index=False, na_rep=na)
        for na in ("NA", ".", "#N/A", "n/a", "-", "NULL")
    },
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_text_files(spelling, tmp_path):
    assert meaning(write(tmp_path, SPELLINGS[spelling])) == meaning(CLEAN)


CODED = CLEAN.assign(arm=1 + (CLEAN["arm"] != "control"))
LABELS = {"variable_value_labels": {"arm": {1: "control", 2: "thérapie"}}}
WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": CLEAN.to_parquet,
    "sav": lambda path: pyreadstat.write_sav(CODED, path, **LABELS),
    "dta": lambda path: pyreadstat.write_dta(CODED, path, **LABELS),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
    "rds": lambda path: rdata.write_rds(
        path, CLEAN.astype({"arm": object}).astype({"arm": "category"})
    ),
    "RData": lambda path: rdata.write_rda(path, {"visits": CLEAN.astype({"arm": object})}),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_other_formats(ending, tmp_path):
    WRITERS[ending](str(tmp_path / f"visits.{ending}"))
    assert meaning(tmp_path / f"visits.{ending}") == meaning(CLEAN)


@pytest.mark.parametrize("ending", [*WRITERS, "sas7bdat"])
def test_a_damaged_file_is_named(ending, tmp_path):
    (tmp_path / f"visits.{ending}").write_text(TEXT)
    with pytest.raises(sm.InputError, match=f"visits.{ending} could not be read"):
        meaning(tmp_path / f"visits.{ending}")


def test_polars_and_indexed_frames():
    assert meaning(polars.from_pandas(CLEAN)) == meaning(CLEAN.set_index("id")) == meaning(CLEAN)


def test_a_workbook_with_two_sheets_needs_one_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        small.ATTENDANCE.to_excel(book, sheet_name="attendance", index=False)
        CLEAN.to_excel(book, sheet_name="visits", index=False)
    with pytest.raises(sm.InputError, match="sheet = "):
        meaning(tmp_path / "book.xlsx")
    assert meaning(tmp_path / "book.xlsx", sheet="visits") == meaning(CLEAN)


def test_names_with_spaces_and_accents():
    visits = CLEAN.rename(columns={"y": "score final", "age": "âge"})
    model = sm.Model("`score final` ~ I(`âge` - 40) + âge:time", subject="id", time="time")
    assert Design(model.loaded(visits)).trial.y.tolist() == meaning(CLEAN)[3]


def test_ids_keep_their_zeros(tmp_path):
    path = write(tmp_path, CLEAN.assign(id=CLEAN["id"].map("{:03d}".format)).to_csv(index=False))
    assert meaning(path)[0][:2] == ["001", "002"]
    with pytest.raises(sm.InputError, match="007 and 7 differ"):
        small.model(small.membership()).check(path)


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%d.%m.%Y %H:%M"]
)
def test_dates_count_from_each_subjects_first_visit(style):
    days = (14 * CLEAN["time"]).astype(int)
    dates = pd.Timestamp("2021-01-13") + pd.to_timedelta(days + CLEAN["id"], unit="D")
    weeks = (days - days.groupby(CLEAN["id"]).transform("min")) / 7
    expected = meaning(CLEAN.assign(time=weeks))
    assert meaning(CLEAN.assign(time=dates.dt.strftime(style)), time_unit="weeks") == expected
    assert meaning(CLEAN.assign(time=dates), time_unit="weeks") == expected


TINY = pd.DataFrame(
    {"id": [1, 1, 2, 2], "arm": ["CBT", "CBT", "uc", "uc"], "t": [0, 1, 0, 1], "y": [1, 2, 4, 3]}
)
AMBIGUOUS = {
    "date_order": (
        {"t": ["03/04/2021", "05/04/2021"] * 2},
        {"date_order": "dmy"},
        "time",
        [0, 2, 0, 2],
    ),
    "decimal": ({"y": ["1,234", "2,500", "7", "9"]}, {"decimal": "."}, "y", [1234, 2500, 7, 9]),
    "recode": (
        {"arm": ["CBT", "cbt", "uc", "uc"]},
        {"recode": {"arm": {"CBT": "cbt"}}},
        "arms",
        ["cbt", "uc"],
    ),
    "missing": ({"y": [1, 2, -99, 3]}, {"missing": [-99]}, "y", [1, 2, 3]),
}


@pytest.mark.parametrize("setting", AMBIGUOUS)
def test_an_ambiguous_reading_names_the_setting_that_decides_it(setting):
    columns, settings, attribute, expected = AMBIGUOUS[setting]
    model = sm.Model("y ~ t", subject="id", time="t", arm="arm")
    with pytest.raises(sm.InputError, match=f"{setting} = "):
        model.check(TINY.assign(**columns))
    trial = Design(model.replace(**settings).loaded(TINY.assign(**columns))).trial
    assert list(getattr(trial, attribute)) == expected


def test_a_spreadsheets_day_numbers_are_dates_on_request():
    visits, model = (
        TINY.assign(t=[44211, 44218, 44300, 44314]),
        sm.Model("y ~ t", subject="id", time="t"),
    )
    with pytest.raises(sm.InputError, match="serial"):
        model.check(visits)
    assert "Times (t): 0, 7, 14" in model.replace(date_order="serial").check(visits)


def test_another_script_needs_its_code_page(tmp_path):
    path = write(tmp_path, TEXT.replace("thérapie", "терапия").encode("cp1251"))
    with pytest.raises(sm.InputError, match="encoding = "):
        meaning(path)
    assert meaning(path, encoding="cp1251")[1] == ["control", "терапия"]


def test_all_problems_come_at_once_with_file_row_and_column(tmp_path):
    rows = CLEAN.astype(object).copy()
    rows.loc[0, "y"], rows.loc[5, "age"], rows.loc[6, "y"] = "twelve", "4O", "inf"
    rows.loc[1, "arm"] = "control"
    rows.loc[len(rows)] = rows.loc[8]
    stranger = pd.concat([small.ATTENDANCE, small.ATTENDANCE[:1].assign(id=99)])
    with pytest.raises(sm.InputError) as caught:
        small.model(sm.Membership(stranger, "session")).check(
            write(tmp_path, rows.to_csv(index=False))
        )
    for expected in (
        "visits.csv, row 2, column 'y': text where a number belongs: 'twelve'",
        "visits.csv, row 7, column 'age': text",
        "row 8, column 'y': the value is infinite",
        f"rows 10, {len(rows) + 1}, column 'time': duplicate visits",
        "subject 1 is in two arms",
        "unknown subject: 99",
    ):
        assert expected in str(caught.value)


BAD = {
    "outcome is 3 on every row": ({"y": 3.0}, "gaussian"),
    "age is collinear with Intercept, time": ({"age": 2 * CLEAN["time"] + 1}, "gaussian"),
    "row 1, column 'age': the value is missing": (
        {"age": CLEAN["age"].mask(CLEAN.index == 0)},
        "gaussian",
    ),
    "row 2, column 'cost': a two_part outcome cannot be negative": (
        {"cost": np.where(CLEAN.index == 1, -1, CLEAN["id"] % 3)},
        "two_part",
    ),
    "no value is zero": ({"cost": CLEAN["age"]}, "two_part"),
    "arm 'control' has only zeros": (
        {"cost": CLEAN["age"] * (CLEAN["arm"] != "control")},
        "two_part",
    ),
    "0 or 1": ({"event": CLEAN["id"]}, "bernoulli"),
    "from 0 to the number of trials": ({"count": CLEAN["id"], "tries": 5}, "binomial"),
    "between 0 and 1": ({"share": CLEAN["age"]}, "fractional"),
}


@pytest.mark.parametrize("message", BAD)
def test_data_that_cannot_be_modelled(message):
    columns, family = BAD[message]
    with pytest.raises(sm.InputError, match=message):
        small.model(family=family).check(CLEAN.assign(**columns))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (TEXT.encode() + b"13,caf\xe9,0,40,3\n", "one byte is not UTF-8"),
        (TEXT.splitlines()[0], "no rows of data"),
        (TEXT + "1,a,9,40,3,7\n", "more cells"),
        (TEXT + '1,"a,9,40,3\n', "never closed"),
        (TEXT.replace("age,y", "y,y"), "2 columns 'y'"),
        (TEXT.replace("age", "ages"), "Did you mean 'ages'"),
    ],
)
def test_broken_text(text, message, tmp_path):
    with pytest.raises(sm.InputError, match=message):
        meaning(write(tmp_path, text))


def test_missing_outcomes_are_counted():
    assert "2 rows have a missing outcome" in small.model().check(CLEAN)


def test_wide_visits():
    wide = pd.DataFrame(
        {"id": ["007", "8"], "arm": ["a", "b"], "bdi0": [30, 25], "bdi3": ["NA", "20,5"]}
    )
    long = sm.long_visits(wide, {"bdi0": 0, "bdi3": 3}, subject="id", time="month", outcome="bdi")
    assert long.fillna(-1).to_numpy().tolist() == [
        ["007", "a", 0, 30],
        ["007", "a", 3, -1],
        ["8", "b", 0, 25],
        ["8", "b", 3, 20.5],
    ]


def test_attendance_grids_and_matrices():
    grid = pd.DataFrame({"id": [1, 2], "S1": ["x", None], "S2": [0, 0], "S3": ["Yes", 0.5]})
    long = sm.long_attendance(grid, subject="id", groups={"S1": "a", "S2": "a", "S3": "b"})
    assert long.to_numpy().tolist() == [
        ["1", "S1", 1, "a"],
        ["1", "S2", 0, "a"],
        ["1", "S3", 1, "b"],
        ["2", "S3", 0.5, "b"],
    ]
    W = np.array([[0.5, 0.5, 0], [0, 0, 1]])
    term = sm.Membership(
        sm.attendance_from_matrix(W, [1, 2]), "element", subject="subject", weight="weight"
    )
    np.testing.assert_array_equal(small.design(term).terms[0].weights[:2].toarray(), W)
