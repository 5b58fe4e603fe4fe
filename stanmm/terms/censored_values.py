"""Outcomes that are known only to lie beyond a limit (Tobin 1958), by data augmentation.

Each censored value's distance beyond its limit is a parameter. The rest of the model is then that
of complete normal data, with any terms and any covariance of the residuals (Chib 1992).
"""

from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.families import Gaussian
from stanmm.priors.component import Dims
from stanmm.priors.pilot_estimates import Pilot
from stanmm.terms.base import BoundTerm
from stanmm.trial.trial import Trial


class CensoredValues(BoundTerm):
    """`side` has, for each row, -1 below a limit, 1 above one, and 0 for an exact value."""

    template = "terms/censored_values.stan"
    words = "censored outcomes lie somewhere beyond their limits, and means are of the true values"
    equation = ""

    def __init__(self, trial: Trial, part: Gaussian) -> None:
        self.stem, self.label, self.parts, self.part = "censored", "censored", [part], part
        self.trial, self.side = trial, trial.censored
        self.rows = np.flatnonzero(self.side)
        self._question_cells()

    def _question_cells(self) -> None:
        trial = self.trial
        visit = trial.schedule.visit_of(trial.time) if trial.schedule else 0 * trial.subject
        for code, arm in enumerate(trial.arms):
            own = trial.frame["_arm"].to_numpy() == code
            if any(abs(self.side[own & (visit == v)].mean()) == 1 for v in set(visit[own])):
                trial.cautions.append(
                    f"Every outcome of arm {arm!r} at some visit is censored, so the data bound "
                    "its mean there on one side only. The formula and the prior decide the other."
                )

    def beyond(self, draws: Draws) -> Array:
        """[draw, row]: each true value less the recorded one."""
        found = np.zeros((len(draws["censored_gap"]), len(self.side)))
        found[:, self.rows] = self.side[self.rows] * draws["censored_gap"]
        return found

    def facts(self) -> list[str]:
        counts = (
            f"{count} {word} a limit"
            for side, word in ((-1, "at or below"), (1, "at or above"))
            if (count := np.sum(self.side == side))
        )
        return [f"Censored outcomes: {' and '.join(counts)}, of {len(self.side)}"]

    def data(self) -> dict[str, Any]:
        number = np.cumsum(self.side != 0) * (self.side != 0)
        return {
            "censored_count": len(self.rows),
            "censored_side": self.side[self.rows].astype(float),
            "censored_of_row": number + 1,
        }

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return {"censored_gap": self.part.scale * rng.uniform(0.1, 0.5, len(self.rows))}

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        return {"censored_gap": 1.0}  # the log of a half-normal variable has about this variance

    def outputs(self) -> Dims:
        return {"censored_gap": ("censored_value",)}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        """The gaps belong to the data, so a draw from the prior has none."""
        return {"censored_gap": np.zeros((n, len(self.rows)))}
