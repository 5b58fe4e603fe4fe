"""From a table of visits to a Trial. Every guess about the visits' cells is made from here."""

import contextlib
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import pandas as pd

from stanmm.errors import InputError, Problems, listing, suggest
from stanmm.tables import events, exports
from stanmm.tables.clock import first_days, read_times
from stanmm.tables.covariates import read_covariate
from stanmm.tables.labels import as_toml, label_among, natural_order
from stanmm.tables.questions import question_twins
from stanmm.tables.table import Table
from stanmm.tables.twins import odd_ones
from stanmm.trial.assembly import assemble
from stanmm.trial.incomplete import find_gaps
from stanmm.trial.needed import NeededColumns, spellings_of
from stanmm.trial.outcome import read_outcome
from stanmm.trial.trial import Layout, Trial
from stanmm.trial.visits import visit_times

SMALLEST_USUAL_ARM = 4
RESERVED = {"_id", "_subject", "_arm", "_arm_label", "_time", "_trials", "_y", "_row", "Intercept"}
RESERVED |= {"_lower", "_upper", "_grade", "_reason", "_visit"}


@dataclass(frozen=True)
class _VisitReader:
    """Reads the trial's own visits, or new rows to predict.

    `visits` has the time of each visit label, and is empty where time is a number or a date.
    """

    table: Table
    layout: Layout
    needed: NeededColumns
    visits: dict[str, float]
    time_names: list[str]
    arm_names: list[str]
    own_visits: bool = False
    time_is_unread: bool = False
    starts: pd.Series | None = None

    @property
    def covariates(self) -> list[str]:
        special = [*self.time_names, *self.arm_names, self.layout.arm]
        return [name for name in self.needed.variables if name not in special]

    def rows(self, problems: Problems) -> pd.DataFrame:
        """Every column but the outcome. A column that cannot be read is absent."""
        table, layout, needed = self.table, self.layout, self.needed
        rows = pd.DataFrame(index=table.frame.index)
        table.mark_ids(layout.subject)
        table.mark_measured(n for n, c in needed.variables.items() if not c and n != layout.arm)
        with problems.gather():
            rows["_id"] = table.require(layout.subject, table.labels(layout.subject))
        if not self.time_is_unread:
            with problems.gather():
                rows["_time"], as_variable = self._times(rows)
                rows = rows.assign(**dict.fromkeys(self.time_names, as_variable))
        with problems.gather():
            rows["_arm_label"] = self._arm_labels(rows)
            rows = rows.assign(**dict.fromkeys(self.arm_names, rows["_arm_label"]))
        with problems.gather():
            trials = needed.trials
            rows["_trials"] = (
                table.numbers(trials) if isinstance(trials, str) else float(trials or 1)
            )
        for name in self.covariates:
            with problems.gather():
                values = read_covariate(table, name, needed.variables[name])
                rows[name] = exports.carried(table, name, values, rows)
        for name in needed.labelled:
            with problems.gather():
                rows[f"_label:{name}"] = table.ordered_labels(name)
        if layout.dropout_reason and self.own_visits and "_id" in rows:
            with problems.gather():
                rows["_reason"] = self._reasons(layout.dropout_reason, rows["_id"])
        return rows

    def _reasons(self, column: str, ids: pd.Series) -> pd.Series:
        """A subject's reason for leaving may stand on any of their rows."""
        reasons = self.table.labels(column).astype(object)
        question_twins(self.table, column, reasons)
        several = reasons.notna() & (reasons.groupby(ids).transform("nunique") > 1)
        self.table.refuse(
            column,
            several,
            f"subject {listing(ids[several].unique())} has more than one reason for leaving. Keep "
            "one, and leave the other cells empty.",
        )
        return reasons.groupby(ids).transform("first")

    def _times(self, rows: pd.DataFrame) -> tuple[Any, Any]:
        """The time as a number, and as a formula sees it: visit labels are categories there."""
        table, column = self.table, self.layout.time
        if not self.visits:
            subjects = rows.get("_id", pd.Series("", rows.index))
            times = read_times(table, column, subjects, self.starts) if column else 0.0
            return times, times
        labels = table.labels(column)
        of_an_arm = labels.notna() & ~labels.isin(list(self.visits))
        labels = labels.mask(of_an_arm, labels[of_an_arm].map(events.without_arm))
        unknown = labels.notna() & ~labels.isin(list(self.visits))
        table.refuse(column, unknown, f"the fit knows only {listing(self.visits)}.")
        as_categories = labels.astype(pd.CategoricalDtype(list(self.visits)))
        return labels.map(self.visits).astype(float), as_categories

    def _arm_labels(self, rows: pd.DataFrame) -> pd.Series | str:
        if not (arm := self.layout.arm):
            return "all"
        if not self.table.has(arm) and self.layout.subjects is None and self.own_visits:
            raise InputError(
                f"{self.table.source} has no column {arm!r}. {suggest(arm, self.table.frame)} If "
                'the arm is in a separate table of subjects, set subjects = "FILE" in [data].'
            )
        labels = self.table.labels(arm)
        question_twins(self.table, arm, labels)
        if "_id" in rows and not self.layout.arm_varies:  # randomisation may come at any visit
            labels = exports.carried(self.table, arm, labels, rows.assign(_time=0.0))
        return self.table.require(arm, labels)

    def check_complete(self, rows: pd.DataFrame, problems: Problems) -> None:
        headers = {"_time": self.layout.time, "_trials": str(self.needed.trials)}
        checked_as_time = [] if self.visits else self.time_names
        for column in [*headers, *self.needed.variables]:
            if column in rows and column not in checked_as_time:
                with problems.gather():
                    self.table.require(headers.get(column, column), rows[column])


