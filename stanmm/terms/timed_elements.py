"""A membership term whose weights follow what each subject had attended by the time of a visit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.terms.base import Attendance, TermInputs
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.elements import Elements
from stanmm.terms.history import SAME_TIME, Accumulation
from stanmm.trial.trial import Trial


class TimedElements(Elements):
    """`weights` says who attended what at any time, and `history` says when."""

    def __init__(
        self,
        term: ElementTerm,
        inputs: TermInputs,
        stem: str,
        attendance: Attendance,
        accumulation: Accumulation,
    ) -> None:
        assert attendance.history is not None
        self.history, self.accumulation, self.trial = attendance.history, accumulation, inputs.trial
        if not accumulation.by_attendance(self.history, self.trial.subject, self.trial.time).sum():
            raise InputError(
                f"{term.label}: no outcome comes after an attendance, or soon enough after it for "
                "half_life. Check that both are in the unit of the visits' times."
            )
        super().__init__(term, inputs, stem, attendance.graph, attendance.weights, self._on)
        self.template = "terms/timed_membership.stan"
        self.words += f"; a visit has {accumulation.words}"
        self.equation = self.equation.replace("w_is", "w_is(t_ij)")

    def _at(self, subject: Array, time: Array) -> sparse.csr_array:
        return self.accumulation.on(self.history, subject, time, len(self.graph))

    def _on(self, rows: pd.DataFrame) -> sparse.csr_array:
        return self._at(rows["_subject"].to_numpy(), rows["_time"].to_numpy(float))

    def usual_totals(self, trial: Trial) -> Array:
        """Over the arm's subjects at the row's planned visit. Without a plan, the row's own."""
        if trial.schedule is None:
            return self.on_rows.sum(axis=1)
        everyone = np.arange(len(trial.subjects))
        totals = [self._at(everyone, 0 * everyone + t).sum(axis=1) for t in trial.schedule.times]
        means = pd.DataFrame(np.column_stack(totals)).groupby(trial.arm).mean().to_numpy()
        return means[trial.arm[trial.subject], trial.schedule.visit_of(trial.time)]

    def facts(self) -> list[str]:
        times, trial = self.history.time, self.trial
        text = (
            f"{self.label}: {len(times)} attendances, from {trial.layout.time} {times.min():.4g} "
            f"to {times.max():.4g}"
        )
        if late := int((times > trial.time.max() + SAME_TIME).sum()):
            text += f"; {late} come after the last outcome, and so affect none"
        return [*super().facts(), text]

    def data(self) -> dict[str, Any]:
        new, kept = self.accumulation.by_step(self.history, self.trial.subject, self.trial.time)
        values = {
            "A": new.nnz,
            "attended": self.history.element[new.indices] + 1,
            "weight": new.data,
            "start": new.indptr + 1,
            "kept": kept,
        }
        return super().data() | {f"{self.stem}_{name}": value for name, value in values.items()}
