"""Inverse-probability weights for dropout (Robins, Rotnitzky and Zhao 1995).

They are estimated again in each replicate of the bootstrap, so its spread allows for them.
"""

import numpy as np

from stanmm.common.arrays import Array

RIDGE = 0.5  # the penalty on each standardised slope
SUBJECTS_PER_COLUMN = 8  # a small arm uses only the first columns of the history


class _InverseProbabilityWeights:
    """Those who stay stand in for those who leave, with the weight 1 + exp(history @ slopes).

    That is the inverse of a logistic chance of staying. The slopes make the weighted stayers
    match everyone on the history, so the result is right if either that chance or a linear
    regression of the outcome is. This is calibration estimation (Deville and Särndal 1992).
    A ridge keeps the weights finite in small arms.
    """

    def __init__(self, stay: Array, leave: Array, history: Array, weight: Array) -> None:
        everyone = history[np.concatenate([stay, leave])]
        varies = everyone.std(axis=0) > 0
        history = (history - everyone.mean(axis=0))[:, varies] / everyone.std(axis=0)[varies]
        history = history[:, : len(stay) // SUBJECTS_PER_COLUMN + 1]
        self.stay, self.leave, self.kept, self.left = stay, leave, history[stay], history[leave]
        self.slopes = np.zeros(history.shape[1])
        own, lost = weight[:, stay], weight[:, leave]
        for _ in range(100):
            added = self._added(own, lost, self.slopes[None])
            centred = self.kept - added @ self.kept / added.sum()
            curvature = centred.T * added[0] @ centred + RIDGE * np.eye(len(self.slopes))
            self.inverse = np.linalg.inv(curvature)
            step = self._step(added, lost, self.slopes[None])[0]
            self.slopes = self.slopes + step
            if np.abs(step).max(initial=0) < 1e-8:
                break

    def _added(self, own: Array, lost: Array, slopes: Array) -> Array:
        """[replicate, stayer]: the leavers' weight, shared out."""
        odds = own * np.exp(np.clip(slopes @ self.kept.T, -30, 30))
        return odds * lost.sum(axis=1, keepdims=True) / (odds.sum(axis=1, keepdims=True) + 1e-300)

    def _step(self, added: Array, lost: Array, slopes: Array) -> Array:
        """A Newton step towards balance, of length at most a half."""
        step = (lost @ self.left - added @ self.kept - RIDGE * slopes) @ self.inverse
        return step / np.maximum(2 * np.linalg.norm(step, axis=1, keepdims=True), 1)

    def reweigh(self, weight: Array) -> Array:
        """[replicate, subject], with the leavers' weights passed to the stayers."""
        own, lost = weight[:, self.stay], weight[:, self.leave]
        slopes = np.tile(self.slopes, (len(weight), 1))
        for _ in range(2):
            slopes += self._step(self._added(own, lost, slopes), lost, slopes)
        weight = weight.copy()
        weight[:, self.stay] += self._added(own, lost, slopes)
        return weight


class DropoutWeights:
    """From subjects' weights to those of their outcomes, `table`: [subject, visit], with gaps.

    At each visit, in each arm, those still in the trial stand in for those who have just left it,
    and then those who were seen stand in for those who only missed the visit.
    """

    def __init__(self, table: Array, arm: Array, covariates: Array) -> None:
        self.seen = seen = ~np.isnan(table)
        staying = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] > 0
        weight, before = np.ones((1, len(table))), staying[:, 0]
        first, latest = np.full((2, len(table)), np.nan)
        self.steps: list[
            tuple[list[_InverseProbabilityWeights], list[_InverseProbabilityWeights]]
        ] = []
        for visit in range(table.shape[1]):
            known = np.nan_to_num(np.column_stack([latest, first]), nan=float(np.nanmean(table)))
            history = np.hstack([known[:, : min(visit, 2)], covariates])
            leaving = self._by_arm(staying[:, visit], before, arm, history, weight)
            weight = self._through(leaving, weight)
            missing = self._by_arm(seen[:, visit], staying[:, visit], arm, history, weight)
            self.steps.append((leaving, missing))
            before, latest = staying[:, visit], np.where(seen[:, visit], table[:, visit], latest)
            first = np.where(np.isnan(first), latest, first)

    @staticmethod
    def _by_arm(
        stay: Array, among: Array, arm: Array, history: Array, weight: Array
    ) -> list[_InverseProbabilityWeights]:
        groups = (
            [np.flatnonzero(among & (arm == a) & (stay == s)) for s in (True, False)]
            for a in np.unique(arm)
        )
        return [
            _InverseProbabilityWeights(a, b, history, weight)
            for a, b in groups
            if len(a) > 1 and len(b)
        ]

    @staticmethod
    def _through(steps: list[_InverseProbabilityWeights], weight: Array) -> Array:
        for step in steps:
            weight = step.reweigh(weight)
        return weight

    def __call__(self, weight: Array) -> Array:
        """[replicate, subject] to [replicate, outcome], with outcomes by subject and visit."""
        by_visit = []
        for leaving, missing in self.steps:
            weight = self._through(leaving, weight)
            by_visit.append(self._through(missing, weight))
        return np.stack(by_visit, axis=2)[:, self.seen]
