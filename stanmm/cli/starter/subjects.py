"""Which column holds the subjects' ids, and the table that has a row for each of them."""

from pathlib import Path

from stanmm.cli.starter import names
from stanmm.cli.starter.choices import NONE, Choices, Question
from stanmm.cli.starter.columns import Column, Columns, distinct, names_of, repeats
from stanmm.cli.starter.times import rises

FEWEST_SUBJECTS, MOST_OCCASIONS = 4, 60
SUBJECT_FILES = ("adsl", "dm")


def _could_be_ids(column: Column) -> bool:
    complete = column.codes.notna().mean() > 0.9
    return complete and column.count >= FEWEST_SUBJECTS and not (column.fractional or column.dated)


def _fills_a_grid(ids: Column, occasions: Column) -> bool:
    """Whether most ids are seen on several of the occasions, and none twice on one."""
    rows = ids.codes.count()
    return 2 * rows >= ids.count * max(occasions.count, 3) and not repeats(ids, occasions)


def _is_followed(ids: Column, clock: Column) -> bool:
    """Whether most ids are seen at several times. A clock with no such name must run forward."""
    if clock is ids or clock.counts_rows or clock.codes.groupby(ids.codes).nunique().median() < 2:
        return False
    return (names.TIME.names(clock.name) and clock.count <= MOST_OCCASIONS) or (
        clock.numeric and rises(clock, ids)
    )


def _by_layout(columns: list[Column]) -> tuple[list[Column], list[Column]]:
    """Columns that repeat as ids do: across a column named for time, and in any other way."""
    others = (names.TIME, names.ARM, names.GIVEN, names.GROUP, names.TRAIT, names.BEFORE)
    possible = [
        column
        for column in columns
        if not column.unique
        and not any(meaning.names(column.name) for meaning in (*others, names.OUTCOME))
        and _could_be_ids(column)
    ]
    clocks = [c for c in columns if names.TIME.names(c.name) or c.name.casefold() == "age"]
    across = [c for c in possible if any(_fills_a_grid(c, clock) for clock in clocks)]
    few = [column for column in columns if column.count <= MOST_OCCASIONS]
    looser = [
        c
        for c in possible
        if c not in across
        and not names.CLUSTER.names(c.name)
        and not any(map(str.isdigit, c.name))
        and (
            any(_is_followed(c, other) for other in columns)
            or any(_fills_a_grid(c, other) for other in few if other is not c)
        )
    ]
    return distinct(across), distinct(sorted(looser, key=lambda column: -column.count))


def choose_subject(columns: Columns, choices: Choices) -> Column | None:
    """None where each row is a subject and no column says which."""
    free = columns.besides()
    people = [c for c in free if names.PERSON.names(c.name)]
    named = distinct(people + [c for c in free if names.ID.names(c.name)])
    counter = [c for c in free if c.unique and names.COUNTER.names(c.name)]
    if standard := columns.called("usubjid", "record_id"):
        found, sure = names_of(standard[:1]), True
    elif columns.called("redcap_event_name", "redcap_repeat_instrument"):
        found, sure = names_of([c for c in free if c not in counter][:1]), True
    elif people or not all(column.unique for column in named):
        # A bare id that differs on every row numbers the rows.
        named = [c for c in named if c in people or not c.unique]
        found, sure = names_of(sorted(named, key=lambda c: c.unique)), len(named) == 1
    else:
        across, looser = _by_layout(free)
        each_row = names_of(named)[:1] or [NONE]
        found = names_of(across + looser) + each_row
        sure = len(found) == 1 or (len(across) == 1 and not named)
    text = f"Which column holds the subjects' ids? With {NONE}, each row is another subject."
    name = choices.choose(Question("subject", text, found, [*columns, NONE]), sure)
    return columns.get(name) or next(iter(counter), None)


def subject_file(data: Path, columns: Columns) -> Path | None:
    """CDISC's subject-level table, where it lies beside visits that do not name the arm."""
    if not columns.called("usubjid") or any(map(names.ARM.names, columns)):
        return None
    beside = {p.name.casefold(): p for p in data.parent.iterdir() if p.name != data.name}
    ending = "".join(data.suffixes).casefold()
    return next((beside[s + ending] for s in SUBJECT_FILES if s + ending in beside), None)
