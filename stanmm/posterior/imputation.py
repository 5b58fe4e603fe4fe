"""Multiple imputation: the trial's missed visits, drawn from the fitted model."""

import functools

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.estimand.after_dropout import shift_by_part
from stanmm.estimand.definition import Estimand
from stanmm.estimand.dropout import last_visits, strategies_of
from stanmm.estimand.reference_based import departure, leavers
from stanmm.model.design import Design
from stanmm.posterior.new_elements import with_empty_cells_filled
from stanmm.posterior.predict import Predictor
from stanmm.trial.every_visit import every_visit

ADDED = ("imputation", "imputed")


class Imputations:
    """`count` completed trials, each from another draw of the parameters.

    Every assumption starts from the same random numbers, so two of them differ by little noise.
    A censored outcome is drawn too, beyond its limit.
    `rows` has each subject at each planned visit, and `missed` and `gone` are [subject, visit].
    """

    def __init__(self, design: Design, draws: Draws, count: int, seed: int = 0) -> None:
        trial = design.trial
        chosen = np.linspace(0, len(next(iter(draws.values()))), count, endpoint=False).astype(int)
        self.design, self.count, self.seed = design, count, seed
        self.draws = {name: values[chosen] for name, values in draws.items()}
        self.rows = every_visit(trial, np.arange(len(trial.subjects)))
        self.y = self.rows["_y"].to_numpy().reshape(len(trial.subjects), -1)
        self.missed = np.isnan(self.y)
        self.gone = last_visits(trial)[:, None] < np.arange(self.y.shape[1])
        self._by_strategy: tuple[object, Array] | None = None

    def _drawn(self, shift: dict[str, Array] | None = None) -> Array:
        """Under MAR, with each part's predictor moved by [subject, visit]."""
        outcomes = np.tile(self.y, (self.count, 1, 1))
        if censored := self.design.censored:
            true = censored.part.recorded_mean(censored.part.y + censored.beyond(self.draws), 0.0)
            outcomes[:, ~self.missed] = np.where(censored.side, true, self.design.trial.y)
        if self.missed.any():
            rows = with_empty_cells_filled(self.design, self.rows)[self.missed.ravel()]
            predictor = Predictor(self.design, rows, np.random.default_rng(self.seed))
            predictor.shift = {name: values[self.missed] for name, values in (shift or {}).items()}
            outcomes[:, self.missed] = predictor(self.draws)
        return outcomes

    @functools.cached_property
    def _at_random(self) -> Array:
        return self._drawn()

    def _under(self, estimand: Estimand) -> Array:
        """Under its strategies, without its delta. The last result is kept."""
        if not estimand.reference_based:
            return self._at_random
        if self._by_strategy is None or self._by_strategy[0] != estimand.dropout:
            outcomes, strategies = (
                self._at_random.copy(),
                strategies_of(self.design.trial, estimand),
            )
            subjects = np.flatnonzero(strategies != "mar")
            for k, leaver in zip(subjects, leavers(self.design, self.draws, subjects), strict=True):
                outcomes[:, k] += departure(leaver, strategies[k], outcomes[:, k])
            self._by_strategy = estimand.dropout, outcomes
        return self._by_strategy[1]

    def outcomes(self, estimand: Estimand) -> Array:
        """[imputation, subject, visit], under the estimand's assumption about dropout."""
        if not estimand.shifted:
            return self._under(estimand)
        design, trial = self.design, self.design.trial
        by_arm = pd.DataFrame([shift_by_part(design, estimand, a) for a in range(len(trial.arms))])
        shift = {str(n): own.to_numpy()[trial.arm, None] * self.gone for n, own in by_arm.items()}
        if design.family.linear:
            return self._under(estimand) + shift[design.parts[0].name]
        return self._drawn(shift)

    def table(self, estimand: Estimand) -> pd.DataFrame:
        """All the completed trials, one under the other, with the columns that the model read."""
        trial, layout, rows = self.design.trial, self.design.trial.layout, self.rows
        own = {"_id": layout.subject, "_time": layout.time, "_arm_label": layout.arm}
        own |= {name: name for name in trial.variables}
        own |= {f"_label:{name}": name for name in trial.labelled}
        own |= {"_trials": trial.trials if isinstance(trial.trials, str) else None}
        weights = (getattr(term, "weights", None) for term in self.design.model.terms)
        own |= {"_reason": layout.dropout_reason, "_weight": next(filter(None, weights), None)}
        columns = {name: rows[source] for source, name in own.items() if name and source in rows}
        if taken := {*columns, trial.modelled} & set(ADDED):
            raise InputError(f"impute() adds the column {taken.pop()!r}. Rename the model's own.")
        table = pd.DataFrame(columns).iloc[np.tile(range(len(rows)), self.count)]
        table = table.reset_index(drop=True)
        table.insert(0, "imputation", np.repeat(range(1, self.count + 1), len(rows)))
        table[trial.modelled] = self.outcomes(estimand).ravel()
        drawn = self.missed.copy()
        drawn[~self.missed] = trial.censored != 0
        return table.assign(imputed=np.tile(drawn.ravel(), self.count))
