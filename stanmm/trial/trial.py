"""The `[data]` table, and the visits of a trial once they have been read."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing, suggest
from stanmm.formula.parsing import left_side
from stanmm.tables import wide
from stanmm.tables.options import Reading
from stanmm.tables.table import Table
from stanmm.trial.incomplete import Gaps
from stanmm.trial.kinds import Kind, rows_at
from stanmm.trial.needed import NeededColumns, spellings_of
from stanmm.trial.roles import Role, declared_baseline, in_parallel_arms, where_arms_vary
from stanmm.trial.schedule import Schedule


@dataclass(repr=False, kw_only=True)
class Layout(Reading):
    """The `[data]` table: where the visits are, and which columns hold what."""

    subject: str = ""
    time: str = ""
    visits: list[str | float] | None = None
    arm: str | None = None
    reference: str | float | None = None
    arm_varies: bool = False
    attendance_columns: list[str] | None = None
    baseline_columns: list[str] | None = None
    dropout_reason: str | None = None
    labels: dict[str, str] | None = None
    file: Any = None
    sheet: str | None = None
    keep: dict[str, Any] | None = None
    wide: dict[str, Any] | None = None
    subjects: Any = None
    subjects_sheet: str | None = None

    def check(self) -> None:
        if self.wide is not None:
            self.subject, self.time = self.subject or wide.NUMBERED, self.time or "time"
            self.wide = wide.checked_stacks(self.wide, self.time, self.subject)
        if not self.subject:
            raise InputError(
                "the model needs a setting 'subject', the column of subjects' ids. Only a table "
                "that is read with wide can do without."
            )
        if self.subjects_sheet and self.subjects is None:
            raise InputError("subjects_sheet needs subjects, the file that has the sheet.")
        if self.reference is not None and self.arm is None:
            raise InputError("reference names an arm, so arm must name the column of arms.")
        if self.arm and self.arm.casefold() == self.time.casefold():
            raise InputError(
                f"time and arm are both {self.arm!r}. In a crossover, time is the period in which "
                "each arm was given. Add that column."
            )
        attended = {name.casefold() for name in self.attendance_columns or []}
        if both := [name for name in self.baseline_columns or [] if name.casefold() in attended]:
            raise InputError(
                f"{listing(both)} is in both baseline_columns and attendance_columns. Keep it in "
                "the first if the assignment cannot affect it, and otherwise in the second."
            )

    def reading(self) -> Reading:
        return Reading(**{name: getattr(self, name) for name in Reading.names()})


@dataclass(frozen=True, eq=False, repr=False)
class Trial:
    """The visits as they were parsed. `trial.reading` makes one, and a saved fit holds it.

    `scheduled` has every row, and `frame` those with an outcome. Both are sorted by subject and
    time, and keep the source's row numbers. Beside the model's variables they hold `_id` and
    `_arm_label`, `_subject` and `_arm` as codes, `_time`, `_trials`, the outcome `_y`, and
    `_label:NAME` for each column in `labelled`. Under `dropout_reason`, `_reason` is the subject's.

    `arms` starts with the reference. `visits` has the time of each visit label, where time is
    given by labels. `table` serves to name places in messages and to gather notes; its cells are
    not read again. `cautions` gathers the warnings that need no draws.
    """

    table: Table
    layout: Layout
    needed: NeededColumns
    scheduled: pd.DataFrame
    subjects: list[str]
    arms: list[str]
    categories: dict[str, list]
    visits: dict[str, float]
    schedule: Schedule | None
    gaps: Gaps
    cautions: list[str]

    @property
    def outcome(self) -> str:
        """The outcome's column."""
        return next(iter(self.needed.outcome.variables))

    @property
    def modelled(self) -> str:
        """The formula's left-hand side."""
        return left_side(self.needed.outcome)

    @functools.cached_property
    def variables(self) -> dict[str, bool]:
        """For each variable, whether a formula has it inside C()."""
        return self.needed.variables | dict.fromkeys(self.gaps.indicators.values(), False)

    @property
    def labelled(self) -> list[str]:
        return self.needed.labelled

    @property
    def trials(self) -> str | int | None:
        return self.needed.trials

    @property
    def levels(self) -> dict[str, list]:
        return self.needed.levels

    @property
    def arm_levels(self) -> list[str]:
        """The arms of all the studies, or else this trial's own."""
        return self.levels.get("_arm", self.arms)

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        return self.scheduled[self.scheduled["_y"].notna()]

    @functools.cached_property
    def y(self) -> Array:
        return self.frame["_y"].to_numpy()

    @functools.cached_property
    def _limits(self) -> Array:
        """The lower and upper limits of each row with an outcome, NaN where it has none."""
        return self.frame.reindex(columns=["_lower", "_upper"]).to_numpy(float).T

    @functools.cached_property
    def censored(self) -> Array:
        """For each outcome, -1 if it is censored at a lower limit, 1 at an upper, and else 0."""
        return 1 * (self.y == self._limits[1]) - (self.y == self._limits[0])

    def recorded(self, values: Array) -> Array:
        """Outcomes, [..., row], as the trial would have recorded them: within their limits."""
        floored: Array = np.fmax(values, self._limits[0])
        return np.fmin(floored, self._limits[1])

    @functools.cached_property
    def time(self) -> Array:
        return self.frame["_time"].to_numpy()

    @functools.cached_property
    def subject(self) -> Array:
        """The subject of each row with an outcome."""
        return self.frame["_subject"].to_numpy()

    @functools.cached_property
    def starts(self) -> Array:
        """Where each subject's rows start in `frame`, and one past the end."""
        return np.searchsorted(self.subject, np.arange(len(self.subjects) + 1))

    @functools.cached_property
    def first_time(self) -> Array:
        return self.scheduled.drop_duplicates("_subject")["_time"].to_numpy()

    @functools.cached_property
    def arm(self) -> Array:
        """Each subject's arm. Where arms vary, only rows have one, and subjects are one group."""
        first = self.scheduled.drop_duplicates("_subject")["_arm"].to_numpy()
        return np.zeros_like(first) if self.layout.arm_varies else first

    @functools.cached_property
    def _summing(self) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(self.y)), np.arange(len(self.y)), self.starts))

    def aliases(self, column: str | None) -> list[str]:
        """The formula's variables that mean this column, in whatever letter case.

        Visit labels are not the time itself, but a covariate that it decides.
        """
        labels = self.visits and column == self.layout.time
        return [] if labels else spellings_of(self.table, column, self.variables)

    def coded(self, rows: pd.DataFrame, new_subjects: list[str] | None = None) -> pd.DataFrame:
        """The rows with this trial's codes. An unknown arm gets -1, and an unknown category NaN."""
        rows = rows.astype({"_arm_label": object}).assign(
            _subject=pd.Index(self.subjects + (new_subjects or [])).get_indexer(rows["_id"]),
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

    @functools.cached_property
    def cross_sectional(self) -> bool:
        """Whether each visit takes a new sample of people, so that nobody can be said to drop out.

        In a cohort, those who are seen only once are mostly seen at the first visit. In repeated
        cross-sections they are the majority at two visits or more, even if a few people return.
        """
        if self.schedule is None:
            return False
        seen = ~np.isnan(self.by_visit(self.y))
        once = seen.sum(axis=1) == 1
        return bool(np.sum(seen[once].sum(axis=0) > seen[~once].sum(axis=0)) > 1)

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