def _refuse_reserved_names(table: Table, layout: Layout, needed: NeededColumns) -> None:
    harmless = {"_time": layout.time, "_arm_label": layout.arm}
    for name in needed.variables:
        if (name in RESERVED or name.startswith("_label:")) and harmless.get(name) != name:
            raise InputError(
                f"{table.place(name)}: stanmm uses this name itself. Rename the column."
            )


def _mend_for_duplicates(table: Table, layout: Layout, rows: pd.DataFrame) -> str:
    keep = exports.rows_to_keep(table, rows[["_id", "_time"]].dropna())
    if not keep and layout.wide:
        return "A wide table has one row for each subject: remove one, or correct its id."
    if not keep:
        return "Remove one or correct its time."
    return (
        f"The rows differ in {listing(keep)}. Choose which to use in [data], as in "
        f"keep = {as_toml((layout.keep or {}) | keep)}."
    )


def _check_visits(table: Table, layout: Layout, rows: pd.DataFrame, problems: Problems) -> None:
    """Each subject has at most one row at each time, and stays in one arm."""
    if "_id" not in rows:
        return
    if not layout.time and rows["_id"].duplicated().any():
        problems.add(
            "Some subjects have several rows. Set time in [data] to the column that tells them "
            "apart."
        )
    elif "_time" in rows:
        twice = rows.duplicated(["_id", "_time"], keep=False) & rows["_time"].notna()
        with problems.gather():
            table.refuse(
                layout.time,
                twice,
                f"duplicate visits: subject {listing(rows['_id'][twice].unique())} has two rows "
                f"at one time. {_mend_for_duplicates(table, layout, rows) if twice.any() else ''}",
            )
    if "_arm_label" in rows and not layout.arm_varies:
        with problems.gather():
            _refuse_two_arms(table, str(layout.arm), rows)


def _refuse_two_arms(table: Table, arm: str, rows: pd.DataFrame) -> None:
    """A few odd cells are slips, and many are a design in which subjects change arms."""
    odd = odd_ones(rows["_arm_label"], rows["_id"])
    if odd.empty:
        return
    first, own, usual = odd.iloc[0]
    switching = "In a crossover or stepped-wedge trial, set arm_varies = true in [data]."
    if 4 * odd["owner"].nunique() > rows["_id"].nunique() and len(odd) > 1:
        mend = f"{switching} If each arm numbers its own subjects, make the ids differ."
    elif (rows["_arm_label"] == own).sum() == (odd["own"] == own).sum():
        mend = f"Correct the cell, or set recode = {as_toml({arm: {own: usual}})} in [data]."
    else:
        mend = f"Correct the cell, or the id if two people share it. {switching}"
    raise InputError(
        f"{table.place(arm, odd.index)}: subject {listing(odd['owner'].unique())} is in two arms: "
        f"{first} has {own!r} here and {usual!r} on other rows. {mend}"
    )


def _arms(table: Table, layout: Layout, needed: NeededColumns, rows: pd.DataFrame) -> list[str]:
    """The arms, with the reference first."""
    arms = table.in_order(layout.arm, rows["_arm_label"]) if layout.arm else ["all"]
    if "_arm" in needed.levels:
        arms = [arm for arm in needed.levels["_arm"] if arm in arms]
    elif layout.reference is not None:
        reference = label_among(layout.reference, arms)
        if reference not in arms:
            raise InputError(
                f"{table.place(layout.arm)}: no row is in the reference arm "
                f"{reference!r}. {suggest(reference, arms)}"
            )
        arms = [reference, *(arm for arm in arms if arm != reference)]
    elif len(arms) > 1:
        table.note(f"Arm {arms[0]!r} is the reference. Set reference to change that.")
    seen = rows["_arm_label"][rows["_y"].notna()] if "_y" in rows else arms
    if unseen := set(arms) - set(seen):
        raise InputError(
            f"{table.place(layout.arm)}: arm {listing(sorted(unseen))} has no outcomes. "
            "Remove its rows."
        )
    return arms


