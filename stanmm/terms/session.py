"""The effect of the one session at which a row was measured."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.errors import InputError, listing
from stanmm.tables import Table
from stanmm.terms.base import Attendance, BoundTerm, TermInputs
from stanmm.terms.element_order import ElementOrder
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.elements import Elements
from stanmm.trial.trial import Trial


@dataclass(repr=False, init=False)
class Session(ElementTerm):
    """Effects of sessions, sites or therapists on the outcomes measured at them.

    A fitted row without an element gets no effect. Rows with a missing outcome count as attendance.

    Parameters
    ----------
    element : str
        The column of the visits that names each row's element: its session, site or therapist.
    prior : str or Prior
        The distribution of the elements' effects. By default they are independent and normal.
    **settings
        `group`, `name`, `formula`, `mean`, `where`, `nested`, `elements`, `order` and `part`, as
        for `Membership`. `group` and `order` are columns of the visits.

    Examples
    --------
    >>> sm.Session("site")  # the same as (1 | site) in the formula
    >>> sm.Session("session", "car", group="group")
    """

    section = "session"

    def __init__(self, element: str = "", prior: Any = "iid", **settings: Any) -> None:
        self.configure(element=element, prior=prior, **settings)

    def labelled(self) -> list[str]:
        return [self.element, *([self.group] if self.group and self.nested else [])]

    def elements_of(self, rows: pd.DataFrame) -> pd.Series:
        """Each row's label, which under `nested` starts with that of its group."""
        element = rows[f"_label:{self.element}"]
        if self.nested:
            element = (rows[f"_label:{self.group}"] + "/" + element).where(element.notna())
        return element

    def source(self, trial: Trial) -> Table:
        return trial.table

    def read(
        self, trial: Trial, elsewhere: Collection[str], order: ElementOrder | None = None
    ) -> list[Attendance]:
        table, element = trial.table, self.elements_of(trial.scheduled)
        inside = element.index.isin(table.where(self.where).frame.index)
        table.refuse(
            self.element,
            element.isin(element[inside].dropna()) & ~inside,
            f"where keeps only some rows of a {self.element}. Choose whole ones, as by group.",
        )
        attended = pd.DataFrame({"subject": trial.scheduled["_subject"], "element": element})
        attended = attended[inside].dropna().drop_duplicates()
        graph = self.graph(table, attended, self.prior, order)
        cells = (attended["subject"], pd.Index(graph.labels).get_indexer(attended["element"]))
        shape = (len(trial.subjects), len(graph))
        if without := trial.frame[f"_label:{self.element}"].isna().sum():
            table.note(f"{without} outcomes have no {self.element}, and no effect of one.")
        return [Attendance(graph, sparse.csr_array((np.ones(len(attended)), cells), shape))]

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        trial, (attendance,) = inputs.trial, inputs.attendance[stem]
        graph = attendance.graph
        trial.cautions.extend(trial.table.warnings)
        index = pd.Index(graph.labels)
        known = set(self.elements_of(trial.scheduled).dropna()) | set(graph.labels)

        def of_rows(rows: pd.DataFrame) -> sparse.csr_array:
            element = self.elements_of(rows)
            # A new label has no fitted effect. A prediction draws one for it.
            if self.where and (unknown := set(element.dropna()) - known):
                raise InputError(
                    f"The fit has no {self.element} {listing(sorted(unknown))}, and with where it "
                    f"cannot tell whether a new one belongs to the term {self.label}. Name a "
                    "fitted one, or leave the cell empty to predict without its effect."
                )
            code = index.get_indexer(element)
            row = np.flatnonzero(code >= 0)
            return sparse.csr_array((np.ones(len(row)), (row, code[row])), (len(rows), len(index)))

        return [Elements(self, inputs, stem, graph, attendance.weights, of_rows)]
