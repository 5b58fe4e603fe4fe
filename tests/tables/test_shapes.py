"""Wide tables and tables of subjects give the same Stan data as the long table made by pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.storage.netcdf import model_from_record, model_record

CASES = Path(__file__).parents[1] / "cases" / "shapes"
WIDE = CASES / "wide_two_arm_candidates" / "data.csv"
TIMES = {"bdi.pre": 0, "bdi.2m": 2, "bdi.4m": 4, "bdi.6m": 6, "bdi.8m": 8}
FORMULA = "bdi ~ drug + treatment * month + (1 | id)"
ROLES = {"subject": "id", "time": "month", "arm": "treatment"}


def melted(wide, times=TIMES):
    others = [column for column in wide if column not in times]
    long = wide.melt(others, var_name="month", value_name="bdi")
    return long.assign(month=long["month"].map(times))


def numbers(model, data=None):
    return model.stan_data(data, plain=True)


def refusal(model, data=None):
    with pytest.raises(sm.InputError) as caught:
        model.check(data)
    return str(caught.value)


@pytest.fixture
def wide():
    return pd.read_csv(WIDE)


def test_a_wide_file_reads_as_the_melted_table(wide, tmp_path):
    (tmp_path / "model.toml").write_text(
        f"[data]\nfile = '{WIDE}'\nsubject = 'id'\ntime = 'month'\narm = 'treatment'\n"
        "wide = { bdi = { bdi.8m = 8, 'bdi.pre' = 0, bdi.2m = 2, bdi.4m = 4, bdi.6m = 6 } }\n"
        f"[model]\nformula = '{FORMULA}'\n"
    )
    model, expected = sm.Model.from_toml(tmp_path / "model.toml"), sm.Model(FORMULA, **ROLES)
    assert numbers(model) == numbers(expected, melted(wide))
    for number, written in enumerate([model, model.loaded()]):
        written.to_toml(tmp_path / f"{number}.toml")
        assert numbers(sm.Model.from_toml(tmp_path / f"{number}.toml")) == numbers(model)


def test_without_ids_each_row_is_a_subject():
    wide = pd.read_csv(CASES / "wide_age_as_outcome" / "data.csv")
    times = {"y1": 1, "y2": 2, "y3": 3, "y4": 4}
    model = sm.Model("bdi ~ age + trt * time + (1 | subject)", arm="trt", wide={"bdi": times})
    long = sm.Model("bdi ~ age + trt * month + (1 | id)", subject="id", time="month", arm="trt")
    assert numbers(model, wide.drop(columns="id")) == numbers(long, melted(wide, times))
    assert "each row is taken as one subject" in model.check(wide.drop(columns="id"))
    assert "must name the column of ids" in refusal(model.replace(subjects=wide), wide)


def test_two_stacks_and_the_first_column_as_a_covariate(wide):
    later = {"bdi.2m": 2, "bdi.4m": 4}
    wide = wide.assign(d2=np.arange(len(wide)) % 5, d4=np.arange(len(wide)) % 3)
    formula = "bdi ~ d2 + dose + treatment * month + (1 | id)"
    long = melted(wide, later)
    long["dose"] = np.where(long["month"] == 2, long["d2"], long["d4"])
    model = sm.Model(formula, **ROLES, wide={"bdi": later, "dose": {"d4": 4, "d2": 2}})
    assert numbers(model, wide) == numbers(sm.Model(formula, **ROLES), long)


def test_labels_as_times_keep_their_own_order_or_else_the_listed_one(wide):
    for times, order in [
        ({"bdi.4m": "Month 4", "bdi.2m": "Month 2"}, "Month 2.*Month 4"),
        ({"bdi.2m": "Ward", "bdi.4m": "Home"}, "Ward.*Home"),
    ]:
        text = sm.Model(FORMULA, **ROLES, wide={"bdi": times}).check(wide)
        assert pd.Series(text.splitlines()).str.match(f".*Times.*{order}").any()


def test_a_bad_cell_is_named_by_its_place_in_the_wide_file(wide, tmp_path):
    wide = wide.astype({"bdi.4m": object})
    wide.loc[6, "bdi.4m"] = "lost"
    wide.to_csv(tmp_path / "w.csv", index=False)
    model = sm.Model(FORMULA, **ROLES, wide={"bdi": TIMES}, file=tmp_path / "w.csv")
    assert refusal(model).startswith("w.csv, row 8, column 'bdi.4m': text where a number")
    expected = numbers(sm.Model(FORMULA, **ROLES), melted(wide.mask(wide == "lost")))
    for column in ("bdi", "bdi.4m"):
        assert numbers(model.replace(missing={column: ["lost"]})) == expected


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"wide": {"bdi": {"bdi.pre": 0, "bdi.2n": 2}}}, "Did you mean 'bdi.2m'"),
        ({"wide": {"bdi": {"bdi.pre": 0, "bdi.2m": 0.0}}}, "the same time"),
        ({"wide": {"bdi": {"bdi.pre": 0, "bdi.2m": "late"}}}, "both numbers and labels"),
        ({"wide": {"bdi": ["bdi.pre", "bdi.2m"]}}, "the time of each column"),
        ({"wide": {"drug": TIMES}}, "already has a column 'drug'"),
        ({"wide": {"bdi": TIMES}, "time": "length"}, "already has a column 'length'"),
        ({"wide": {"bdi": TIMES}, "subject": "drug"}, "one row for each subject"),
        ({"subject": ""}, "needs a setting 'subject'"),
    ],
)
def test_a_wide_setting_that_cannot_work_is_refused(wide, settings, said):
    with pytest.raises(sm.InputError, match=said):
        sm.Model(FORMULA, **ROLES | settings).check(wide)


@pytest.mark.parametrize(
    ("added", "stacks", "said"),
    [
        ("`bdi.4m`", {"bdi": TIMES}, "wide stacks 'bdi.4m' under 'bdi'"),
        ("dose", {"bdi": TIMES, "dose": {"d2": 2, "d4": 4}}, "gives 'dose' no column at some"),
        ("1", {"bdi": {"bdi.2m": "d2", "bdi.4m": "d4"}}, "one time or label for everyone"),
    ],
)
def test_a_misused_stack_is_explained_in_the_terms_of_the_file(wide, added, stacks, said):
    model = sm.Model(f"{FORMULA} + {added}", **ROLES, wide=stacks)
    assert said in refusal(model, wide.assign(d2=wide.index % 5, d4=wide.index % 3))


def test_one_damaged_cell_does_not_make_a_new_arm_in_silence(wide):
    model, usual = sm.Model(FORMULA, **ROLES, wide={"bdi": TIMES}), wide.loc[2, "treatment"]
    wide.loc[2, "treatment"] = f"<b>{usual}</b>"
    text = model.check(wide)
    assert "row 3, column 'treatment': only one subject is in the arm" in text
    assert f'"<b>{usual}</b>" = "{usual}"' in text


@pytest.fixture
def sdtm():
    folder = CASES / "arm_in_subject_file"
    vs, dm = pd.read_csv(folder / "vs.csv"), pd.read_csv(folder / "dm.csv")
    dm = dm.assign(AGE=40.0 + np.arange(len(dm)) % 17, DOMAIN="DM", NAME="not needed")
    return vs.assign(DOMAIN="VS"), dm.iloc[::-1].reset_index(drop=True)


def vital_signs(**settings):
    formula = "VSSTRESN ~ AGE + ARM * VISITNUM + (1 | USUBJID)"
    return sm.Model(formula, subject="USUBJID", time="VISITNUM", arm="ARM", **settings)


def test_subjects_are_joined_by_id_and_survive_saving(sdtm):
    vs, dm = sdtm
    held = vital_signs(subjects=dm).loaded(vs)
    expected = numbers(vital_signs(), vs.merge(dm, on="USUBJID"))
    assert numbers(held) == expected
    assert "conflict" not in held.check()
    record = model_record(held)
    assert "not needed" not in str(record)
    reopened = model_from_record(record, sm.Model)
    assert numbers(reopened) == numbers(reopened, vs) == expected


def test_wide_and_subjects_and_keep_together(wide):
    settings = {"wide": {"bdi": TIMES}, "keep": {"length": "<6m", "month": [0, 2, 8]}}
    model = sm.Model(FORMULA, **ROLES, **settings, subjects=wide.iloc[::-1, :4])
    long = melted(wide).query("length == '<6m' and month in (0, 2, 8)")
    assert numbers(model, wide[["id", *TIMES]]) == numbers(sm.Model(FORMULA, **ROLES), long)


def test_ids_on_one_side_are_reported(sdtm):
    vs, dm = sdtm
    text = vital_signs(subjects=dm).check(vs[vs["USUBJID"] != "X-003"])
    assert "1 subjects of the subjects table have no visit (X-003)" in text
    model = vital_signs(subjects=dm.replace("X-001", "x-1"))
    assert "rows 1, 2, 3" in refusal(model, vs)
    assert refusal(model, vs).count("subject X-001 has no row in the subjects table") == 1
    assert "'X-001' and 'x-1' differ" in refusal(model, vs)
    assert "nor has the subjects table" in refusal(vital_signs(subjects=dm.drop(columns="AGE")), vs)
    text = model.replace(missing_covariates="drop").check(vs.merge(dm[["USUBJID", "ARM"]]))
    assert "(X-001), so its columns are missing for them. The ids 'X-001' and 'x-1'" in text
    assert "share no id" in refusal(vital_signs(subjects=dm.assign(USUBJID=dm.index)), vs)


def test_duplicates_and_conflicts_are_refused(sdtm):
    vs, dm = sdtm
    assert "has several rows" in refusal(vital_signs(subjects=pd.concat([dm, dm[:1]])), vs)
    both = vs.merge(dm[["USUBJID", "AGE", "NAME"]])
    both["AGE"] = both["AGE"].map("{:.2f}".format).where(both["VISITNUM"] > 1)
    model = vital_signs(subjects=dm)
    assert numbers(model, both) == numbers(model, vs)
    assert "does not use the column" in model.check(both.assign(NAME=both["USUBJID"]))
    both.loc[2, "AGE"] = "18"
    assert "row 3, column 'AGE': this column conflicts" in refusal(model, both)


def test_each_file_has_its_own_places_and_decimal_mark(sdtm, tmp_path):
    vs, dm = sdtm
    ages = [f"4,{100 + number}" for number in range(len(dm))]
    dm.assign(AGE=ages, BMI="22,5").to_csv(tmp_path / "dm.csv", sep=";", index=False)
    expected = vital_signs(subjects=dm.assign(AGE=[float(a.replace(",", ".")) for a in ages]))
    model = vital_signs(subjects=tmp_path / "dm.csv")
    assert numbers(model, vs) == numbers(expected, vs)
    dm.assign(AGE=dm["AGE"].mask(dm.index == 3)).to_csv(tmp_path / "dm.csv", index=False)
    assert refusal(model, vs).startswith("dm.csv, row 5, column 'AGE': the value is missing")


SESSIONS = CASES / "sessions_04-Jan"


def attending(attendance, **settings):
    term = sm.Membership(attendance, "session", "car", formula="0 + month", **settings)
    roles = {"subject": "subject", "time": "month", "arm": "arm", "file": SESSIONS / "visits.csv"}
    return sm.Model("bdi ~ arm * month", term, **roles)


def as_grid(long, cells="x", index="subject"):
    return (
        long.assign(cell=cells).pivot(index=index, columns="session", values="cell").reset_index()
    )


def test_a_grid_reads_as_the_long_attendance(tmp_path):
    long = pd.read_csv(SESSIONS / "attendance.csv")
    grid, expected = as_grid(long), numbers(attending(long))
    assert "set wide = true" in refusal(attending(grid))
    held = attending(grid, wide=True).loaded()
    assert numbers(held) == expected
    assert numbers(model_from_record(model_record(held), sm.Model)) == expected
    held.to_toml(tmp_path / "model.toml")
    assert numbers(sm.Model.from_toml(tmp_path / "model.toml")) == expected
    assert "which are sessions" in refusal(attending(grid.assign(female=1), wide=True))
    assert numbers(attending(grid.fillna("no").assign(female=1), wide=list(grid)[1:])) == expected


def test_a_grid_of_weights_and_a_session_that_nobody_attended():
    long = pd.read_csv(SESSIONS / "attendance.csv")
    long["hours"] = (1 + long.index % 3) * (long["session"] != "01-Feb")
    grid = as_grid(long, long["hours"])
    weighted = numbers(attending(long, weight="hours"))
    assert numbers(attending(grid, wide=True, weight="hours")) == weighted
    assert "neither a mark nor 0 or 1" in refusal(attending(grid, wide=True))
    marked = long.assign(hours=long["hours"] > 0)
    equal = marked.assign(
        hours=marked["hours"] / marked.groupby("subject")["hours"].transform("sum")
    )
    ours = numbers(attending(as_grid(long, marked["hours"] * 1), wide=True))
    assert ours == numbers(attending(equal, weight="hours"))


def test_groups_that_share_the_columns_of_a_grid():
    long = pd.DataFrame(
        {"subject": [1, 1, 3, 5, 5], "g": list("aaabb"), "session": ["S1", "S2", "S3", "S1", "S3"]}
    )
    model = attending(as_grid(long, index=["subject", "g"]), wide=True, group="g", nested=True)
    assert "in group b: b/S1, b/S2, b/S3" in model.check()


@pytest.mark.parametrize(
    "setting",
    [{"missing": {"bdi": [26.7]}}, {"keep": {"month": [0, 6]}}, {"recode": {"arm": {"cbt": "x"}}}],
)
def test_a_reading_setting_is_never_ignored_by_a_model_that_holds_its_tables(setting):
    model = attending(SESSIONS / "attendance.csv")
    held = model.loaded()
    changed = held.replace(**setting).replace(seed=1)
    assert f"was read before {next(iter(setting))} changed" in refusal(changed)
    assert numbers(changed, model.layout.file) == numbers(model.replace(**setting)) != numbers(held)
    assert numbers(held.replace(reference="cbt", missing=None)) == numbers(model)


@pytest.mark.parametrize("tick", ["\u2713", "P", "yes"])
def test_a_cross_beside_a_tick_is_not_taken_for_an_attendance(tick):
    grid = as_grid(pd.read_csv(SESSIONS / "attendance.csv"), tick)
    assert "x could mean present or absent" in refusal(attending(grid.fillna("X"), wide=True))
    assert numbers(attending(grid, wide=True)) == numbers(attending(SESSIONS / "attendance.csv"))


def test_the_odd_cells_of_a_grid_are_all_named():
    grid = as_grid(pd.read_csv(SESSIONS / "attendance.csv"), "1").astype(object)
    grid.loc[2, "04-Jan"], grid.loc[4, "01-Mar"] = "2", "7"
    message = refusal(attending(grid, wide=True))
    assert "row 3, column '04-Jan'" in message
    assert "row 5, column '01-Mar'" in message
    grid.loc[2, "04-Jan"], grid.loc[4, "01-Mar"] = "?", "1"
    assert "row 3, column '04-Jan': cells that say" in attending(grid, wide=True).check()
