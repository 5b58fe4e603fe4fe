"""Codes, dates, orders, exports and sizes, each as a kind of input."""

import bz2
import gzip
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.cli.starter import starter_file
from stanmm.common.limits import LIMITS
from stanmm.model.design import Design
from stanmm.storage.netcdf import model_from_record, model_record
from stanmm.tables.codes import suspect_codes
from stanmm.tables.sequence import sequence_of
from stanmm.tables.twins import punctuation_twins, typing_twins

ID, VISIT = np.repeat(np.arange(1, 13), 3), np.tile([0, 1, 2], 12)
ROWS = pd.DataFrame(
    {"id": ID, "arm": np.where(ID % 2, "cbt", "uc"), "t": 3 * VISIT, "y": 17 + np.arange(36) % 11}
)
SCORES = list(range(17, 29)) * 3


def model(*terms, formula="y ~ arm * t", **settings):
    return sm.Model(formula, *terms, subject="id", time="t", arm="arm", **settings)


def trial(rows, **settings):
    return Design(model(**settings).loaded(rows)).trial


@pytest.mark.parametrize(
    ("real", "codes"),
    [
        (SCORES, [77, 88, 99]),
        (SCORES, [997, 998]),
        (SCORES, [99.9]),
        (SCORES, [-9, -8]),
        ([1, 2, 3, 4, 5] * 5, [9]),
        ([1, 2, 3, 4, 5] * 5, [-1]),
        (list(range(28)), [-7]),
        ([0, 0, 5, 12, 20, 31, 45, 80, 150, 420, 888], []),
        ([0, 0, 40, 120, 310, 999, 2500, 7777, 48000], []),
        ([-1, 0, 1] * 5, []),
        ([-1, 0, 0, 1, 1, 2, 2, 3, 4, 5], []),
        ([-9, -4, 0, 2, 5, 11], []),
        ([0] * 20 + [1] * 9 + [2, 2, 2, 3, 4, 9], []),
        ([40, 55, 63, 77, 88, 99], []),
    ],
)
def test_codes_are_found_and_real_extremes_pass(real, codes):
    assert suspect_codes(pd.Series(real + codes, dtype=float), {}) == codes


def test_codes_spare_ids():
    assert "9" in trial(ROWS, missing=[9]).subjects


@pytest.mark.parametrize("style", ["%Y%m%d", "%d%m%Y", "%d/%m/%y"])
def test_dates_in_digits(style):
    dates = pd.Timestamp("2021-01-05") + pd.to_timedelta(2 * ID + 30 * VISIT, unit="D")
    assert set(trial(ROWS.assign(t=dates.strftime(style))).time) == {0, 30, 60}


@pytest.mark.parametrize("placeholder", ["1900-01-01", "1970-01-01", "9999-12-31"])
def test_a_placeholder_date_is_asked_about(placeholder):
    rows = ROWS.assign(t=np.array(["2021-01-01", "2021-01-08", "2021-01-15"])[VISIT])
    rows.loc[5, ["t", "y"]] = placeholder, np.nan
    with pytest.raises(sm.InputError, match="placeholder"):
        trial(rows)
    assert set(trial(rows, missing={"t": [placeholder]}).time) == {0, 7, 14}


@pytest.mark.parametrize(
    "labels",
    [["Part IV", "Part V", "Part IX"], ["A", "B", "C"], ["1.25", "1.5", "2"], ["S2", "S9", "S10"]],
)
def test_labels_that_tell_their_order(labels):
    assert sequence_of(labels[::-1]) == labels


def test_a_chain_of_words_needs_its_order():
    order = ["Welcome", "Sleep", "Anger"]
    attendance = pd.DataFrame({"id": [1, 1, 3, 5], "module": [*order, "Sleep"]})
    term = sm.Membership(attendance, "module", "car")
    with pytest.raises(sm.InputError, match="categories = "):
        model(term).check(ROWS)
    assert "Welcome, Sleep, Anger" in model(term, categories={"module": order}).check(ROWS)
    assert "3 elements" in model(sm.Membership(attendance, "module")).check(ROWS)


def test_twins():
    distinct = pd.Series(["CBT"] * 9 + ["CBT+", "A-", "A", "1.1", "11", "Group A", "Group B"])
    assert punctuation_twins(distinct) == typing_twins(distinct) == {}
    slips = pd.Series(["wait list"] * 9 + ["wait-list"] + ["placebo"] * 9 + ["plcaebo"])
    assert punctuation_twins(slips) == {"wait-list": "wait list"}
    assert typing_twins(slips)["plcaebo"] == "placebo"


