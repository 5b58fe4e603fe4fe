"""The parts whose effects stay as parameters, as one regression.

A family can have two such parts, as a hurdle model does. Their rows are then laid end to end, so
that each row of the trial appears once for each part.
"""

import numpy as np

from stanmm.common.arrays import Array, Draws, total
from stanmm.model.design import Design


class Explicit:
    """Predictors are [draw, stacked row], with any further axes in front."""

    def __init__(self, design: Design) -> None:
        self.design, self.trial, self.parts = design, design.trial, design.likelihood.explicit_parts
        self.subject = np.tile(self.trial.subject, len(self.parts))
        self.sizes = np.maximum(np.diff(self.trial.starts), 1) * len(self.parts)
        self.newton_steps = max((part.newton_steps for part in self.parts), default=0)
        self.unit = max((part.unit for part in self.parts), default=1.0)

    def stacked(self, by_part: Draws) -> Array:
        pieces = [by_part[part.name] for part in self.parts]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-1)

    def _apart(self, values: Array) -> Draws:
        pieces = np.split(values, len(self.parts), axis=-1)
        return {part.name: piece for part, piece in zip(self.parts, pieces, strict=True)}

    @property
    def columns(self) -> Array:
        """[stacked row, effect]: what each subject effect multiplies."""
        if (effects := self.design.effects) is None:
            return np.zeros((len(self.subject), 0))
        return np.vstack([effects.columns.values * effects.columns.mask(p) for p in self.parts])

    def by_subject(self, values: Array) -> Array:
        return self.trial.by_subject(total(self._apart(values).values()))

    def log_likelihood(self, eta: Array, draws: Draws) -> Array:
        """Each subject's, but for the parts' constants."""
        each = self._apart(eta)
        by_row = total(part.log_kernel(each[part.name], draws) for part in self.parts)
        if len(self.parts) > 1:
            by_row = by_row + self.design.family.log_coupling(each, draws)
        return self.trial.by_subject(by_row)

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        """The first derivative in each predictor, and a positive stand-in for minus the second."""
        each = self._apart(eta)
        found = {part.name: part.slopes(each[part.name], draws) for part in self.parts}
        if not self.design.family.separable:
            for name, slope in self.design.family.coupling_slopes(each, draws).items():
                found[name] = (found[name][0] + slope, found[name][1] + np.maximum(-slope, 0))
        first, second = ({name: pair[i] for name, pair in found.items()} for i in (0, 1))
        return self.stacked(first), self.stacked(second)
