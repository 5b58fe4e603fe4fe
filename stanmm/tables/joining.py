"""Joins a table with a row for each subject, such as CDISC's ADSL or DM, to the visits."""

import math
import re
from dataclasses import replace
from typing import Any

import pandas as pd

from stanmm.errors import InputError, Problems, listing
from stanmm.tables import exports, numbers
from stanmm.tables.labels import as_label, natural_order
from stanmm.tables.origins import Origin
from stanmm.tables.table import Table


def _subject_ids(subjects: Table, subject: str) -> pd.Series:
    subjects.mark_ids(subject)
    ids = subjects.require(subject, subjects.labels(subject))
    twice = ids.duplicated(keep=False)
    subjects.refuse(
        subject,
        twice,
        f"subject {listing(ids[twice].unique())} has several rows. The table named by subjects "
        "needs one row for each subject: remove the duplicates.",
    )
    return ids


def _likely_match(lacking: list[str], spare: list[str]) -> str:
    """A sentence about two ids that differ only in zeros, letter case or punctuation."""

    def bare(label: str) -> str:
        return re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", label.casefold())

    others = {bare(label): label for label in spare}
    for label in lacking:
        if bare(label) in others:
            return f" The ids {label!r} and {others[bare(label)]!r} differ: spell them alike."
    return ""


def _same_value(one: str, other: str) -> bool:
    """The same label, or the same number as two programs might write it."""
    values = [[numbers.parse_number(text, mark) for mark in ".,"] for text in (one, other)]
    return one == other or any(
        a is not None and b is not None and math.isclose(a, b, rel_tol=1e-6)
        for a in values[0]
        for b in values[1]
    )


def _differences(visits: Table, subjects: Table, column: str, row: pd.Series) -> pd.DataFrame:
    """The visits at which a column of both tables has two values, `own` and `other`."""

    def read(table: Table) -> pd.DataFrame:
        unused = replace(table, used=set())
        return pd.DataFrame(
            {"label": unused.texts(column, as_ids=True), "code": unused.texts(column)}
        )

    own, other = read(visits), read(subjects).reindex(row).set_axis(row.index)
    pairs = pd.DataFrame({"own": own["label"], "other": other["label"]}).dropna()
    if not all(table.value_labels.get(column) for table in (visits, subjects)):
        pairs = pairs[(own["code"].map(as_label) != other["code"].map(as_label))[pairs.index]]
    same = {(a, b): _same_value(a, b) for a, b in pairs.drop_duplicates().to_numpy()}
    return pairs.loc[[not same[a, b] for a, b in pairs.to_numpy()]]


def _compare(joined: Table, subjects: Table, column: str, ids: pd.Series, row: pd.Series) -> None:
    """A column of both tables. Where they disagree, no model can use it."""
    header = next(c for c in joined.frame.columns if c.casefold() == column.casefold())
    if list(joined.frame.columns).count(header) > 1:
        return  # refused if it is used
    differing = _differences(joined, subjects, column, row)
    cells = joined.frame[header]
    if differing.empty:
        if joined.value_labels.get(header) == subjects.value_labels.get(column):
            others = subjects.frame[column].reindex(row).set_axis(row.index)
            joined.frame[header] = cells.where(cells.notna(), others)
        return
    first, who = differing.index[0], ids[differing.index].unique()
    own, other = differing.loc[first]
    said = (
        f"{joined.place(header, differing.index)}: this column conflicts with the one in "
        f"{subjects.source} for subject {listing(who)}. Subject {ids[first]} has {own!r} here "
        f"and {other!r} in {subjects.place(None, [int(row[first])])}."
    )
    joined.disputed[header] = f"{said} Correct one, or rename one if they mean different things."
    changes = cells.groupby(ids).nunique().max() > 1
    names_its_table = cells.nunique() == subjects.frame[column].nunique() == 1  # as DOMAIN does
    if not changes and not names_its_table:
        joined.warn(
            f"{said} The model does not use the column, but check that the ids match.",
            f"The visits and the table of subjects disagree in column {header!r}, which the "
            "model does not use.",
        )


def join_subjects(visits: Table, subjects: Table, subject: str) -> Table:
    """The visits, with the columns of each row's subject. No row is added or lost."""
    problems = Problems()
    with problems.gather():
        visits.mark_ids(subject)
        ids = visits.labels(subject)
    with problems.gather():
        listed = _subject_ids(subjects, subject)
    problems.raise_any()
    row = ids.map(pd.Series(listed.index, listed.to_numpy()))
    if row.isna().all():
        own = natural_order(ids.dropna())
        raise InputError(
            f"{visits.source} and {subjects.source} share no id in column {subject!r}: one has "
            f"{listing(own, 3)}, and the other {listing(listed, 3)}."
            + (_likely_match(own, list(listed)) or " Use the same ids in both.")
        )
    new = [column for column in subjects.frame.columns if not visits.has(column)]
    added = subjects.frame.loc[:, subjects.frame.columns.isin(new)].reindex(row)
    origin = Origin(subjects.source, row.dropna().astype(int).to_dict(), {}, subjects.semicolons)

    def of_new(by_column: dict[str, Any]) -> dict[str, Any]:
        return {column: value for column, value in by_column.items() if column in new}

    subjects.used.update(visits.used)
    joined = replace(
        visits,
        frame=pd.concat([visits.frame, added.set_axis(row.index)], axis=1),
        used=subjects.used,  # one set, so that a saved fit keeps the same columns of both
        value_labels=visits.value_labels | of_new(subjects.value_labels),
        variable_labels=visits.variable_labels | of_new(subjects.variable_labels),
        factors=visits.factors | of_new(subjects.factors),
        typed_text=visits.typed_text + [c for c in subjects.typed_text if c in new],
        origins=visits.origins | dict.fromkeys(new, origin),
        disputed={},
    )
    if (lacking := row.isna() & ids.notna()).any():
        who = natural_order(ids[lacking])
        joined.unlisted = (
            f"{visits.place(None, ids.index[lacking])}: subject {listing(who)} has no row in "
            f"{subjects.source}, which holds columns that the model needs."
            + (_likely_match(who, list(set(listed) - set(ids))) or " Add one, or correct the id.")
        )
    once = subjects.frame.columns[~subjects.frame.columns.duplicated(keep=False)]
    for column in once.difference([*new, subjects.find(subject)], sort=False):
        _compare(joined, subjects, column, ids, row)
    joined.note(
        f"{subjects.source} is joined on {subject!r}, and adds {listing(new) or 'nothing'}."
    )
    return joined


def report_unmatched(visits: list[Table], subjects: Table, subject: str, arm: str | None) -> None:
    """Say which ids are on one side only. `visits` has one table, or one for each study."""
    listed, seen = set(subjects.labels(subject)), set[str]()
    for table in visits:
        seen |= set(table.labels(subject).dropna())
    spare = natural_order(listed - seen)
    for table in visits:
        if lacking := natural_order(set(table.labels(subject).dropna()) - listed):
            table.warn(
                f"{len(lacking)} subjects of {table.source} have no row in {subjects.source} "
                f"({listing(lacking)}), so its columns are missing for them."
                + _likely_match(lacking, spare),
                f"{len(lacking)} subjects have no row in the table of subjects.",
            )
    if spare:
        exports.count_left_out(visits[0], exports.NO_VISIT, subjects, spare, subject, arm)
        visits[0].note(
            f"{len(spare)} subjects of {subjects.source} have no visit ({listing(spare)}), and "
            "are in no count or average. To count one as a dropout, give them a visit with an "
            "empty outcome."
        )