CODED = ROWS.assign(
    site=pd.Categorical(700 + ID % 3, [702, 700, 701]),
    arm=pd.Categorical(ROWS["arm"], ["uc", "cbt"]),
)


def test_categories_survive_saving_and_a_model_file(tmp_path):
    original = model(formula="y ~ site + arm * t", file=CODED)
    original.to_toml(tmp_path / "model.toml")
    record = json.loads(json.dumps(model_record(Design(original.loaded()).model)))
    for again in (
        sm.Model.from_toml(tmp_path / "model.toml").loaded(),
        model_from_record(record, sm.Model),
    ):
        found = Design(again).trial
        assert (found.arms, found.categories) == (["uc", "cbt"], {"site": ["702", "700", "701"]})


ADAM = ROWS.rename(columns={"id": "USUBJID", "arm": "TRTP", "t": "AVISITN", "y": "AVAL"}).assign(
    AVISIT="Month " + ROWS["t"].astype(str), CHG=np.arange(36), PARAMCD="BDI", DTYPE=""
)
EXPORTS = {
    "adam": pd.concat(
        [ADAM, ADAM[:30].assign(PARAMCD="GAD", AVAL=3), ADAM[:2].assign(DTYPE="LOCF", AVISITN=9)]
    ),
    "redcap": pd.DataFrame(
        {
            "study_no": ID,
            "redcap_event_name": np.array(["baseline_arm_1", "month_3_arm_1", "6_months_arm_1"])[
                VISIT
            ],
            "group": ROWS["arm"].where(VISIT == 0),
            "y": ROWS["y"],
            "mood_complete": VISIT,
        }
    ),
    "qualtrics": pd.concat(
        [pd.DataFrame([["Question"] * 4, ['{"ImportId":"QID1"}'] * 4], columns=list(ROWS)), ROWS]
    )
    .rename(columns={"t": "month"})
    .assign(ResponseId=range(38), StartDate="2021-01-01")
    .iloc[:, ::-1],
}


@pytest.mark.parametrize("export", EXPORTS)
def test_init_writes_a_model_that_reads_a_standard_export(export, tmp_path):
    data, target = tmp_path / "export.csv", tmp_path / "model.toml"
    EXPORTS[export].to_csv(data, index=False)
    target.write_text(starter_file(data, target, None))
    found = Design(sm.Model.from_toml(target).loaded()).trial
    assert found.arms == ["uc", "cbt"]
    assert (found.y.tolist(), found.time.tolist()) == (ROWS["y"].tolist(), ROWS["t"].tolist())


def test_a_covariate_with_gaps_is_not_carried():
    with pytest.raises(sm.InputError, match="the value is missing"):
        trial(ROWS.assign(x=np.where(VISIT < 2, ID, np.nan)), formula="y ~ x + t")


def test_compressed_text(tmp_path):
    raw = ROWS.to_csv(index=False).encode()
    for ending, module in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        (tmp_path / f"v.csv.{ending}").write_bytes(module.compress(raw))
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        archive.writestr("v.csv", raw)
    assert [trial(path).y.tolist() for path in tmp_path.iterdir()] == [ROWS["y"].tolist()] * 4


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("*".join(f"x{i}" for i in range(14)), "16,384 fixed effects"),
        ("bs(x, df=300):bs(t, df=300):bs(id, df=300)", "27,000,001 fixed effects"),
        ("C(id) * C(x) * C(t)", "1,296 fixed effects"),
        ("I(x + (9 + (2 < 1 < x))**(9 * 999999999))", "two things at a time"),
    ],
)
def test_a_formula_is_measured_before_it_is_built(terms, message):
    with pytest.raises(sm.InputError, match=message):
        trial(ROWS.assign(x=np.arange(36)), formula=f"y ~ {terms}")


def test_rows_are_counted_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "rows", (30, ""))
    (tmp_path / "v.csv").write_text(ROWS.to_csv(index=False) + "1,2,3,4,5,6\n")
    with pytest.raises(sm.InputError, match="37 rows"):
        trial(tmp_path / "v.csv")


def test_an_overlap_graph_is_measured_before_it_is_built():
    attendance = pd.DataFrame({"id": 1, "session": range(20_000)})
    with pytest.raises(sm.InputError, match="20,000 elements in one dense block"):
        model(sm.Membership(attendance, "session", sm.CAR(graph="overlap"))).check(ROWS)
