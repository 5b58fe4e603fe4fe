"""Columns with time counted from the first visit, on which the default priors are stated."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.trial.kinds import Kind
from stanmm.trial.trial import Trial

HIGHEST_DEGREE = 3


@dataclass
class Origin:
    """The columns `labels`, times `change`, count time from the first visit, `where`.

    Coefficients on the columns as written are `change` times those on the new ones.
    """

    labels: list[str]
    change: Array
    where: str = ""

    @property
    def moved(self) -> Array:
        """Which coefficients mean something else on the new columns."""
        return (self.change != np.eye(len(self.change))).any(axis=1)

    @property
    def names(self) -> list[str]:
        return [
            f"{label} at {self.where}" if moved else label
            for label, moved in zip(self.labels, self.moved, strict=True)
        ]


def _from_start(trial: Trial, columns: Callable[[pd.DataFrame], Array], values: Array) -> Array:
    """Of a polynomial in time, its highest term about the first time; of any other column, its
    change since then.
    """
    start, rows = trial.time.min(), trial.frame
    try:
        wanted = values - columns(trial.at(rows, time=start))
    except InputError:  # a column has no value there
        return values
    step, names = np.ptp(trial.time) / (HIGHEST_DEGREE + 1), trial.aliases(trial.layout.time)
    try:
        probes = np.array(
            [
                columns(rows.assign(**dict.fromkeys(names, start + k * step)))
                for k in range(HIGHEST_DEGREE + 2)
            ]
        )
    except InputError:  # time is in categories
        return wanted
    noise, settled = 1e-13 * np.abs(probes).max(axis=(0, 1)), np.zeros(values.shape[1], bool)
    for degree in range(HIGHEST_DEGREE + 1, 0, -1):
        difference = np.diff(probes, degree, axis=0)[0]
        highest = (np.abs(difference).max(axis=0) > noise) & ~settled
        if degree <= HIGHEST_DEGREE and highest.any():
            power = ((trial.time - start) / step) ** degree / math.factorial(degree)
            wanted[:, highest] = difference[:, highest] * power[:, None]
        settled |= highest
    return wanted


def change_to_start(trial: Trial, columns: Callable[[pd.DataFrame], Array], values: Array) -> Array:
    """`Origin.change` for some columns. Each takes on others only where they span what it needs."""
    change, first = np.eye(values.shape[1]), trial.frame[trial.time == trial.time.min()]
    clocks = first[trial.of_kind(Kind.TIME, Kind.ARM_AND_TIME)].select_dtypes("number")
    if not (trial.time.min() or clocks.any(axis=None)):
        return change
    norms = np.linalg.norm(values, axis=0)
    unit = values / np.where(norms > 0, norms, 1)
    gaps = _from_start(trial, columns, values) - values
    for j in np.flatnonzero(np.linalg.norm(gaps, axis=0) > 1e-9 * norms):
        used, size = np.delete(np.arange(len(norms)), j), np.linalg.norm(gaps[:, j])
        weights = np.linalg.lstsq(unit[:, used], gaps[:, j], rcond=None)[0]
        used = used[np.abs(weights) > 1e-6 * size]
        weights = np.linalg.lstsq(unit[:, used], gaps[:, j], rcond=None)[0]
        trying = change.copy()
        trying[used, j] = weights / norms[used]
        spanned = np.linalg.norm(unit[:, used] @ weights - gaps[:, j]) < 1e-9 * size
        if spanned and abs(np.linalg.det(trying) - 1) < 1e-6:
            change = trying
    return change


def origin_of(trial: Trial, labels: list[str], change: Array) -> Origin:
    return Origin(labels, change, f"{trial.layout.time} {trial.time.min():g}")
