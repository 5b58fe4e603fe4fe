"""The effect of the one session at which a row was measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.errors import InputError, listing
from stanmm.terms.base import BoundTerm, TermInputs
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.elements import Elements


@dataclass(repr=False, init=False)
class Session(ElementTerm):
    """Effects of sessions (or modules) on outcomes measured at them.

    `element` and `group` are columns of the visits. A row without an element gets no effect.
    Rows with a missing outcome count as attendance. Other settings are those of `Membership`.
    """

    section = "session"

    def __init__(self, element: str = "", prior: Any = "iid", **settings: Any) -> None:
        self.configure(element=element, prior=prior, **settings)

    def labelled(self) -> list[str]:
        return [self.element, *([self.group] if self.group and self.nested else [])]

    def _of_rows(self, rows: pd.DataFrame) -> pd.Series:
        element = rows[f"_label:{self.element}"]
        if self.nested:
            element = (rows[f"_label:{self.group}"] + "/" + element).where(element.notna())
        return element

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        trial = inputs.trial
        self.check_whole_elements(inputs)
        chosen = trial.scheduled.loc[trial.table.where(self.where).frame.index]
        attended = pd.DataFrame({"subject": chosen["_subject"], "element": self._of_rows(chosen)})
        attended = attended.dropna().drop_duplicates()
        graph = self.graph(trial.table, attended, self.prior)
        trial.cautions += trial.table.warnings
        index = pd.Index(graph.labels)
        known = set(self._of_rows(trial.scheduled).dropna()) | set(graph.labels)

        def of_rows(rows: pd.DataFrame) -> sparse.csr_array:
            element = self._of_rows(rows)
            if unknown := set(element.dropna()) - known:
                raise InputError(
                    f"The fit has no {self.element} {listing(sorted(unknown))}. "
                    "Leave the cell empty to predict without a session effect."
                )
            code = index.get_indexer(element)
            row = np.flatnonzero(code >= 0)
            return sparse.csr_array((np.ones(len(row)), (row, code[row])), (len(rows), len(index)))

        weights = sparse.csr_array(
            (np.ones(len(attended)), (attended["subject"], index.get_indexer(attended["element"]))),
            (len(trial.subjects), len(graph)),
        )
        if without := trial.frame[f"_label:{self.element}"].isna().sum():
            trial.table.note(f"{without} outcomes have no {self.element}, and no effect of one.")
        return [Elements(self, inputs, stem, graph, weights, of_rows)]

    def check_whole_elements(self, inputs: TermInputs) -> None:
        table = inputs.trial.table
        element = self._of_rows(inputs.trial.scheduled)
        inside = element.index.isin(table.where(self.where).frame.index)
        table.refuse(
            self.element,
            element.isin(element[inside].dropna()) & ~inside,
            f"where keeps only some rows of a {self.element}. Choose whole ones, as by group.",
        )