def _question_lone_arms(table: Table, arm: str, rows: pd.DataFrame) -> None:
    """Where the arm is written once for each subject, one damaged cell makes a new arm."""
    sizes = rows.groupby("_arm_label")["_id"].nunique()
    for label in sizes.index[sizes == 1] if (sizes >= SMALLEST_USUAL_ARM).sum() > 1 else ():
        others = [str(other) for other in sizes.index[sizes > 1]]
        recode = as_toml({arm: {label: get_close_matches(label, others, 1, 0)[0]}})
        place = table.place(arm, rows.index[rows["_arm_label"] == label])
        if not any(warning.startswith(place) for warning in table.warnings):
            table.warn(
                f"{place}: only one subject is in the arm {label!r}. If that is a slip, correct "
                f"it, or say which arm it means in [data], as in recode = {recode}.",
                f"One arm in column {arm!r} has a single subject, and may be a slip.",
            )


def _note_missing_outcomes(table: Table, needed: NeededColumns, rows: pd.DataFrame) -> None:
    if len(missing := rows.index[rows["_y"].isna()]):
        unseen = (rows.groupby("_id")["_y"].count() == 0).sum()
        table.note(
            f"{len(missing)} rows have a missing outcome and are not in the likelihood "
            f"({table.place(next(iter(needed.outcome.variables)), missing)})."
            + (f" {unseen} subjects have no outcome at all." if unseen else "")
        )


def read_visits(table: Table, layout: Layout, needed: NeededColumns) -> Trial:
    """Read and check the visits. One error reports every problem that was found."""
    _refuse_reserved_names(table, layout, needed)
    table.mark_measured(needed.outcome.variables)
    problems, visits = Problems(), dict[str, float]()
    with problems.gather():
        visits = visit_times(table, layout.time, layout.visits) if table.has(layout.time) else {}
    times, arms = (spellings_of(table, c, needed.variables) for c in (layout.time, layout.arm))
    reader = _VisitReader(table, layout, needed, visits, times, arms, True, bool(problems.found))
    everyone = reader.rows(problems)
    with problems.gather():
        everyone = everyone.join(read_outcome(table, needed))
    covariates = {name: needed.variables[name] for name in reader.covariates if name in everyone}
    gaps = find_gaps(table, everyone, covariates, needed.missing_covariates)
    rows = gaps.filled(everyone)
    if gaps.dropped:
        rows = rows[~rows["_id"].isin(gaps.dropped)]
    _check_visits(table, layout, rows, problems)
    if "_y" in rows:
        reader.check_complete(rows[rows["_y"].notna()], problems)
        if rows["_y"].isna().all():
            problems.add('Every subject lacks some covariate, so "drop" leaves nobody. Use fewer.')
    if "_arm_label" in rows and len(rows):
        with problems.gather():
            arms = _arms(table, layout, needed, rows)
    problems.raise_any()
    if lost := sorted(set(everyone["_arm_label"]) - set(arms)):
        text = f"Everyone in arm {listing(lost)} lacks a covariate, so that arm is left out."
        table.warn(text, shareable=text)
    if layout.arm:
        _question_lone_arms(table, layout.arm, rows)
    _note_missing_outcomes(table, needed, rows)
    return assemble(table, layout, needed, rows, visits, arms, gaps)


def _as_the_fit_had_it(trial: Trial, table: Table) -> Table:
    """New rows under the same settings and `keep`, with numbers where the fit had numbers."""
    coded = {*table.factors, *table.typed_text}
    stated: dict[str, Any] = {
        name: name in trial.categories
        for name in trial.variables
        if name in trial.categories or table.has(name) and table.find(name) in coded
    }
    keep = {name: value for name, value in (trial.layout.keep or {}).items() if table.has(name)}
    reading = replace(trial.table.reading, categories=stated)
    return replace(table, reading=reading).where(keep, "keep")


def read_new_rows(trial: Trial, table: Table) -> pd.DataFrame:
    """Rows to predict. Subjects that the fit has not seen get codes after the known ones."""
    layout, table, problems = trial.layout, _as_the_fit_had_it(trial, table), Problems()
    times, arms = (spellings_of(trial.table, c, trial.variables) for c in (layout.time, layout.arm))
    timed = layout.time and not trial.visits and table.has(layout.time)
    starts = None
    with contextlib.suppress(InputError):  # the reader reports a bad cell, with all the others
        if timed and first_days(table, layout.time, layout.subject) is not None:
            starts = first_days(trial.table, layout.time, layout.subject)
    reader = _VisitReader(table, layout, trial.needed, trial.visits, times, arms, starts=starts)
    rows = reader.rows(problems)
    problems.raise_any()
    reader.check_complete(trial.gaps.filled(rows), problems)
    problems.raise_any()
    for name in trial.categories:
        rows[name] = exports.carried(table, name, table.labels(name), rows)
    unknown = natural_order(set(rows["_id"]) - set(trial.subjects))
    coded = trial.coded(trial.gaps.filled(rows), unknown)
    for name, levels in {**trial.categories, layout.arm or "_arm": trial.arms}.items():
        bad = coded[name].isna() if name in trial.categories else coded["_arm"] < 0
        with problems.gather():
            table.refuse(name, bad, f"the fit knows only {listing(levels)}.")
    for name in trial.variables:
        if coded[name].dtype != trial.frame[name].dtype:
            problems.add(f"{table.place(name)}: the fit had numbers here. Give numbers.")
    problems.raise_any()
    return coded
