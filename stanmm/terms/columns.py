"""Design columns: built by part, checked, and measured for default priors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing
from stanmm.families import Part
from stanmm.formula.matrix import Matrix
from stanmm.formula.parsing import Formula
from stanmm.priors.origin import change_to_start, origin_of
from stanmm.trial.trial import Trial

TOLERANCE = 1e-9


def normalised(values: Array) -> Array:
    norms = np.linalg.norm(values, axis=0)
    return values / np.where(norms > 0, norms, 1)


def triangle(values: Array) -> Array:
    """A few rows that span the same row space, for columns of unit length."""
    return np.asarray(np.linalg.qr(normalised(values), mode="r"))


def estimable(rows: Array) -> Array:
    """Which coefficients the rows determine one by one."""
    return in_span(np.eye(rows.shape[1]), rows[np.linalg.norm(rows, axis=1) > TOLERANCE].T)


def independent_columns(values: Array) -> list[int]:
    """The columns that are not combinations of those before them."""
    reduced = triangle(values)
    basis, kept = np.zeros((len(reduced), 0)), []
    for j, column in enumerate(reduced.T):
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        if np.linalg.norm(column) > TOLERANCE:
            basis = np.column_stack([basis, column / np.linalg.norm(column)])
            kept.append(j)
    return kept


def in_span(values: Array, of: Array) -> Array:
    """Which columns of `values` are combinations of the columns of `of`."""
    basis, unit = linalg.orth(normalised(of), TOLERANCE), normalised(values)
    return np.linalg.norm(unit - basis @ (basis.T @ unit), axis=0) < 1e-7


def own_spread(values: Array) -> Array:
    """The root mean square of what each column adds to all the others."""
    norms = np.linalg.norm(values, axis=0)
    inverse = np.linalg.inv(triangle(values))
    return norms / np.linalg.norm(inverse, axis=1) / np.sqrt(len(values))


def refuse_collinear(values: Array, names: list[str], where: str) -> None:
    kept, problems = independent_columns(values), []
    unit = normalised(values)
    for j in sorted(set(range(len(names))) - set(kept)):
        weights = np.linalg.lstsq(unit[:, kept], unit[:, j], rcond=None)[0]
        others = [names[k] for k, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-6]
        cause = f"is collinear with {listing(others)}" if others else "is zero on every row"
        problems.append(
            f"In {where}, {names[j]} {cause}, so the data cannot estimate it. "
            "Remove it from the formula, or check its values."
        )
    if problems:
        raise InputError(*problems)


def build(formula: Formula, trial: Trial) -> Matrix:
    """A formula's columns on the rows with an outcome."""
    matrix = Matrix(formula, trial.frame, trial.levels)
    if not matrix.names:
        raise InputError(f"The formula {formula.text!r} has no terms. Use 1 for an intercept.")
    finite: Any = np.isfinite(matrix.values)
    bad = [name for name, good in zip(matrix.names, finite.all(axis=0), strict=True) if not good]
    trial.refuse(None, ~finite.all(axis=1), f"{listing(bad)} is not finite. Change the formula.")
    return matrix


class Columns:
    """The columns that a term's effects multiply: one set for each part, side by side.

    With `from_start` they count time from the first visit, and `origin` leads back to the columns
    as written.
    """

    def __init__(
        self,
        trial: Trial,
        parts: list[Part],
        texts: Mapping[str, str],
        where: str,
        from_start: bool = False,
    ) -> None:
        self.matrices = [build(Formula(texts[part.name]), trial) for part in parts]
        self.labels: list[str] = []
        self.slices, typical, changes = {}, [], []
        for part, matrix in zip(parts, self.matrices, strict=True):
            names = [part.prefix + name for name in matrix.names]
            refuse_collinear(matrix.values[part.measured], names, where)
            self.slices[part.name] = slice(len(self.labels), len(self.labels) + len(names))
            self.labels += names
            changes.append(
                change_to_start(trial, matrix.on, matrix.values)
                if from_start
                else np.eye(len(names))
            )
            typical.append(part.scale / own_spread(matrix.values[part.measured] @ changes[-1]))
        self.origin = origin_of(trial, self.labels, linalg.block_diag(*changes))
        self.typical = np.concatenate(typical)
        self.values = np.hstack([matrix.values for matrix in self.matrices]) @ self.origin.change

    def span(self, part: Part | None) -> slice:
        return self.slices.get(part.name, slice(0, 0)) if part else slice(0, 0)

    def mask(self, part: Part) -> Array:
        """1 for a part's own columns."""
        found = np.zeros(len(self.labels))
        found[self.span(part)] = 1
        return found

    def count(self, part: Part | None) -> int:
        return len(self.labels[self.span(part)])

    def on(self, rows: pd.DataFrame) -> Array:
        return self.as_written(rows) @ self.origin.change

    def as_written(self, rows: pd.DataFrame) -> Array:
        return np.hstack([matrix.on(rows) for matrix in self.matrices])
