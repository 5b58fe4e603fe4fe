"""The planned visits of a trial, found from the times at which people were seen."""

from dataclasses import dataclass

import numpy as np

from stanmm.common.arrays import Array

MOST_VISITS = 15
NEAR = 0.1  # of the way to the next visit


@dataclass
class Schedule:
    """`times` are the visits' nominal times, and `low` and `high` bound their actual ones."""

    times: Array
    low: Array
    high: Array

    def visit_of(self, time: Array) -> Array:
        """The visit that each actual time belongs to."""
        return np.searchsorted((self.high[:-1] + self.low[1:]) / 2, time)

    def leeway(self, visit: int) -> float:
        """How far from a visit's nominal time still counts as that time."""
        gaps = np.abs(np.delete(self.times, visit) - self.times[visit])
        return NEAR * float(gaps.min()) if len(gaps) else 0.0

    def visit_at(self, time: float) -> int | None:
        """The visit that stands for this time, if one does."""
        visit = int(self.visit_of(np.array(time)))
        slack = min(self.leeway(visit), self.high[visit] - self.low[visit])
        return visit if abs(time - self.times[visit]) <= slack + 1e-9 else None


def _nominal(times: Array) -> float:
    """The roundest number in the middle half of a visit's times."""
    low, middle, high = np.quantile(times, [0.25, 0.5, 0.75])
    rounded = (round(float(middle), digits) for digits in range(-1, 7))
    return next((value for value in rounded if low <= value <= high), float(middle))


def find_schedule(time: Array, subject: Array) -> Schedule | None:
    """Bunches of times that hold nobody twice and are narrower than the gaps beside them.

    Rows are sorted by subject and time. The result is None where times follow no plan.
    """
    distinct, most = np.unique(time), int(np.bincount(subject).max())
    widest = np.argsort(-np.diff(distinct), kind="stable")
    for count in range(most, min(len(distinct), most + MOST_VISITS)) if most > 1 else ():
        cuts = np.sort(widest[: count - 1])
        low, high = distinct[np.append(0, cuts + 1)], distinct[np.append(cuts, -1)]
        gaps, visit = low[1:] - high[:-1], np.searchsorted(high, time)
        apart = ((high - low)[1:] < gaps).all() and ((high - low)[:-1] < gaps).all()
        if apart and not ((np.diff(visit) == 0) & (np.diff(subject) == 0)).any():
            return Schedule(np.array([_nominal(time[visit == v]) for v in range(count)]), low, high)
    if len(distinct) <= max(MOST_VISITS, 2 * most):
        return Schedule(distinct, distinct, distinct)
    return None
