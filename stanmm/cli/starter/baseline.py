"""Where the outcome's baseline is: in a column of its own, or in the rows of one visit."""

from collections.abc import Sequence

import pandas as pd

from stanmm.cli.starter import names
from stanmm.cli.starter.choices import NONE, Choices, Question
from stanmm.cli.starter.columns import Column, Columns, names_of
from stanmm.cli.starter.draft import Draft
from stanmm.cli.starter.times import MOSTLY, Visits
from stanmm.cli.starter.wide import split_words
from stanmm.errors import InputError

FEWEST_ROWS, MOST_LISTED = 5, 30


def choose_baseline(
    columns: Columns,
    steady: list[Column],
    outcome: str,
    known: list[str],
    choices: Choices,
    earlier: Sequence[str] = (),
) -> Column | None:
    """`known` has the columns that the layout shows to be the baseline; `earlier` ones may be."""
    stem, nameless = set(names.words_of(outcome)), names.OUTCOME.names(outcome)
    named, possible = [], list(earlier)
    for column in steady:
        words = split_words(column.name)
        rest = [word for word in words if not (names.BEFORE.is_in(word) or word == "0")]
        if names.BEFORE.names(column.name) or (rest != words and set(rest) <= stem):
            named.append(column.name)
        elif rest != words and not any(map(names.TRAIT.names, rest)):
            akin = {word[:3] for word in rest} & {word[:3] for word in stem}
            possible += [column.name] if akin or nameless else []
    found = known[:1] or named or possible
    sure = len(known[:1] or named) == 1 or not found
    text = f"Which column holds {outcome} at baseline? With {NONE}, there is no such column."
    return columns.get(choices.choose(Question("baseline", text, [*found, NONE], columns), sure))


def _equals_at(column: Column, outcome: Column, here: pd.Series) -> bool:
    """Whether a column holds the outcome of these rows."""
    both = here & column.codes.notna() & outcome.codes.notna()
    alike = (column.labels == outcome.labels)[both]
    return outcome.codes[both].nunique() > 1 and len(alike) >= FEWEST_ROWS and alike.mean() > MOSTLY


def _keep_visits(
    draft: Draft, time: Column, visits: list[str], needed: list[Column], why: str
) -> bool:
    """Keep these visits, unless they are too many to list, or a needed column is not on their rows.

    REDCap, for one, has the arm on a subject's first row alone.
    """
    rows = time.labels.isin(visits)
    if not 0 < len(visits) <= MOST_LISTED or any(
        c.codes[rows].isna().mean() > MOSTLY for c in needed
    ):
        return False
    draft.keep(time.name, visits, why)
    return True


def named_visit(visits: Visits, columns: Columns, choices: Choices) -> str | None:
    """The visit that --baseline gives, by its value or its title, where that is not a column."""
    given = choices.given.get("baseline", NONE).casefold()
    if given == NONE or columns.called(given):
        return None
    found = [v for v in visits.times if given in (v.casefold(), visits.titles[v].casefold())]
    if found and not visits.after(found[0]):
        raise InputError(f"--baseline {found[0]} is the last visit. Name an earlier one.")
    return next(iter(found), None)


def settle_baseline(
    draft: Draft,
    visits: Visits,
    subject: Column,
    time: Column,
    arm: Column | None,
    outcome: Column,
    choices: Choices,
) -> tuple[Column | None, str | None]:
    """The column to adjust for, or else the baseline visit, whose rows then stay as outcomes."""
    columns, column = Columns(draft.table), None
    seen = set(time.labels[outcome.codes.notna()])
    first = next((label for label in visits.times if label in seen), None)
    start = visits.baseline
    if start and first and visits.times[start] < visits.times[first]:
        start = None
    if named := named_visit(visits, columns, choices):
        start = choices.answers["baseline"] = named
    elif not choices.trend or "baseline" in choices.given:
        steady = [
            c for c in columns.besides(subject, time, arm, outcome) if not c.varies_in(subject)
        ]
        at_start = time.labels == (start if start in seen else first)
        copies = names_of(c for c in steady if _equals_at(c, outcome, at_start))
        known = names_of(c for c in columns.called("base") if c in steady) + copies
        column = choose_baseline(columns, steady, outcome.name, known, choices)
        if column and column.name in copies:
            start = start or first
        elif column and start and not names.BEFORE.is_in(visits.titles[start]):
            start = None  # time 0 is not the baseline, since that has other values
    if not (start and first):
        return column, None
    if not column and start not in seen:  # then the last measurement before it is the baseline
        before = [v for v in visits.times if v in seen and v not in visits.after(start)]
        start = next(reversed(before), start)
    needed, later = list(filter(None, (arm, column))), visits.after(start)
    constant = outcome.codes[time.labels == start].nunique() == 1  # as a change from baseline is
    why = "The rows up to baseline are not outcomes, and are left out."
    if (column or constant) and _keep_visits(draft, time, later, needed, why):
        return column, None
    if visits.times[start] > visits.times[first]:
        why = "The visits before baseline are left out."
        certain = named or visits.labelled or visits.titles[start] != start
        if certain and not _keep_visits(draft, time, [start, *later], needed, why):
            return None, None
    return None, start
