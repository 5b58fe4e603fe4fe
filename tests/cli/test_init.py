"""`stanmm init` on made-up tables: what it takes, what it asks, and what it leaves undecided."""

import io
import shlex
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.model.design import Design

PEOPLE, WEEKS = 24, [0, 2, 4, 8]
RNG = np.random.default_rng(0)
SCORES = (RNG.normal(30, 4, (PEOPLE, 1)) + RNG.normal(0, 3, (PEOPLE, len(WEEKS)))).round(1)
EACH = pd.DataFrame({"id": np.arange(PEOPLE) + 101, "arm": ["drug", "placebo"] * (PEOPLE // 2)})
LONG = EACH.merge(pd.DataFrame({"week": WEEKS}), how="cross").assign(score=SCORES.ravel())
OWN, VISIT = LONG["id"] - 101, LONG["week"].map(WEEKS.index)
NOISE = RNG.normal(50, 5, len(LONG)).round(1)
TITLES = VISIT.map(dict(enumerate(["Baseline", "Week 2", "Week 4", "Week 8"])))
TWO_ARMS = LONG.assign(treatment=np.where(OWN % 3, "cbt", "TAU"))


def wide(*headers):
    return EACH.assign(**dict(zip(headers, SCORES.T, strict=False)))


@pytest.fixture
def init(run, tmp_path, monkeypatch):
    """Run init on a table, and give the model file's sections."""
    monkeypatch.chdir(tmp_path)

    def call(rows, *flags):
        rows.to_csv("t.csv", index=False)
        status, _, said = run("init", "t.csv", *flags)
        assert status == 0, said
        return tomllib.loads(Path("t.toml").read_text(encoding="utf-8"))

    return call


def checked_trial():
    model = sm.Model.from_toml("t.toml")
    model.check()
    return Design(model.loaded()).trial


@pytest.mark.parametrize(
    ("headers", "times"),
    [
        (["bdi.pre", "bdi.2m", "bdi.4m", "bdi.8m"], [2, 4, 8]),
        (["baseline_bdi", "wk6_bdi", "m3_bdi", "m6_bdi"], [6, 13.04, 26.09]),
        (["phq9_t0", "phq9_t1", "phq9_t2", "phq9_t3"], [1, 2, 3]),
        (["PainPre", "PainMid", "PainPost", "PainFU"], [1, 2, 3]),
        (["t0", "t0.5", "t1", "t1.5"], [0.5, 1, 1.5]),
        (["base", "y1", "y2", "y10"], [1, 2, 10]),
    ],
)
def test_a_wide_table_becomes_the_mmrm(headers, times, init):
    spec = init(wide(*headers).drop(columns="id").assign(age=40 + np.arange(PEOPLE) % 7))
    trial = checked_trial()
    assert trial.y.tolist() == SCORES[:, 1:].ravel().tolist()
    assert trial.time[:3].tolist() == times
    assert trial.frame[headers[0]].tolist() == SCORES[:, 0].repeat(3).tolist()
    assert (trial.arms[0], spec["residual"]) == ("placebo", {"correlation": "unstructured"})


@pytest.mark.parametrize("ids", [True, False])
def test_before_and_after_is_an_analysis_of_covariance(ids, init):
    rows = wide("Prewt", "Postwt").assign(arm=["CBT", "FT", "Cont"] * 8)
    spec = init(rows.assign(change=rows["Postwt"] - rows["Prewt"]).iloc[:, 1 - ids :])
    assert spec["model"]["formula"] == "Postwt ~ arm + Prewt"
    trial = checked_trial()
    assert (trial.arms[0], trial.y.tolist()) == ("Cont", SCORES[:, 1].tolist())


NOT_OUTCOMES = {
    "V4": (VISIT == 3) * 1,
    "squared": LONG["week"] ** 2,
    "on_drug": (LONG["arm"] == "drug") * (VISIT > 0),
    "line": np.arange(len(LONG)) + 1,
    "sample_id": RNG.permutation(len(LONG)) * 7,
    "study_day": 7 * LONG["week"] + RNG.integers(0, 3, len(LONG)),
    "days_on_drug": 7 * LONG["week"] + RNG.integers(0, 3, len(LONG)),
    "scan_delay": 7 * LONG["week"] + RNG.integers(0, 9, len(LONG)),
    "older": 30 + OWN + LONG["week"] / 52,
    "change": LONG["score"] - SCORES[OWN, 0],
    "seen": pd.Timestamp(2021, 1, 4) + pd.to_timedelta(OWN + 7 * LONG["week"], unit="D"),
}


def test_counters_ids_and_functions_of_time_are_not_offered(init):
    spec = init(LONG.assign(**NOT_OUTCOMES, pulse=NOISE))
    assert spec["undecided"] == {"outcome": ["score", "pulse"]}


def test_a_table_with_no_outcome_is_refused(run, tmp_path):
    LONG.assign(**NOT_OUTCOMES).drop(columns=["score", "change"]).to_csv(tmp_path / "t.csv")
    status, _, said = run("init", tmp_path / "t.csv", "--out", tmp_path / "t.toml")
    assert (status, (tmp_path / "t.toml").exists()) == (2, False)
    assert "Give --outcome" in said


@pytest.mark.parametrize(
    ("rows", "flag", "candidates"),
    [
        (TWO_ARMS, "arm", ["arm", "treatment"]),
        (LONG.rename(columns={"arm": "x"}).replace({"placebo": "b"}), "arm", ["x", "none"]),
        (LONG.drop(columns="arm").assign(mg=OWN % 3 * 2.5), "arm", ["mg", "none"]),
        (LONG.replace({"drug": "A", "placebo": "B"}), "reference", ["A", "B"]),
        (LONG.replace({"drug": "active control"}), "reference", ["active control", "placebo"]),
        (LONG.assign(arm=OWN % 2), "reference", ["0", "1"]),
        (LONG.assign(score=np.where(NOISE > 50, "good", "poor")), "event", ["poor", "good"]),
        (LONG.rename(columns={"week": "k"}), "time", ["k"]),
        (LONG.drop(columns="id"), "time", ["week", "none"]),
        (pd.concat([LONG, LONG]).rename(columns={"id": "dog"}), "subject", ["dog", "none"]),
        (wide("q1", "q2", "q3"), "outcome", ["q"]),
        (
            pd.concat([LONG.assign(eye="left"), LONG.assign(eye="right", score=NOISE)]),
            "keep",
            ["eye=left", "eye=right"],
        ),
    ],
)
def test_what_the_table_does_not_settle_is_refused_by_check(rows, flag, candidates, init, run):
    rows = rows.assign(row=np.arange(len(rows)))
    assert init(rows)["undecided"][flag] == candidates
    status, _, said = run("check", "t.toml")
    assert status == 2
    assert f"--{flag}: {', '.join(candidates)}" in said


def test_the_command_that_a_draft_gives_settles_it(init, run):
    init(TWO_ARMS.assign(**{"heart rate": NOISE}), "--outcome", "heart rate")
    (line,) = (x for x in Path("t.toml").read_text().splitlines() if x.startswith("#   stanmm"))
    assert run(*shlex.split(line.replace("--arm arm", "--arm Treatment"))[2:])[0] == 0
    trial = checked_trial()
    assert (trial.arms, trial.y.tolist()) == (["TAU", "cbt"], NOISE.tolist())


def test_an_edited_draft_is_not_replaced(init, run):
    init(TWO_ARMS)
    edited = Path("t.toml").read_text().replace("gaussian", "lognormal")
    Path("t.toml").write_text(edited)
    assert run("init", "t.csv", "--arm", "arm")[0] == 2
    assert Path("t.toml").read_text() == edited


@pytest.mark.parametrize("typed", ["what?\n\n2\n", "TREATMENT\n", ""])
def test_a_terminal_is_asked(typed, run, tmp_path, monkeypatch):
    keyboard = type("Keyboard", (io.StringIO,), {"isatty": lambda _: True})(typed)
    monkeypatch.setattr(sys, "stdin", keyboard)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    TWO_ARMS.to_csv(tmp_path / "t.csv", index=False)
    status, printed, said = run("init", tmp_path / "t.csv", "--out", tmp_path / "t.toml")
    assert "2. treatment" in said
    if typed:
        assert tomllib.loads(printed)["data"]["reference"] == "TAU"
    else:
        assert (status, (tmp_path / "t.toml").exists()) == (2, False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--outcome", "scor"], "Did you mean 'score'"),
        (["--reference", "plcebo"], "Did you mean 'placebo'"),
        (["--arm", "none", "--reference", "drug"], "--reference has no part"),
        (["--keep", "week"], "needs a column and a value"),
        (["--keep", "week=3"], "which no row has"),
        (["--outcome", "week"], "both"),
    ],
)
def test_a_wrong_flag_is_refused(flags, message, run, tmp_path):
    LONG.to_csv(tmp_path / "t.csv", index=False)
    status, _, said = run("init", tmp_path / "t.csv", "--out", tmp_path / "t.toml", *flags)
    assert status == 2
    assert message in said


def test_baseline_rows_share_one_mean_only_between_assigned_arms(init):
    assert init(LONG)["model"]["formula"] == "score ~ C(week) + arm:I(week > 0):C(week)"
    assert checked_trial().y.tolist() == LONG["score"].tolist()
    smokers = LONG.drop(columns="arm").assign(smokes=OWN % 2)
    Path("t.toml").unlink()
    spec = init(smokers, "--arm", "smokes", "--reference", "0")
    assert spec["model"]["formula"] == "score ~ smokes * C(week)"


@pytest.mark.parametrize("levels", [("anxious", "calm"), ("patient", "control")])
def test_groups_that_were_not_randomised_keep_their_own_baseline(levels, init):
    rows = LONG.drop(columns="arm").assign(group=np.take(levels, OWN % 2))
    assert init(rows, "--reference", levels[1])["model"]["formula"] == "score ~ group * C(week)"
    assert "--baseline 0" in " ".join(Path("t.toml").read_text().replace("#", "").split())


NUMBERED = LONG.drop(columns="week").assign(visit=VISIT + 1)


@pytest.mark.parametrize(
    ("rows", "flags", "term"),
    [
        (NUMBERED.assign(time=LONG["week"]), [], "arm:I(time > 0):C(time)"),
        (NUMBERED.assign(time_seen=LONG["week"] * NOISE / 50), [], "arm:I(visit > 1):C(visit)"),
        (NUMBERED.assign(LBBLFL=np.where(VISIT == 1, "Y", "")), [], "arm:I(visit > 2):C(visit)"),
        (NUMBERED, ["--baseline", "1"], "arm:I(visit > 1):C(visit)"),
        (NUMBERED, [], "arm * C(visit)"),
    ],
)
def test_the_baseline_among_numbered_visits(rows, flags, term, init):
    assert term in init(rows, *flags)["model"]["formula"]
    assert checked_trial().y[-1] == SCORES[-1, -1]


@pytest.mark.parametrize("first", [1, 2, 3])
def test_a_flag_makes_one_of_a_wide_tables_visits_the_baseline(first, init):
    init(wide("y1", "y2", "y3", "y4"), "--baseline", f"y{first}")
    trial = checked_trial()
    assert trial.y.tolist() == SCORES[:, first:].ravel().tolist()
    assert trial.frame[f"y{first}"].tolist() == SCORES[:, first - 1].repeat(4 - first).tolist()


def test_times_of_visits_and_marks_of_dropout_are_not_offered(init):
    days = {f"day{i}": 30 * i + np.arange(PEOPLE) % 5 for i in (1, 2, 3)}
    rows = wide("base", "y1", "y2", "y3").rename(columns={"arm": "group"})
    rows = rows.replace({"drug": "a", "placebo": "b"})
    rows = rows.assign(**days, dropout=np.arange(PEOPLE) % 3 // 2, n_obs=np.arange(PEOPLE) % 4)
    spec = init(rows)
    assert (spec["undecided"], list(spec["data"]["wide"])) == ({"reference": ["a", "b"]}, ["y"])


def test_a_crossover_without_periods_keeps_its_treatment(init):
    rows = LONG[VISIT < 2].drop(columns="week").rename(columns={"arm": "group"})
    rows = rows.assign(group=OWN % 2, treatment=VISIT.map({0: "placebo", 1: "zinc"}), k=VISIT)
    assert init(rows, "--time", "k")["model"]["formula"] == "score ~ treatment"
    assert checked_trial().arms == ["placebo", "zinc"]


def test_treatments_that_serve_as_the_time_are_not_taken_for_one_arm(init):
    rows = LONG[["id", "score"]].assign(drug=np.take(["placebo", "a", "b", "c"], VISIT))
    assert init(rows, "--time", "drug")["undecided"] == {"arm": ["none"]}


def test_a_refusal_lists_the_open_choices_that_may_have_caused_it(run, tmp_path):
    TWO_ARMS.to_csv(tmp_path / "t.csv")
    status, _, said = run("init", tmp_path / "t.csv", "--out", tmp_path / "m", "--reference", "TAU")
    assert (status, "--arm: arm, treatment" in said) == (2, True)


def test_a_copy_of_the_first_visit_is_the_baseline_whatever_its_name(init):
    spec = init(LONG.assign(week=LONG["week"] + 1, entry=SCORES[OWN, 0]))
    assert spec["model"]["formula"] == "score ~ arm * C(week) + entry * C(week)"
    assert checked_trial().y.tolist() == SCORES[:, 1:].ravel().tolist()


def test_unplanned_times_get_a_line_for_each_subject(init):
    spec = init(LONG.assign(week=(LONG["week"] + NOISE / 50).round(3)))
    assert spec["model"]["formula"] == "score ~ arm * week"
    assert spec["subject_effects"]["formula"] == "1 + week"


def test_adam(init):
    rows = LONG.set_axis(["USUBJID", "TRTP", "AVISITN", "AVAL"], axis=1)
    rows = rows.assign(AVISIT=TITLES, PARAMCD="ALT", BASE=SCORES[OWN, 0], DTYPE="", TRTA="drug")
    last = rows[VISIT == 3].assign(AVISITN=99, AVISIT="End of Treatment")
    others = rows.assign(PARAMCD="AST", AVAL=NOISE, BASE=NOISE[4 * OWN])
    init(pd.concat([rows, last, rows.tail(1).assign(DTYPE="LOCF"), others]))
    trial = checked_trial()
    assert trial.y.tolist() == SCORES[:, 1:].ravel().tolist()
    assert {"BASE", "TRTP"} <= set(trial.variables)
    assert "The others are AST" in Path("t.toml").read_text()


def test_a_parameter_that_was_taken_unasked_is_announced(run, tmp_path):
    pd.concat([LONG.assign(PARAMCD=code) for code in ("ALT", "AST")]).to_csv(tmp_path / "t.csv")
    _, _, said = run("init", tmp_path / "t.csv", "--out", tmp_path / "t.toml")
    assert "Only PARAMCD=ALT" in said
    assert "--keep PARAMCD=AST" in said


@pytest.mark.parametrize("numbers", [LONG["week"].where(VISIT < 2), LONG["week"].clip(upper=4)])
def test_adam_visits_without_a_number_of_their_own_are_not_lost(numbers, init):
    rows = LONG.set_axis(["USUBJID", "TRTP", "AVISITN", "AVAL"], axis=1)
    init(rows.assign(AVISIT=TITLES, AVISITN=numbers))
    assert checked_trial().time.tolist() == LONG["week"].tolist()


@pytest.mark.parametrize("base", [True, False])
def test_screening_is_no_effect_where_the_baseline_rows_are_empty(base, init):
    titles = VISIT.map(dict(enumerate(["Screening", "Baseline", "Week 2", "Week 4"])))
    rows = LONG.set_axis(["USUBJID", "TRTP", "AVISITN", "AVAL"], axis=1)
    rows = rows.assign(AVISIT=titles, AVISITN=VISIT - 1, AVAL=rows["AVAL"].mask(VISIT == 1))
    spec = init(rows.assign(BASE=NOISE[4 * OWN]) if base else rows)
    outcomes = checked_trial().y
    if base:
        assert outcomes.tolist() == SCORES[:, 2:].ravel().tolist()
    else:
        assert "TRTP:I(AVISITN > -1)" in spec["model"]["formula"]


def test_sdtm_takes_the_arm_from_dm(init):
    rows = pd.DataFrame({"USUBJID": LONG["id"], "VSTESTCD": "WEIGHT", "VSSTRESN": LONG["score"]})
    rows = rows.assign(
        VISITNUM=VISIT + 2, VISIT=TITLES.str.upper(), VSDY=7 * LONG["week"] + OWN % 3
    )
    screening = rows[VISIT == 0].assign(VISITNUM=1, VISIT="SCREENING 1")
    extra = rows.head(1).assign(VISITNUM=3.1, VISIT="UNSCHEDULED 3.1")
    rows = pd.concat([screening, rows, extra, screening.head(1).assign(USUBJID=9)])
    assert init(rows)["undecided"] == {"arm": ["none"]}
    subjects = pd.concat([EACH, pd.DataFrame({"id": [9], "arm": ["Screen Failure"]})])
    subjects.set_axis(["USUBJID", "ARM"], axis=1).to_csv("DM.csv", index=False)
    assert "ARM:I(VISITNUM > 2)" in init(rows)["model"]["formula"]
    trial = checked_trial()
    assert (trial.arms, trial.y.tolist()) == (["placebo", "drug"], LONG["score"].tolist())


def test_redcap_events_that_read_as_one_time_are_listed(init):
    events = ["enrollment_arm_1", "dose_1_arm_1", "visit_1_arm_1", "visit_2_arm_1"]
    rows = pd.DataFrame({"record_id": LONG["id"], "redcap_event_name": np.take(events, VISIT)})
    first = {"arm": LONG["arm"], "score_baseline": LONG["score"]}
    rows = rows.assign(score=LONG["score"], **{k: v.where(VISIT == 0) for k, v in first.items()})
    assert init(rows)["data"]["visits"] == events
    trial = checked_trial()
    assert (trial.arms, trial.y.tolist()) == (["placebo", "drug"], LONG["score"].tolist())


FORM = LONG.drop(columns=["arm", "week"]).assign(
    redcap_repeat_instrument="diary", redcap_repeat_instance=VISIT + 1
)


def test_a_repeating_form_takes_the_arm_from_the_subjects_first_row(init):
    rows = pd.concat([EACH, FORM]).sort_values("id", kind="stable")
    assert init(rows)["undecided"] == {"time": ["redcap_repeat_instance"]}
    init(rows, "--time", "redcap_repeat_instance")
    trial = checked_trial()
    assert trial.arms == ["placebo", "drug"]
    assert trial.y[~np.isnan(trial.y)].tolist() == LONG["score"].tolist()


def test_neither_a_repeating_form_nor_the_arm_is_dropped_unasked(init):
    events = {"redcap_event_name": VISIT.map("visit_{}_arm_1".format)}
    once = LONG[["id", "arm"]].assign(**events, pulse=NOISE)
    rows = pd.concat([once, FORM.assign(**events, redcap_repeat_instance=1)])
    forms = ["redcap_repeat_instrument=", "redcap_repeat_instrument=diary"]
    assert sorted(init(rows)["undecided"]["keep"]) == forms
    assert init(rows, "--outcome", "score")["undecided"] == {"arm": ["none"]}
    EACH.to_csv("arms.csv", index=False)
    init(rows.drop(columns="arm"), "--outcome", "score", "--subjects", "arms.csv")
    trial = checked_trial()
    assert (trial.arms, trial.y.tolist()) == (["placebo", "drug"], LONG["score"].tolist())


def test_one_damaged_cell_is_not_a_crossover(init):
    spec = init(LONG.assign(arm=LONG["arm"].mask(LONG.index == 5, "drug")))
    assert (spec["data"]["arm"], "arm_varies" in spec["data"]) == ("arm", False)


def test_odd_names_stay_text(init):
    rows = LONG.rename(columns={"score": 'pain "now" \\ #', "arm": "class"})
    init(rows.replace({"placebo": 'placebo "x"'}))
    assert checked_trial().arms[0] == 'placebo "x"'
