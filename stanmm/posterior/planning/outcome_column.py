"""From simulated outcomes on the model's scale to the column that a trial would have recorded."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.formula.matrix import Matrix
from stanmm.model.design import Design

UNDOINGS: tuple[Callable[[Any], Any], ...] = (np.positive, np.exp, np.expm1)


class OutcomeColumn:
    """Undoes a left-hand side such as log(y) or I(y - baseline).

    Where that cannot be done, as for sqrt(y), whose simulated values can be negative, the column
    holds the modelled values themselves and is named after the left-hand side. `others` has the
    left-hand side's further columns that the model reads nowhere else.
    """

    def __init__(self, design: Design) -> None:
        self.trial = trial = design.trial
        self.stated = design.model.options.censored
        self.name, self.others = trial.modelled.replace("`", ""), pd.DataFrame()
        self.undo: Callable[[Any], Any] | None = None
        self.recoded = design.model.options.transformed
        own = [name for name in trial.needed.outcome.variables if name not in trial.variables]
        if not (self.recoded and own):
            return
        raw = pd.DataFrame({name: trial.table.numbers(name) for name in own})
        raw = raw.loc[trial.scheduled.index]
        name = raw.groupby(trial.scheduled["_subject"]).nunique().sum().idxmax()
        self.solved, self.others = str(name), raw.drop(columns=name)
        self.undo = next(filter(self._undoes, UNDOINGS), None)
        if self.undo:
            self.name, self.recoded = self.solved, False

    def _modelled(self, rows: pd.DataFrame, raw: Any) -> Array:
        rows = rows.assign(**{n: v.loc[rows.index].to_numpy() for n, v in self.others.items()})
        return Matrix(self.trial.needed.outcome, rows.assign(**{self.solved: raw})).values[:, -1]

    def _raw(self, rows: pd.DataFrame, values: Array, undo: Callable[[Any], Any]) -> Array:
        at_one, at_two = (self._modelled(rows, undo(x)) for x in (1.0, 2.0))
        return undo(1 + (values - at_one) / (at_two - at_one))

    def _undoes(self, undo: Callable[[Any], Any]) -> bool:
        rows, y = self.trial.frame, self.trial.y
        wide = np.linspace(y.min() - np.ptp(y), y.max() + np.ptp(y), len(y))
        try:
            with np.errstate(all="ignore"):
                return bool(np.allclose(self._modelled(rows, self._raw(rows, wide, undo)), wide))
        except InputError:
            return False

    def censored(self) -> Any:
        """The setting `censored` that reads this column. Its limits are on the recorded scale."""
        return True if self.stated and self.recoded else self.stated

    def columns(self, rows: pd.DataFrame, values: Array) -> dict[str, Any]:
        """A censored value is written as its limit, or where that is not enough, as in "<20"."""
        lower, upper = rows.reindex(columns=["_lower", "_upper"]).to_numpy(float).T
        seen, below, above = ~np.isnan(values), values <= lower, values >= upper
        values = np.where(below, lower, np.where(above, upper, values))
        if self.undo:
            values[seen] = self._raw(rows[seen], values[seen], self.undo)
        stated = self.stated if isinstance(self.stated, dict) and not self.recoded else {}
        for sign, beyond, end in (("<", below, "lower"), (">", above, "upper")):
            if (beyond & (values != stated.get(end, np.nan))).any():
                values = values.astype(object)
                values[beyond] = [f"{sign}{limit:.12g}" for limit in values[beyond]]
        others = self.others.items() if self.undo else ()
        return {n: v.loc[rows.index].to_numpy() for n, v in others} | {self.name: values}
