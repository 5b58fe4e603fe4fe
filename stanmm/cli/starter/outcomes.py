"""Which column is the outcome."""

from itertools import permutations

import numpy as np
import pandas as pd

from stanmm.cli.starter import names
from stanmm.cli.starter.choices import Choices, Question
from stanmm.cli.starter.columns import Column, Columns, distinct, names_of
from stanmm.cli.starter.families import MOST_GRADES
from stanmm.cli.starter.times import rises
from stanmm.cli.starter.wide import Measure, find_measures

QUESTION = "Which is the outcome?"
FEWEST_ROWS = 12  # fewer can follow the time by chance


def measured(columns: Columns, *roles: Column | None) -> list[Column]:
    """Columns of numbers or grades, other than ids, counters, dates and the subjects' traits."""
    meanings = (names.PERSON, names.ID, names.TRAIT, names.CLUSTER, names.ARM, names.GROUP)
    return [
        column
        for column in columns.besides(*roles)
        if not any(meaning.names(column.name) for meaning in (*meanings, names.FOLLOWED))
        and names.words_of(column.name)[-1:] != ["id"]
        and not (names.GIVEN.names(column.name) and column.count <= MOST_GRADES)
        and (column.numeric or column.count <= MOST_GRADES)
        and not (column.dated or column.counts_rows)
    ]


def _follows_time(column: Column, subject: Column, time: Column, arm: Column | None) -> bool:
    """Whether it is a function of the time, or of the time and the arm, or is another clock."""
    design = [time.codes]
    if arm:  # which may be given on a subject's first row alone
        design.append(arm.codes.groupby(subject.codes).ffill())
    cells = column.codes.groupby(design).agg(["count", "nunique"]).query("count > 0")
    if len(cells) and cells["count"].mean() >= 2 and cells["nunique"].max() == 1:
        return True
    rows = pd.DataFrame({"y": column.values, "t": time.values, "id": subject.codes}).dropna()
    if len(rows) < FEWEST_ROWS:
        return False
    rows = rows.sort_values("t", kind="stable")
    steps = np.sign(rows["y"].diff().dropna())
    if not column.varies_in(time) and (steps[steps != 0].diff().dropna() != 0).sum() <= 1:
        return True
    own = rows.groupby("id").diff().dropna()
    pace = own["y"] / own["t"]
    counts_visits = (own["y"] == 1).all()
    return len(own) >= FEWEST_ROWS and (counts_visits or 0 < pace.mean() > 100 * pace.std())


def _is_a_visits_time(column: Column, columns: Columns) -> bool:
    """Whether it is one of columns such as day1 to day4, which say when the others were measured.

    Alone, columns with such names hold the outcome on those days.
    """
    stem = column.name.rstrip("0123456789")
    if stem == column.name or not names.TIME.is_in(stem) or not column.numeric:
        return False
    family = [c for c in columns.values() if c.name.rstrip("0123456789") == stem]
    steps = pd.concat([c.values for c in family], axis=1).diff(axis=1).stack().dropna()
    return (
        len(steps) > 0
        and bool((steps > 0).all())
        and any(
            len(measure.columns) >= len(family) - 1 and column.name not in measure.columns
            for measure in find_measures(list(columns.values()))
        )
    )


def _is_change(column: Column, others: list[Column], subject: Column | None) -> bool:
    """Whether it is named as a change, and is another column less some value of each subject's."""
    if not names.CHANGE.is_in(column.name):
        return False
    rest = [other.values for other in others if other is not column and other.numeric]
    if subject:
        gaps = ((values - column.values).round(6).groupby(subject.codes) for values in rest)
        return any(gap.nunique().max() == 1 for gap in gaps)
    return any((a - b - column.values).abs().max() < 1e-6 for a, b in permutations(rest, 2))


def _ranked(candidates: list[Column], subject: Column | None) -> tuple[list[Column], bool]:
    """The likeliest first, and whether it is the only one, or the only one so named."""
    found = [c for c in candidates if not _is_change(c, candidates, subject)]
    found = [c for c in found if not names.EXPOSURE.names(c.name)] or found
    named = [column for column in found if names.OUTCOME.names(column.name)]
    found.sort(key=lambda column: (column not in named, not column.numeric, column.count == 2))
    graded = distinct(column for column in found if column.count <= MOST_GRADES)
    found = [column for column in found if column.count > MOST_GRADES or column in graded]
    return found, len(named or found) == 1


def choose_repeated_outcome(
    columns: Columns, subject: Column, time: Column, arm: Column | None, choices: Choices
) -> Column:
    """Of a table with a row for each visit."""
    standard = columns.called(
        "aval", *(n.casefold() for n in columns if n[2:].casefold() == "stresn")
    )
    found = standard[:1] or [
        column
        for column in measured(columns, subject, time, arm)
        if column.varies_in(subject)
        and not names.TIME.names(column.name)
        and not names.BEFORE.names(column.name)
        and not _follows_time(column, subject, time, arm)
        and not (names.TIME.is_in(column.name) and rises(column, subject))
    ]
    ranked, sure = _ranked(found, subject)
    return columns[choices.choose(Question("outcome", QUESTION, names_of(ranked), columns), sure)]


def choose_measure(
    columns: Columns, roles: tuple[Column | None, ...], stack: bool, choices: Choices
) -> Measure:
    """Of a table with a row for each subject: one column, or if `stack`, one for each visit."""
    free = [c for c in measured(columns, *roles) if not _is_a_visits_time(c, columns)]
    found = [m for m in find_measures(free) if stack or len(m.visits) == 1]
    measures: dict[str, Measure] = {}
    for measure in found:
        if len(measure.visits) == 1:
            measure.name = next(iter(measure.visits))
        else:
            measure.name = unused(measure.name, [*columns, *measures])
        measures.setdefault(measure.name, measure)
    stacked = {name for measure in found for name in measure.columns}
    alone = [c for c in free if c.name not in stacked and not names.BEFORE.is_in(c.name)]
    alone = [c for c in alone if names.words_of(c.name)[1:][-1:] != ["0"]]
    alone, sure = _ranked([c for c in alone if not _is_change(c, free, None)], None)
    # q1 to q9 are more likely to be a questionnaire's items than nine visits.
    likely = [m for m in found if m.timed or names.OUTCOME.names(m.name)]
    candidates = [*measures, *names_of(alone)]
    if likely:
        rivals = [c for c in alone if c.numeric or names.OUTCOME.names(c.name)]
        sure = len(found) == 1 and not rivals
    elif found and sure and names.OUTCOME.names(alone[0].name):
        candidates.insert(0, candidates.pop(len(measures)))
    elif found:
        sure = False
    text = QUESTION
    for measure in [m for m in found if m not in likely and len(m.visits) > 1][:1]:
        first, *_, last = measure.visits
        text += (
            f" {measure.name} stands for {first} to {last}, as visits. If they are not visits, "
            "name one of those columns."
        )
    name = choices.choose(Question("outcome", text, candidates, columns), sure)
    if name in measures:
        return measures[name]
    own = next((m for m in found if name in m.visits), None)
    earlier = [c for c in own.visits if own.visits[c] < own.visits[name]] if own else []
    return Measure(name, {name: 1.0}, own.baseline if own else None, "visit", False, earlier)


def unused(name: str, taken: list[str]) -> str:
    """A name for a new column."""
    while name.casefold() in map(str.casefold, taken):
        name += "_long"
    return name
