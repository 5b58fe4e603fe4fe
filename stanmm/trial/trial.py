"""The visits of a trial: read, checked, and sorted by subject and time."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.errors import InputError, Problems, listing, suggest
from stanmm.formula.matrix import Matrix
from stanmm.formula.parsing import Formula, left_side
from stanmm.tables import exports
from stanmm.tables.clock import read_times
from stanmm.tables.covariates import read_covariate
from stanmm.tables.grades import read_grades
from stanmm.tables.labels import as_toml, label_among, natural_order
from stanmm.tables.options import Reading
from stanmm.tables.questions import question_twins
from stanmm.tables.table import Table
from stanmm.trial.incomplete import Gaps
from stanmm.trial.kinds import Kind, rows_at
from stanmm.trial.roles import Role, declared_baseline, in_parallel_arms, where_arms_vary
from stanmm.trial.schedule import Schedule, find_schedule
from stanmm.trial.visits import visit_times

RESERVED = {"_id", "_subject", "_arm", "_arm_label", "_time", "_trials", "_y", "_row", "Intercept"}


@dataclass(repr=False, kw_only=True)
class Layout(Reading):
    """The `[data]` table: where the visits are, and which columns hold what."""

    subject: str
    time: str = ""
    visits: list[str | float] | None = None
    arm: str | None = None
    reference: str | float | None = None
    arm_varies: bool = False
    attendance_columns: list[str] | None = None
    baseline_columns: list[str] | None = None
    file: Any = None
    sheet: str | None = None
    keep: dict[str, Any] | None = None

    def check(self) -> None:
        if self.reference is not None and self.arm is None:
            raise InputError("reference names an arm, so arm must name the column of arms.")
        attended = {name.casefold() for name in self.attendance_columns or []}
        if both := [name for name in self.baseline_columns or [] if name.casefold() in attended]:
            raise InputError(
                f"{listing(both)} is in both baseline_columns and attendance_columns. Keep it in "
                "the first if the assignment cannot affect it, and otherwise in the second."
            )

    def reading(self) -> Reading:
        return Reading(**{name: getattr(self, name) for name in Reading.names()})


class Trial:
    """`scheduled` has every row, and `frame` those with an outcome; both keep the row numbers.

    Beside the model's variables they hold `_subject` and `_arm` as codes, `_time`, `_trials`
    and `_y`. `labelled` names columns of ids that terms need, kept as `_label:NAME`.
    `outcome` is the outcome's column, and `modelled` the formula's left-hand side.
    """

    def __init__(
        self,
        table: Table,
        layout: Layout,
        outcome: Formula,
        variables: Mapping[str, bool],
        labelled: list[str],
        trials: str | int | None = None,
        levels: Mapping[str, list] | None = None,
        missing_covariates: str = "refuse",
        graded: bool = False,
    ) -> None:
        self.table, self.layout, self.trials = table, layout, trials
        self.variables, self.labelled, self.levels = dict(variables), labelled, dict(levels or {})
        self.outcome = next(iter(outcome.variables))
        self.modelled = left_side(outcome)
        self.cautions: list[str] = []
        problems = Problems()
        self._refuse_reserved_names()
        table.mark_measured(outcome.variables)
        self.visits: dict[str, float] = {}
        self.covariates = list(self.variables)
        if not layout.time or table.has(layout.time):
            self.visits = visit_times(table, layout.time, layout.visits)
        rows = self._read(table, problems)
        with problems.gather():
            rows["_y"] = self._outcome(outcome, graded)
        own = [
            name for name in self.covariates if name in rows and name not in self._layout_names()
        ]
        self.gaps = Gaps(table, rows, own, missing_covariates)
        self.variables |= dict.fromkeys(self.gaps.indicators.values(), False)
        rows = self.gaps.filled(rows)[~self.gaps.dropped]
        self._check_visits(rows, problems)
        if "_y" in rows:
            self._check_complete(table, rows[rows["_y"].notna()], problems)
        problems.raise_any()
        self.subjects = natural_order(rows["_id"])
        self.arms = self._arms(rows["_arm_label"])
        self.arm_levels: list[str] = self.levels.get("_arm", self.arms)
        self.categories = {
            name: list(
                self.levels.get(
                    name,
                    rows[name][rows["_y"].notna()].cat.remove_unused_categories().cat.categories,
                )
            )
            for name in self.variables
            if rows[name].dtype == "category" and name not in self.aliases(layout.arm)
        }
        self.scheduled = self._coded(rows, self.subjects).sort_values(["_subject", "_time"])
        self.frame = self.scheduled[self.scheduled["_y"].notna()]
        if unseen := set(self.arms) - set(self.frame["_arm_label"]):
            raise InputError(
                f"{table.place(layout.arm)}: arm {listing(sorted(unseen))} has no outcomes. "
                "Remove its rows."
            )
        self._report_missing()
        self.cautions += table.warnings
        self.y, self.time, self.subject = (
            self.frame[name].to_numpy() for name in ("_y", "_time", "_subject")
        )
        first = self.scheduled.drop_duplicates("_subject")
        self.first_time, self.arm = first["_time"].to_numpy(), first["_arm"].to_numpy()
        if layout.arm_varies:  # subjects are then one group, and only rows have an arm
            self.arm = np.zeros_like(self.arm)
        self.starts = np.searchsorted(self.subject, np.arange(len(self.subjects) + 1))
        count = len(self.y)
        self._summing = sparse.csr_array((np.ones(count), np.arange(count), self.starts))

    def aliases(self, column: str | None) -> list[str]:
        """The formula's variables that mean this column, in whatever letter case.

        Visit labels are not the time itself, but a covariate that it decides.
        """
        return [] if self.visits and column == self.layout.time else self._names_of(column)

    def _layout_names(self) -> list[str]:
        return self._names_of(self.layout.time) + self._names_of(self.layout.arm)

    def _names_of(self, column: str | None) -> list[str]:
        if not column or not self.table.has(column):
            return []
        header = self.table.find(column)
        return [v for v in self.variables if self.table.has(v) and self.table.find(v) == header]

    def _refuse_reserved_names(self) -> None:
        harmless = {"_time": self.layout.time, "_arm_label": self.layout.arm}
        for name in () if self.table.first_edition else self.variables:
            if (name in RESERVED or name.startswith("_label:")) and harmless.get(name) != name:
                raise InputError(
                    f"{self.table.place(name)}: stanmm uses this name itself. Rename the column."
                )

    def _read(self, table: Table, problems: Problems) -> pd.DataFrame:
        layout, rows = self.layout, pd.DataFrame(index=table.frame.index)
        table.mark_ids(layout.subject)
        table.mark_measured(n for n in self.covariates if not self.variables[n] and n != layout.arm)
        with problems.gather():
            rows["_id"] = table.require(layout.subject, table.labels(layout.subject))
        with problems.gather():
            if self.visits:
                labels = table.labels(layout.time)
                unknown = labels.notna() & ~labels.isin(list(self.visits))
                table.refuse(layout.time, unknown, f"the fit knows only {listing(self.visits)}.")
                rows["_time"] = labels.map(self.visits).astype(float)
                for name in self._names_of(layout.time):
                    rows[name] = labels.astype(pd.CategoricalDtype(list(self.visits)))
            else:
                subjects = rows.get("_id", pd.Series("", rows.index))
                rows["_time"] = read_times(table, layout.time, subjects) if layout.time else 0.0
        with problems.gather():
            rows["_arm_label"] = self._arm_labels(table, rows)
        with problems.gather():
            named = isinstance(self.trials, str)
            rows["_trials"] = table.numbers(str(self.trials)) if named else float(self.trials or 1)
        for name in self.covariates:
            if name not in self._layout_names():
                with problems.gather():
                    values = read_covariate(table, name, self.variables[name])
                    rows[name] = exports.carried(table, name, values, rows)
        for name in self.labelled:
            with problems.gather():
                rows[f"_label:{name}"] = table.ordered_labels(name)
        for column, source in ((layout.time, "_time"), (layout.arm, "_arm_label")):
            rows = rows.assign(
                **{name: rows[source] for name in self.aliases(column) if source in rows}
            )
        return rows

    def _arm_labels(self, table: Table, rows: pd.DataFrame) -> pd.Series | str:
        if not (arm := self.layout.arm):
            return "all"
        labels = table.labels(arm)
        question_twins(table, arm, labels)
        if "_id" in rows and not self.layout.arm_varies:  # randomisation may come at any visit
            labels = exports.carried(table, arm, labels, rows.assign(_time=0.0))
        return table.require(arm, labels)

    def _mend_for_duplicates(self, rows: pd.DataFrame) -> str:
        keep = exports.rows_to_keep(self.table, rows[["_id", "_time"]].dropna())
        if not keep:
            return "Remove one or correct its time."
        return (
            f"The rows differ in {listing(keep)}. Choose which to use in [data], as in "
            f"keep = {as_toml((self.layout.keep or {}) | keep)}."
        )

    def _outcome(self, outcome: Formula, graded: bool) -> pd.Series:
        read = read_grades if graded else Table.numbers
        columns = pd.DataFrame({name: read(self.table, name) for name in outcome.variables})
        present = columns.dropna()
        if present.empty:
            raise InputError(f"{self.table.place(self.outcome)}: every outcome is missing.")
        values = pd.Series(Matrix(outcome, present).values[:, -1], present.index)
        self.table.refuse(
            self.outcome,
            ~np.isfinite(values),
            f"{self.modelled} is not a finite number. Change the transformation.",
        )
        return values

    def _check_visits(self, rows: pd.DataFrame, problems: Problems) -> None:
        if "_id" not in rows:
            return
        if not self.layout.time and rows["_id"].duplicated().any():
            problems.add(
                "Some subjects have several rows. Set time in [data] to the column that tells them "
                "apart."
            )
        elif "_time" in rows:
            twice = rows.duplicated(["_id", "_time"], keep=False) & rows["_time"].notna()
            with problems.gather():
                self.table.refuse(
                    self.layout.time,
                    twice,
                    f"duplicate visits: subject {listing(rows['_id'][twice].unique())} has two "
                    f"rows at one time. {self._mend_for_duplicates(rows) if twice.any() else ''}",
                )
        if "_arm_label" in rows and not self.layout.arm_varies:
            split = rows.groupby("_id")["_arm_label"].transform("nunique") > 1
            with problems.gather():
                self.table.refuse(
                    self.layout.arm,
                    split,
                    f"subject {listing(rows['_id'][split].unique())} is in two arms. "
                    "In a crossover or stepped-wedge trial, set arm_varies = true in [data]. "
                    "Otherwise give each subject one arm, or make the ids differ.",
                )

    def _check_complete(self, table: Table, rows: pd.DataFrame, problems: Problems) -> None:
        names = {"_time": self.layout.time, "_trials": str(self.trials)}
        for column in [*names, *self.variables]:
            if column in rows and column not in self.aliases(self.layout.time):
                with problems.gather():
                    table.require(names.get(column, column), rows[column])

    def _arms(self, labels: pd.Series) -> list[str]:
        arms = self.table.in_order(self.layout.arm, labels) if self.layout.arm else ["all"]
        if "_arm" in self.levels:
            return [arm for arm in self.levels["_arm"] if arm in arms]
        if self.layout.reference is None:
            if len(arms) > 1:
                self.table.note(f"Arm {arms[0]!r} is the reference. Set reference to change that.")
            return arms
        reference = label_among(self.layout.reference, arms)
        if reference not in arms:
            raise InputError(
                f"{self.table.place(self.layout.arm)}: no row is in the reference arm "
                f"{reference!r}. {suggest(reference, arms)}"
            )
        return [reference, *(arm for arm in arms if arm != reference)]

    def _coded(self, rows: pd.DataFrame, subjects: list[str]) -> pd.DataFrame:
        rows = rows.assign(
            _subject=pd.Index(subjects).get_indexer(rows["_id"]),
            _arm=pd.Index(self.arms).get_indexer(rows["_arm_label"]),
        )
        for name, levels in self.categories.items():
            codes = pd.Index(levels).get_indexer(rows[name].astype(object))
            rows[name] = pd.Categorical.from_codes(codes, levels)
        for name in self.aliases(self.layout.arm):
            rows[name] = self._arm_column(rows["_arm"].to_numpy())
        return rows

    def _arm_column(self, codes: Array) -> pd.Categorical:
        among = np.append(pd.Index(self.arm_levels).get_indexer(self.arms), -1)
        return pd.Categorical.from_codes(among[codes], self.arm_levels)

    def _report_missing(self) -> None:
        missing = self.scheduled.index[self.scheduled["_y"].isna()]
        if len(missing):
            unseen = len(self.subjects) - self.frame["_subject"].nunique()
            self.table.note(
                f"{len(missing)} rows have a missing outcome and are not in the likelihood "
                f"({self.table.place(self.outcome, missing)})."
                + (f" {unseen} subjects have no outcome at all." if unseen else "")
            )

    def _read_like_the_visits(self, table: Table) -> Table:
        """New rows under the same `keep`, with numbers where the fit had numbers."""
        coded = {*table.factors, *table.typed_text}
        stated: dict[str, Any] = {
            name: name in self.categories
            for name in self.variables
            if name in self.categories or table.has(name) and table.find(name) in coded
        }
        reading = replace(table.reading, categories=stated)
        keep = {name: value for name, value in (self.layout.keep or {}).items() if table.has(name)}
        table = replace(table, reading=reading, first_edition=self.table.first_edition)
        return table.where(keep, "keep")

    def new_rows(self, table: Table) -> pd.DataFrame:
        """Rows to predict. Subjects that the fit has not seen get codes after the known ones."""
        table = self._read_like_the_visits(table)
        problems = Problems()
        rows = self._read(table, problems)
        problems.raise_any()
        self._check_complete(table, self.gaps.filled(rows), problems)
        problems.raise_any()
        unknown = natural_order(set(rows["_id"]) - set(self.subjects))
        for name in set(self.categories):
            rows[name] = exports.carried(table, name, table.labels(name), rows)
        rows = self.gaps.filled(rows)
        coded = self._coded(rows, self.subjects + unknown)
        for name, levels in {**self.categories, self.layout.arm or "_arm": self.arms}.items():
            bad = coded[name].isna() if name in self.categories else coded["_arm"] < 0
            with problems.gather():
                table.refuse(name, bad, f"the fit knows only {listing(levels)}.")
        for name in self.variables:
            if coded[name].dtype != self.frame[name].dtype:
                problems.add(f"{table.place(name)}: the fit had numbers here. Give numbers.")
        problems.raise_any()
        return coded

    @functools.cached_property
    def schedule(self) -> Schedule | None:
        return find_schedule(self.time, self.subject)

    @functools.cached_property
    def roles(self) -> dict[str, Role]:
        """The role of each variable but the time and the arm themselves."""
        layout, rows = self.layout, self.frame
        special = self.aliases(layout.time) + self.aliases(layout.arm)
        role_of = where_arms_vary if layout.arm_varies else in_parallel_arms
        clusters = [f"_label:{name}" for name in self.labelled]
        found = {n: role_of(rows, n, clusters) for n in self.variables if n not in special}

        def declared(setting: str) -> Iterator[str]:
            for column in getattr(layout, setting) or []:
                if not (names := set(self.aliases(column)) - set(special)):
                    raise InputError(
                        f"{setting}: no formula has the covariate {column!r}. "
                        f"{suggest(column, found)}"
                    )
                yield from names

        found |= dict.fromkeys(self.gaps.indicators.values(), Role(Kind.BASELINE))
        found |= dict.fromkeys(declared("attendance_columns"), Role(Kind.ATTENDANCE))
        return found | {n: declared_baseline(rows, n) for n in declared("baseline_columns")}

    @property
    def kinds(self) -> dict[str, Kind]:
        return {name: role.kind for name, role in self.roles.items()}

    @property
    def new_subjects_at_each_visit(self) -> bool:
        """Whether the trial is a series of cross-sections, in which nobody is seen twice."""
        return bool(np.ptp(self.time) > 0 and not self.scheduled["_subject"].duplicated().any())

    def of_kind(self, *kinds: Kind) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def at(self, rows: pd.DataFrame, time: Any = None, arm: int | None = None) -> pd.DataFrame:
        """The rows, moved to another time or arm with every column that those decide."""
        if time is not None:
            names = ["_time", *self.aliases(self.layout.time)]
            rows = rows.assign(**dict.fromkeys(names, np.asarray(time, dtype=float)))
        if arm is not None:
            column = self._arm_column(np.full(len(rows), arm))
            rows = rows.assign(_arm=arm, **dict.fromkeys(self.aliases(self.layout.arm), column))
        moving = self.of_kind(Kind.ARM, Kind.TIME, Kind.ARM_AND_TIME)
        return rows.assign(**{name: self._value_on(rows, name) for name in moving})

    def _value_on(self, rows: pd.DataFrame, name: str) -> Any:
        """What a column that the arm or the time decides would hold on these rows."""
        by_arm = self.kinds[name] != Kind.TIME
        known = pd.concat([self.frame, self.scheduled])[["_arm", "_time", name]].dropna()
        known = known.assign(_arm=known["_arm"] * by_arm).drop_duplicates(["_arm", "_time"])
        if self.kinds[name] == Kind.ARM:
            known = known.drop_duplicates("_arm")
        known = known.sort_values(["_arm", "_time"], ignore_index=True)
        arm, time = rows["_arm"].to_numpy() * by_arm, rows["_time"].to_numpy()
        source = np.zeros(len(rows), dtype=int)
        for code, own in known.groupby("_arm"):
            found = rows_at(own, name, time[arm == code], self.schedule)
            if (found < 0).any():
                clock = self.layout.time
                raise InputError(
                    f"{name} is {self.kinds[name].value}, and has no value at {clock} "
                    f"{listing(f'{t:g}' for t in np.unique(time[arm == code][found < 0]))}"
                    + (f" in arm {self.arms[code]!r}" if by_arm else "")
                    + f". Ask for times that it has ({listing(f'{t:g}' for t in own['_time'])}), "
                    f"or write it in the formula, as in I({clock}**2) or I({clock} > 0)."
                )
            source[arm == code] = own.index[found]
        return known[name].array.take(source)

    def complete(self, rows: pd.DataFrame) -> pd.Series:
        """Which rows have all that a prediction needs."""
        return rows[["_time", "_trials", *self.variables]].notna().all(axis=1)

    def by_subject(self, values: Array, axis: int = -1) -> Array:
        """Sum over each subject's rows along one axis."""
        moved = np.moveaxis(values, axis, 0)
        sums = self._summing @ moved.reshape(len(moved), -1)
        return np.moveaxis(sums.reshape(len(sums), *moved.shape[1:]), 0, axis)

    def by_visit(self, values: Array) -> Array:
        """[subject, planned visit] from the rows with an outcome, and NaN at a missed visit."""
        assert self.schedule is not None
        table = np.full((len(self.subjects), len(self.schedule.times)), np.nan)
        table[self.subject, self.schedule.visit_of(self.time)] = values
        return table

    def baseline_columns(self, names: list[str] | None = None) -> Array:
        """[subject, column]: baseline covariates, centred, with categories as indicators.

        They are NaN for a subject who has neither an outcome nor all of them.
        """
        names = names or self.of_kind(Kind.BASELINE)
        if not names:
            return np.zeros((len(self.subjects), 0))
        rows = pd.concat([self.frame, self.scheduled]).dropna(subset=names)
        rows = rows.drop_duplicates("_subject").set_index("_subject")[names]
        rows = rows.astype({name: "category" for name in names if self.variables[name]})
        columns = pd.get_dummies(rows, drop_first=True, dtype=float)
        columns = (columns - columns.mean()).loc[:, columns.std() > 0]
        return columns.reindex(range(len(self.subjects))).to_numpy()

    def refuse(self, column: str | None, bad: Array, problem: str) -> None:
        self.table.refuse(column, pd.Series(bad, self.frame.index), problem)
