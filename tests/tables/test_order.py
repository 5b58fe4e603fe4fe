"""Each way to label sessions or visits gives their true order, or is refused."""

import datetime
import json
import random
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.model.design import Design
from stanmm.tables.sequence import sequence_of

CASES = Path(__file__).parents[1] / "cases" / "shapes"
ROMAN = "I II III IV V VI VII VIII IX X XI XII"
TOPICS = "Welcome Thoughts Activities People Sleep Anger Goals Review Habits Values Plans End"


def counted(form):
    return [form.format(n=n, block=(n + 3) // 4, part=(n - 1) % 4 + 1) for n in range(1, 13)]


def dated(form, start=datetime.date(2021, 1, 4), step=7, count=12):
    days = [start + datetime.timedelta(step * n) for n in range(count)]
    return [day.strftime(form.format(d=day.day, m=day.month)) for day in days]


def split(text):
    return text.split(", ")


COUNTS = [
    *["{n}", "{n:03}", "S{n}", "S-{n}", "s_{n:02}", "Session {n}", "Session #{n}", "{n}. Sitzung"],
    *["{n} of 12", "{n}/12", "Week {n}", "{n} weeks", "1.{n}", "S1.{n}", "G2-S{n}", "10{n:02}"],
    *["{block}.{part}", "{block}-{part}", "M{block}S{part}", "S{part}M{block}", "C{block}D{part}"],
    *["Module {block} Session {n}", "Day {part} Week {block}", "0{block}0{part}", "2021-W{n:02}"],
    *["Q{part} 202{block}", "{part}/202{block}", "\u7b2c{n}\u56de", "{n}:00", "5501{n:02}"],
]
DATES = [
    *["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "{m}/{d}/%y", "%Y%m%d", "%d%m%Y"],
    *["%d-%b", "{d} %B", "%b {d}", "%b-%d", "%d%b", "%d%b%Y", "%d-%b-%y", "%B {d}, %Y", "%y%m%d"],
    *["%a {d} %b", "%A, %B {d}, %Y", "%a %d/%m", "%d/%m", "{m}/{d}", "Session %d-%b", "%d%m%y"],
    *["S_%Y_%m_%d", "Group A %d/%m/%Y", "%d/%m/%Y 18:30", "%Y\u5e74{m}\u6708{d}\u65e5", "%Y %b %d"],
    *["w/c %d %b", "%Y-%m-%dT09:00:00", "{d}th of %B"],
]
TOLD = [
    *map(counted, COUNTS),
    *map(dated, DATES),
    *(dated(form, datetime.date(2021, 11, 15)) for form in DATES),
    dated("%b", step=31, count=6),
    dated("%B %Y", datetime.date(2021, 9, 1), 31),
    dated("%b-%y", datetime.date(2021, 9, 1), 31, 6),
    ROMAN.split(),
    [f"Part {numeral}" for numeral in ROMAN.lower().split()],
    [f"Session {n}: {topic}" for n, topic in enumerate(TOPICS.split(), 1)],
    [f"{n} {topic}" for n, topic in enumerate(TOPICS.split(), 1)],
    [f"S{n} ({day})" for n, day in enumerate(dated("%d-%b"), 1)],
    [f"Session {n} {day}" for n, day in enumerate(dated("%b %d"), 1)],
    *map(
        split,
        [
            "Module A, Module B, Module C, Module D",
            "1st, 2nd, 3rd, 4th, 11th",
            "Session one, Session two, Session three, Session four",
            "First, Second, Third, Fourth",
            "session 1, Session 2, SESSION3, Session_10",
            "S1, S2a, S2b, S3, S10",
            "A1, A2, A10, B1, B2",
            "1001, 1002, 1005",
            "1.1, 1.3, 2.1, 2.2, 3.1",
            "-14, -7, 0, 7",
            "Day -14, Day -7, Day 1, Day 8",
            "Day -7, Baseline, Day 8",
            "Baseline, Week 2, Week 12, Month 6, Year 1",
            "Screening, Visit 1, Visit 2",
            "D3, W1, W2, M1, M3, Y1",
            "30 min, 2 hours, 1 day, 1 week, 3 months",
            "1 week, 2 weeks, 1 month, 6 weeks, 3 months",
            "Week 0.5, Week 1, Week 1.25, Week 1.5",
            "Weeks 1-4, Weeks 5-8, Weeks 9-12",
            "Visit 1 (Baseline), Visit 2 (Week 4), Visit 3 (Month 3)",
            "9am, 10.30am, 12pm, 2pm",
            "Monday, Wednesday, Friday",
            "Week 1 Tue, Week 1 Thu, Week 2 Tue, Week 2 Thu",
            "4 Jan 9:00, 4 Jan 14:00, 5 Jan 9:00",
            "4 Jan 9am, 4 Jan 2pm, 5 Jan 9am",
            "28.12., 04.01., 11.01.",
            "Mon 9am, Mon 2pm, Tue 9am",
            "Day 1 9am, Day 1 2pm, Day 2 9am",
            "11.2020, 12.2020, 1.2021, 2.2021",
            "Week 1, Week 2, Week 3, Week 52",
            "Week 1, Week 2, Week 4, Week 12, Week 24, Week 48, Week 52",
            "Week 4, Week 8, Week 12, Month 6",
            "2020-W51, 2020-W52, 2021-W01, 2021-W02",
            "0:30, 1:00, 2:00, 12:00",
            "Mon 4, Mon 11, Mon 18, Mon 25",
        ],
    ),
]
UNTOLD = [
    TOPICS.split(),
    dated("%b", datetime.date(2021, 9, 1), 31),
    dated("%d-%b", datetime.date(2021, 9, 1), count=60),
    dated("%d.%m"),
    dated("{d}.{m}", datetime.date(2021, 1, 1), 1, 45),
    dated("{d}.{m}", step=30, count=3),
    dated("%d%m"),
    *map(
        split,
        [
            "Intro, S1, S2, Final",
            "Pre, Post, Follow-up",
            "Sleep 1, Sleep 2, Anger 1, Anger 2",
            "Session 1, Session 2, Booster 1",
            "T1, T2, F1, F2",
            "M, T, W, F",
            "Spring 2021, Fall 2021, Spring 2022",
            "Week 3, Week 4, Week 5, Month 1, Month 2",
            "Month 3, Week 13, Week 14",
            "Day 7, Week 1, Week 2",
            "2 Wochen, 1 Monat, 3 Monate",
            "4 janv., 1 f\u00e9vr., 8 mars",
            "03/04/2021, 10/04/2021, 01/05/2021",
            "03/04, 10/04, 01/05",
            "5 Oct, 12 Oct, 1 Jun",
            "Jan-21, Feb-21, Jan-22",
            "Room 1 Group 1, Room 2 Group 1, Room 1 Group 2",
            "4 weeks before, 2 weeks before, 1 week before",
            "D-7, D1, D8",
            "30m, 1h, 2h",
            "1.1, 1.2, 1.11",
            "Screening, Baseline, Week 2",
            "Sun, Mon, Tue",
            "KW50, KW51, KW2, KW3",
            "Week 51, Week 52, Week 1, Week 2",
            "Mon 18, Mon 25, Mon 1, Mon 8",
            "25th, 1st, 8th",
            "9:00, 10:30, 12:00, 1:30, 3:00",
            "4 Jan 10:00, 4 Jan 2:00, 5 Jan 10:00",
            "Day 1 AM, Day 1 PM, Day 2 AM, Day 2 PM",
            "2021-01-04 AM, 2021-01-04 PM, 2021-01-05 AM",
            "Q3-20, Q4-20, Q1-21, Q2-21",
            "Day 500, Day 900, Day 1,000",
            "Week 4, Week 8, Week 12, Month 1, Month 6",
        ],
    ),
]


@pytest.mark.parametrize("labels", TOLD, ids=lambda labels: labels[1])
def test_labels_that_settle_their_order(labels):
    assert sequence_of(sorted(labels)) == sequence_of(labels[::-1]) == labels


@pytest.mark.parametrize("labels", UNTOLD, ids=lambda labels: labels[1])
def test_labels_that_do_not(labels):
    assert sequence_of(labels) is None


def test_no_course_of_dates_is_put_in_a_wrong_order():
    rng, told = random.Random(0), 0
    for _ in range(600):
        start = datetime.date(2005, 1, 1) + datetime.timedelta(rng.randrange(7_000))
        form = rng.choice([*DATES, "%d.%m", "{d}.{m}.", "{d}/{m}", "%m-%d", "%y-%m-%d", "%d%m"])
        labels = dated(form, start, rng.choice([1, 3, 7, 14, 28]), rng.randint(3, 10))
        order = sequence_of(sorted(labels))
        assert order in (labels, None)
        told += order is not None
    assert told > 400


def test_the_counts_in_the_manual():
    schemes = json.loads((CASES / "label_schemes.json").read_text("utf-8"))
    manual = (Path(__file__).parents[2] / "docs" / "data.md").read_text("utf-8")
    for ways in schemes.values():
        found = [(sequence_of(sorted(labels)), labels) for labels in ways]
        right = sum(order == labels for order, labels in found)
        refused = sum(order is None for order, _ in found)
        backwards = sum(order == labels[::-1] for order, labels in found)
        wrong = len(ways) - right - refused - backwards
        assert f"| {right} | {refused} | {backwards} | {wrong} |" in manual


def test_date_order_settles_day_and_month():
    labels = split("03/04, 10/04, 01/05")
    assert sequence_of(sorted(labels), "dmy") == labels


def case(name, **term):
    spec = sm.Model.from_toml(CASES / name / "model.toml").to_dict()
    for own in spec.get("membership", []):
        own.update(term)
    return sm.Model.from_dict(spec)


def chain(model):
    return Design(model.loaded()).elements[0].graph.labels


def refusal(model, data=None):
    with pytest.raises(sm.InputError) as caught:
        model.check(data)
    return str(caught.value)


def test_the_chain_follows_the_calendar_and_mixed_units():
    assert chain(case("sessions_04-Jan")) == dated("%d-%b")
    weeks = [f"Week {n}" for n in range(1, 10)]
    assert chain(case("sessions_week_month")) == [*weeks, "Month 3", "Month 4", "Month 6"]


WORDS = ["Intro", *(f"S{n}" for n in range(1, 11)), "Final"]
ATTENDANCE = pd.read_csv(CASES / "sessions_suggested_list" / "attendance.csv")


def test_a_suggested_list_is_whole_and_marked_as_unordered():
    message = refusal(case("sessions_suggested_list"))
    listed = tomllib.loads(re.search(r"categories = \{.*\}", message)[0])
    assert sorted(listed["categories"]["session"]) == sorted(WORDS)
    assert "unordered" in message


@pytest.mark.parametrize("term", [{"prior": "iid"}, {"graph": "overlap"}, {"prior": "dp"}])
def test_a_model_that_needs_no_order_is_not_refused(term):
    assert sorted(chain(case("sessions_suggested_list", **term))) == sorted(WORDS)


@pytest.mark.parametrize("values", [counted("{n}"), dated("%d/%m/%Y"), dated("%a %d %b")])
def test_order_names_a_column(values):
    when = dict(zip(WORDS, values, strict=True))
    rows = ATTENDANCE.assign(when=ATTENDANCE["session"].map(when))
    assert chain(case("sessions_suggested_list", file=rows, order="when")) == WORDS
    listed = rows[["session", "when"]].drop_duplicates()
    assert chain(case("sessions_suggested_list", elements=listed, order="when")) == WORDS


def test_an_order_column_must_tell_each_element_from_the_others():
    rows = ATTENDANCE.assign(when=ATTENDANCE["session"].map(WORDS.index))
    for when, said in [
        (rows["when"].mask(rows.index == 4, 50), "row 5, column 'when'"),
        (rows["when"].replace(2, 1), "S1, S2 share the value '1'"),
        (rows["when"].replace(0, np.nan), "no value for Intro"),
    ]:
        model = case("sessions_suggested_list", file=rows.assign(when=when), order="when")
        assert said in refusal(model)


def test_a_session_term_takes_order_from_the_visits():
    model = sm.Model.from_toml(CASES / "sessions_04-Jan" / "model.toml")
    visits = pd.read_csv(model.layout.file)
    visits["topic"] = visits["month"].map({0: "Welcome", 3: "Sleep", 6: "Anger"})
    term = sm.Session("topic", "car", order="month")
    model = sm.Model("bdi ~ arm", term, subject="subject", time="month", arm="arm", file=visits)
    assert chain(model) == ["Welcome", "Sleep", "Anger"]


def test_a_matrix_without_labels_is_not_matched_by_the_alphabet_in_silence():
    ring = np.roll(np.eye(12), 1, axis=0)
    assert (
        "the neighbours are wrong" in case("sessions_suggested_list", graph=ring + ring.T).check()
    )
    assert "the neighbours are wrong" not in case("sessions_04-Jan", graph=ring + ring.T).check()


def test_codes_that_follow_the_alphabet_are_no_order(tmp_path):
    codes = dict(enumerate(sorted(WORDS), 1))
    rows = ATTENDANCE.assign(session=pd.Categorical(ATTENDANCE["session"], codes.values()))
    rows.to_stata(tmp_path / "a.dta", write_index=False)
    pytest.importorskip("pyreadstat")
    assert "do not tell their order" in refusal(
        case("sessions_suggested_list", file=tmp_path / "a.dta")
    )


@pytest.mark.parametrize(
    "labels", ["Day -7, Day 1, Day 8", "25-Jan, 01-Feb, 08-Feb", "V1.9, V1.10, V1.11", "I, II, IV"]
)
def test_visits_are_ordered_as_elements_are(labels):
    visits = pd.read_csv(CASES / "sessions_04-Jan" / "visits.csv")
    visits["month"] = visits["month"].map(dict(zip([0, 3, 6], split(labels), strict=True)))
    model = sm.Model("bdi ~ arm * month", subject="subject", time="month", arm="arm")
    assert list(Design(model.loaded(visits[::-1])).trial.visits) == split(labels)


def test_events_that_are_read_as_one_time_are_named():
    model = case("redcap_events_collide")
    message = refusal(model)
    assert "dose_1_arm_1, visit_1_arm_1 were read as one time" in message
    assert "Remove one" not in message
    listed = tomllib.loads(re.search(r"visits = \[.*\]", message)[0])["visits"]
    rows = pd.read_csv(model.layout.file)
    events = rows["redcap_event_name"]
    two_arms = events.mask(rows["record_id"] % 2 == 0, events.str.replace("arm_1", "arm_2"))
    for data in (rows, rows.assign(redcap_event_name=two_arms)):
        trial = Design(model.replace(visits=listed).loaded(data)).trial
        assert sorted(set(trial.time)) == [0, 1, 2, 3]
    assert "do not settle their order" in model.check(rows[events != "visit_1_arm_1"])
