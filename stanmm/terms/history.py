"""Attendance over time: what a subject had attended by each moment, and with what weights."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array

SAME_TIME = 1e-9  # an attendance this soon after a visit is at its time, but for rounding


@dataclass(frozen=True)
class History:
    """One entry for each attendance, sorted by subject and time. It holds codes, not labels."""

    subject: Array
    element: Array
    time: Array
    weight: Array

    @classmethod
    def of(cls, attended: pd.DataFrame, subjects: list[str], elements: list[str]) -> Self:
        """From a table with the columns subject, element, time and weight."""
        subject = pd.Index(subjects).get_indexer(attended["subject"])
        element = pd.Index(elements).get_indexer(attended["element"])
        time, weight = (attended[name].to_numpy(float) for name in ("time", "weight"))
        order = np.lexsort((element, time, subject))
        return cls(subject[order], element[order], time[order], weight[order])

    def count(self, subject: Array, time: Array) -> Array:
        """How many entries come before each of these moments, or at it, in the sorted order."""
        return np.searchsorted(self._moments(self.subject, self.time), self._moments(subject, time))

    def _moments(self, subject: Array, time: Array) -> Array:
        """Whole numbers that are ordered by subject, and then by time."""
        times = np.unique(self.time)
        return subject * (len(times) + 1) + np.searchsorted(times, time)

    def codes(self, subjects: int) -> Array:
        """For each subject, a code that is shared only by those with the same history."""
        own: list[list[tuple]] = [[] for _ in range(subjects)]
        for subject, *entry in zip(self.subject, self.element, self.time, self.weight, strict=True):
            own[subject].append(tuple(entry))
        return pd.factorize(pd.Series(list(map(tuple, own))), sort=True)[0]


@dataclass(frozen=True)
class Accumulation:
    """How the attendances so far add up. They are added up first, and then each fades.

    Under "sum" each has its own weight. Under "mean" the weights are divided by their total. Under
    "latest" only the last counts, and several at that one time are averaged.
    """

    how: str = "mean"
    half_life: float | None = None

    @property
    def words(self) -> str:
        so_far = {"mean": "the mean of those", "sum": "the sum of those", "latest": "the latest"}
        fading = f", fading with a half-life of {self.half_life:g}" if self.half_life else ""
        return f"{so_far[self.how]} attended so far{fading}"

    def by_attendance(self, history: History, subject: Array, time: Array) -> sparse.csr_array:
        """[row, attendance]: the weights of subjects at these times."""
        first = np.searchsorted(history.subject, subject)
        end = history.count(subject, time + SAME_TIME)
        if self.how == "latest":
            latest = np.append(history.time, 0)[end - 1]
            first = np.where(end > first, history.count(subject, latest), first)
        sizes = end - first
        starts, row = np.append(0, sizes.cumsum()), np.repeat(np.arange(len(sizes)), sizes)
        entry = np.arange(len(row)) + (first - starts[:-1])[row]
        weight = history.weight[entry]
        if self.how != "sum":
            weight = weight / (np.bincount(row, weight) if self.how == "mean" else sizes)[row]
        if self.half_life:
            weight = weight * 0.5 ** (
                np.maximum(time[row] - history.time[entry], 0) / self.half_life
            )
        return sparse.csr_array((weight, entry, starts), (len(sizes), len(history.time)))

    def on(self, history: History, subject: Array, time: Array, elements: int) -> sparse.csr_array:
        """[row, element]: the same, summed over the attendances of each element."""
        count = len(history.time)
        of_element = (np.ones(count), history.element, np.arange(count + 1))
        found = self.by_attendance(history, subject, time) @ sparse.csr_array(
            of_element, (count, elements)
        )
        found.sort_indices()
        return found

    def by_step(
        self, history: History, subject: Array, time: Array
    ) -> tuple[sparse.csr_array, Array]:
        """The weights of rows that are sorted by subject and time, in a form of linear size.

        Between two rows of a subject, all older attendances' weights change by one factor. So a
        row's sum is that factor times the sum on the row before, plus what is new. This returns the
        new weights, [row, attendance], and each row's factor.
        """
        every = self.by_attendance(history, subject, time).tocoo()
        before = np.append(0, history.count(subject, time + SAME_TIME)[:-1])
        new = every.col >= before[every.row]
        old = np.bincount(every.row, every.data * ~new, len(time))
        previous = np.append(0, every.sum(axis=1)[:-1])
        cells = (every.row[new], every.col[new])
        return (
            sparse.csr_array((every.data[new], cells), every.shape),
            np.divide(old, previous, out=np.zeros(len(time)), where=previous > 0),
        )
