"""Multiple membership: an outcome carries a weighted sum of the effects of all it attended."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.errors import InputError, Problems, listing
from stanmm.priors.element_prior import Prior
from stanmm.priors.registry import PRIORS
from stanmm.tables import Table, exports, grid
from stanmm.terms.attendance_times import VisitClock
from stanmm.terms.base import Attendance, BoundTerm, TermInputs
from stanmm.terms.by_cluster import ByCluster
from stanmm.terms.element_order import ElementOrder
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.elements import Elements, of_subjects
from stanmm.terms.history import Accumulation, History
from stanmm.terms.timed_elements import TimedElements
from stanmm.trial.trial import Trial
from stanmm.trial.visits import labels_state_times


@dataclass(repr=False, init=False)
class Membership(ElementTerm):
    """Multiple membership effects: those of the sessions or modules that each subject attended.

    Each of those is called an element. A subject's outcomes get a weighted sum of their elements'
    effects.

    Parameters
    ----------
    file : path or DataFrame
        The attendance, with a row for each subject and element.
    element : str
        Its column that names the element.
    prior : str, Prior or dict
        The distribution of the effects: "iid", "grouped", "car", "proper_car", "bym" or "dp". Under
        `by_cluster` it is "iid", "proper_car", "ind" or "mvn", or a dict of those by group.
    wide : bool or list of str, optional
        For a grid with a row for each subject: its columns of sessions, or True for all of them.
        `element` and any `weight` then name new columns, of the headers and of the cells.
    group : str, optional
        The column of therapy groups.
    weight : str, optional
        A column of weights. By default a subject's are equal and sum to 1.
    time : str, optional
        A column of the attendance, or of `elements`, that says when each attendance took place: a
        number on the visits' scale, or a date. A visit then counts only those at or before it.
    accumulate : {"mean", "sum", "latest"}, optional
        With `time`, how the attendances so far add up. The default is their mean.
    half_life : float, optional
        With `time`, how long an attendance takes to lose half of its effect, on the visits' scale.
    formula : str, optional
        Columns of the visits that the effects multiply, such as "0 + month".
    by_cluster : bool
        Gives each cluster of subjects its own effects. It needs subject effects under `DP`.
    mean : bool, optional
        False centres the effects on zero, which stands for attending nothing.
    where, keep : dict, optional
        Values by column. `where` picks the rows of this term, while rows that fail `keep` are not
        read at all.
    nested : bool
        True where each group numbers its own elements.
    elements : path or DataFrame, optional
        All elements with their groups, to include those that nobody attended.
    order : str, optional
        A column of dates or numbers that puts the elements in order, where their labels do not.
    name, subject, sheet : str, optional
        The term's name in the results; the column of subjects, if it is not named as in the visits;
        and the sheet of a workbook.
    **settings
        `part`, and the settings of the prior.

    Examples
    --------
    >>> sm.Membership("attendance.csv", "session", "car", group="group")
    >>> sm.Membership("attendance.csv", "session", "car", time="week", accumulate="sum")
    """

    section = "membership"
    file: Any = None
    sheet: str | None = None
    subject: str | None = None
    weight: str | None = None
    keep: dict[str, Any] | None = None
    by_cluster: bool = False
    wide: bool | list[str] = False
    time: str | None = None
    accumulate: Literal["mean", "sum", "latest"] | None = None
    half_life: float | None = None

    def __init__(
        self, file: Any = None, element: str = "", prior: Any = "iid", **settings: Any
    ) -> None:
        self.configure(file=file, element=element, prior=prior, **settings)

    def check(self) -> None:
        if self.file is None:
            raise InputError("file must give the attendance: a row for each subject and element.")
        if self.wide and self.order and self.elements is None:
            raise InputError(
                "a grid has no column for order. List the sessions from first to last in wide, or "
                "put that column in the table elements."
            )
        self._check_timing()
        super().check()

    def _check_timing(self) -> None:
        if not self.time and (self.accumulate or self.half_life is not None):
            raise InputError(
                f"{'accumulate' if self.accumulate else 'half_life'} needs time, the column that "
                "says when each attendance took place."
            )
        if self.half_life is not None and self.half_life <= 0:
            raise InputError(f"half_life = {self.half_life} should be above 0.")
        if self.time and self.by_cluster:
            raise InputError("time cannot go with by_cluster. Leave one of them out.")
        if self.time and self.wide and self.elements is None:
            raise InputError(
                "a grid has no column for time. Put that column in the table elements, which has "
                "a row for each session."
            )

    @property
    def accumulation(self) -> Accumulation:
        return Accumulation(self.accumulate or "mean", self.half_life)

    def check_priors(self) -> None:
        if not self.by_cluster:
            super().check_priors()
            return
        offered = ", ".join(name for name, prior in PRIORS.items() if prior.as_base)
        for prior in self.priors().values():
            if prior.as_base is None:
                raise InputError(
                    f"prior = {prior.name!r} cannot be the base distribution under by_cluster, "
                    f"which takes: {offered}."
                )

    def long(self, table: Table, subject: str) -> Table:
        """The table with a row for each attendance, as a grid is not."""
        subject = self.subject or subject
        if not self.wide:
            if not table.has(self.element) and grid.looks_like_a_grid(table, [subject]):
                raise InputError(
                    f"{table.source} has no column {self.element!r}, and seems to have a column "
                    "for each session. If so, set wide = true in [[membership]]."
                )
            return table
        if table is not self.file and table.has(self.element):  # new subjects, given as long
            return table
        shape = grid.Grid(subject, self.element, self.weight, self.group, self.nested)
        if isinstance(self.wide, list):
            return shape.stack(table, self.wide)
        choosing = [name for name in [*(self.keep or ()), *(self.where or ())] if table.has(name)]
        return shape.stack(table, shape.session_columns(table, choosing))

    def attendance(
        self,
        table: Table,
        subject: str,
        known: Collection[str],
        elsewhere: Collection[str] = (),
        clock: VisitClock | None = None,
    ) -> pd.DataFrame:
        """Rows of subject, element and weight, checked against the subjects of the visits.

        With `time` and a `clock`, the rows have times too, and weights that are not yet averaged.
        """
        subject, problems = self.subject or subject, Problems()
        table.mark_ids(subject, self.element, self.group)
        if table is not self.file:
            table = table.where(
                {k: v for k, v in (self.keep or {}).items() if table.has(k)}, "keep"
            )
        table = self.long(table, subject).where(self.where)
        named = [
            subject,
            self.element,
            self.group,
            self.weight,
            self.order,
            self.time,
            grid.ATTENDED,
        ]
        with problems.gather():
            exports.refuse_absences(
                table, [*filter(None, named), *(self.keep or ()), *(self.where or ())]
            )
        rows = pd.DataFrame(index=table.frame.index)
        with problems.gather():
            rows["subject"] = ids = table.require(subject, table.labels(subject))
            unknown = ~ids.isin([*known, *elsewhere])
            table.refuse(
                subject,
                unknown,
                f"attendance by an unknown subject: {listing(ids[unknown].unique())} is not in the "
                "visits. Correct the id (007 and 7 differ), or add the subject to the visits.",
            )
        with problems.gather():
            rows["element"] = table.require(self.element, self.pairs(table)["element"])
        if rows.shape[1] == 2 and not self.time:
            with problems.gather():
                table.refuse(
                    self.element,
                    rows.duplicated(keep=False),
                    "a subject attends one element twice. Keep one row, with a weight if need be.",
                )
        if self.weight:
            with problems.gather():
                rows["weight"] = weight = table.require(self.weight, table.numbers(self.weight))
                table.refuse(self.weight, weight < 0, "a weight cannot be negative. Correct it.")
        elif table.has(grid.ATTENDED):
            rows = rows[table.frame[grid.ATTENDED] > 0].copy()
        elif table.has("weight"):
            with problems.gather():
                table.refuse(
                    "weight",
                    table.numbers("weight") == 0,
                    'a weight of 0 would count as attendance. Set weight = "weight".',
                )
            table.note(
                f'{self.label}: weights are equal. Set weight = "weight" to use that column.'
            )
        problems.raise_any()
        if not self.weight:
            count = rows.groupby("subject")["element"].transform("size")
            rows["weight"] = 1.0 if self.time else 1 / count
        rows = rows[(rows["weight"] > 0) & rows["subject"].isin(list(known))]
        return self._with_times(rows, table, clock) if self.time and clock else rows

    def _with_times(self, rows: pd.DataFrame, table: Table, clock: VisitClock) -> pd.DataFrame:
        assert self.time is not None
        if not clock.trial.layout.time:
            raise InputError(
                f"{self.label}: time needs time in [data], to say when each visit was."
            )
        trial, listed = clock.trial, self.elements
        if (
            self.half_life
            and trial.visits
            and not labels_state_times(trial.table, trial.layout.time, trial.visits)
        ):
            raise InputError(
                f"{self.label}: half_life needs a unit of time, which the visits' labels do not "
                "give. Set time in [data] to a column of numbers or dates."
            )
        if not table.has(self.time) and listed is not None and listed.has(self.time):
            own = self.pairs(listed)["element"]
            self._check_listed(table, self.pairs(table).loc[rows.index])
            times = clock.times_of_elements(listed, self.time, own, table, rows)
        else:
            times = clock.times(table, self.time, rows["subject"])
        rows = rows.assign(time=times)
        table.refuse(
            self.element,
            rows.duplicated(["subject", "element", "time"], keep=False),
            "a subject attends one element twice at one time. Keep one row.",
        )
        return rows

    def on_rows(
        self, attended: pd.DataFrame, rows: pd.DataFrame, elements: list[str]
    ) -> sparse.csr_array:
        """[row, element]: the weights that this attendance gives to rows of visits."""
        subject, ids = pd.factorize(rows["_id"])
        if not self.time:
            return self.matrix(attended, list(ids), elements)[subject]
        every = [*elements, *sorted(set(attended["element"]) - set(elements))]
        history, time = History.of(attended, list(ids), every), rows["_time"].to_numpy(float)
        return self.accumulation.on(history, subject, time, len(every))[:, : len(elements)]

    @staticmethod
    def matrix(rows: pd.DataFrame, subjects: list[str], elements: list[str]) -> sparse.csr_array:
        rows = rows[rows["element"].isin(elements)]
        index = (
            pd.Index(subjects).get_indexer(rows["subject"]),
            pd.Index(elements).get_indexer(rows["element"]),
        )
        matrix = sparse.csr_array(
            (rows["weight"].to_numpy(float), index), (len(subjects), len(elements))
        )
        matrix.sort_indices()
        return matrix

    def check_without_trial(
        self, subject: str, known: Collection[str], elsewhere: Collection[str]
    ) -> None:
        """Raise every problem of the attendance alone."""
        problems = Problems()
        with problems.gather():
            self.attendance(self.file, subject, known, elsewhere)
        with problems.gather():
            self.check_order(self.long(self.file, subject))
        problems.raise_any()

    def source(self, trial: Trial) -> Table:
        return self.file

    def _groups_by_prior(self) -> list[tuple[Prior, list[str]]]:
        """Each distinct prior, with the groups that have it."""
        found: dict[str, tuple[Prior, list[str]]] = {}
        for group, prior in self.priors().items():
            found.setdefault(repr(prior), (prior, []))[1].append(group)
        return list(found.values())

    def read(
        self, trial: Trial, elsewhere: Collection[str], order: ElementOrder | None = None
    ) -> list[Attendance]:
        ignored = [*elsewhere, *trial.gaps.dropped]
        clock = VisitClock(trial, trial.table)
        try:
            rows = self.attendance(self.file, trial.layout.subject, trial.subjects, ignored, clock)
        except InputError:
            self.check_without_trial(trial.layout.subject, trial.subjects, ignored)
            raise
        if rows.empty:
            raise InputError(f"{self.file.source}: no subject here attended {self.label}.")
        found, table = [], self.long(self.file, trial.layout.subject)
        for prior, groups in self._groups_by_prior():
            graph = self.graph(table, rows, prior, order)
            if isinstance(self.prior, dict):
                if set(self.prior) != set(graph.groups):
                    raise InputError(
                        f"{self.label}: prior names the groups {listing(self.prior)}, and the "
                        f"attendance has {listing(graph.groups)}. Give each group a prior."
                    )
                graph = graph.subset(np.flatnonzero(np.isin(graph.groups, groups)[graph.group]))
            history = History.of(rows, trial.subjects, graph.labels) if self.time else None
            found.append(
                Attendance(graph, self.matrix(rows, trial.subjects, graph.labels), history)
            )
        return found

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        inputs.trial.cautions.extend(self.file.warnings)
        attendance = inputs.attendance[stem]
        if self.time:
            return [TimedElements(self, inputs, stem, attendance[0], self.accumulation)]
        if not self.by_cluster:
            (one,) = attendance
            return [Elements(self, inputs, stem, one.graph, one.weights, of_subjects(one.weights))]
        bound_terms: list[BoundTerm] = []
        for (prior, groups), one in zip(self._groups_by_prior(), attendance, strict=True):
            names = (stem, self.label)
            if len(attendance) > 1:
                names = (f"{stem}_base{len(bound_terms) + 1}", f"{self.label}.{'+'.join(groups)}")
            bound_terms.append(ByCluster(self, inputs, *names, prior, one.graph, one.weights))
        return bound_terms
