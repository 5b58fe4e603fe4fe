"""The mean of a term's element effects: the coefficient of a row's total weight."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.families import Part
from stanmm.terms.columns import in_span, normalised
from stanmm.terms.elements import BoundElementTerm
from stanmm.trial.trial import Trial

LEAST_OWN_SHARE = 0.03  # weights that were rounded before they summed to 1 stay below this


@dataclass
class ElementMean:
    """One more column of the fixed effects: the total weight times one of the term's columns.

    It is centred in each arm by `centring` times the formula's columns, wherever they allow, so
    that their coefficients stay means over everyone assigned.
    """

    bound: BoundElementTerm
    column: int
    name: str
    centring: Array

    def on(self, rows: pd.DataFrame, base: Array, totals: Mapping[str, Array] | None) -> Array:
        """`totals` replaces what the rows attended, by the stem of each term."""
        bound = self.bound
        total = bound.rows_to_elements(rows).sum(axis=1) if totals is None else totals[bound.stem]
        return total * bound.columns.on(rows)[:, self.column] - base @ self.centring


def _fitted(values: Array, on: Array) -> Array:
    """Least squares coefficients."""
    norms = np.linalg.norm(on, axis=0)
    return np.linalg.lstsq(normalised(on), values, rcond=None)[0] / np.where(norms > 0, norms, 1)


def element_means(
    bound_terms: list[BoundElementTerm], trial: Trial, part: Part, base: Array, others: Array
) -> list[ElementMean]:
    """The means that the data can tell from `others`: the fixed effects, `base` among them."""
    found = []
    for bound in (bound for bound in bound_terms if bound.enters(part)):
        total, origin = bound.rows_to_elements(trial.frame).sum(axis=1), bound.columns.origin
        by_arm = bound.usual_totals(trial)
        for column in np.arange(len(origin.labels))[bound.columns.span(part)]:
            values = bound.columns.values[:, column]
            own, known = (total * values)[part.measured], others[part.measured]
            left = np.linalg.norm(own - known @ _fitted(own, known))
            if not bound.uses[column] or left <= LEAST_OWN_SHARE * np.linalg.norm(own):
                continue
            centred = in_span((by_arm * values)[:, None], base)[0]
            label = origin.names[column].removeprefix(part.prefix)
            name = f"{bound.label}:{label}".removesuffix(":Intercept")
            centring = centred * _fitted(by_arm * values, base)
            found.append(ElementMean(bound, column, f"{part.prefix}mean[{name}]", centring))
            others = np.column_stack([others, total * values])
    return found
