"""Brownian paths: one for each subject, or one that all share."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.common.limits import check_memory, check_size
from stanmm.errors import InputError
from stanmm.families import Part, normal_part
from stanmm.priors.component import Component, Dims
from stanmm.priors.graph import block_diagonal, stack_blocks
from stanmm.priors.scale import Scale, ScalePrior
from stanmm.terms.base import BoundTerm, Term, TermInputs
from stanmm.terms.smooth import Smooth


class Paths(BoundTerm):
    """A path for each subject, in coordinates where it is independent noise.

    For each subject, `basis` turns standard normals into a unit path, and `rotation` turns
    the Gaussian rows so that row n sees coordinate n alone, times `rotated_sd[n]`.
    """

    template = "terms/paths.stan"
    words = "a Brownian path for each subject, zero at the first visit"
    equation = "W_i(t_ij)"

    def __init__(self, inputs: TermInputs, parts: list[Part], prior: ScalePrior) -> None:
        self.stem, self.label, self.parts, self.trial = "path", "brownian", parts, inputs.trial
        trial = inputs.trial
        self.elapsed = trial.time - trial.first_time[trial.subject]
        if not self.elapsed.any():
            raise InputError("[brownian] needs subjects with two visits or more. Remove it.")
        widest = np.diff(trial.starts).max()
        check_size("visits of one subject under a Brownian path", widest)
        check_memory(200 * len(trial.y) * widest, "The Brownian paths", "Use fewer visits.")
        self.scale = Scale(
            "path",
            "brownian",
            prior,
            inputs.preset,
            "brownian",
            [part.scale / np.sqrt(self.elapsed.mean()) for part in parts],
            [part.name for part in parts],
            "2" if len(parts) == 2 else None,
            softplus=not all(part.integrable for part in parts),  # such outcomes say little of it
        )

    @functools.cached_property
    def _blocks(self) -> tuple[list[Array], list[Array], Array]:
        bases, rotations, rotated_sd = [], [], np.zeros(len(self.elapsed))
        normal = normal_part(self.parts)
        measured = normal.measured if normal else np.zeros(len(rotated_sd), dtype=bool)
        for first, end in zip(self.trial.starts[:-1], self.trial.starts[1:], strict=True):
            count = end - first
            if count == 0:
                continue
            steps: Array = np.diff(self.elapsed[first:end], prepend=0)
            step_sd, so_far = np.sqrt(steps), np.tri(count)
            basis = so_far * step_sd
            seen = np.flatnonzero(measured[first:end])
            rotation = np.zeros((count, count))
            if len(seen):
                left, rotated_sd[first + seen], right = np.linalg.svd(basis[seen])
                rotation[np.ix_(seen, seen)] = left.T
                slots = np.concatenate([seen, np.setdiff1d(np.arange(count), seen)])
                basis = (basis @ right.T)[:, np.argsort(slots)]
            bases.append(basis)
            rotations.append(rotation)
        return bases, rotations, rotated_sd

    def subject_blocks(self) -> Iterator[tuple[int, slice, Array]]:
        """Each subject who has rows, with those rows and their block of `basis`."""
        starts = self.trial.starts
        for subject, basis in zip(np.flatnonzero(np.diff(starts)), self._blocks[0], strict=True):
            yield int(subject), slice(starts[subject], starts[subject + 1]), basis

    @functools.cached_property
    def basis(self) -> sparse.csr_array:
        return block_diagonal(self._blocks[0])

    @functools.cached_property
    def rotation(self) -> sparse.csr_array:
        return block_diagonal(self._blocks[1])

    @property
    def rotated_sd(self) -> Array:
        return self._blocks[2]

    def span(self, part: Part) -> slice:
        return slice(self.column(part), self.column(part) + 1) if self.enters(part) else slice(0, 0)

    @property
    def priors_set_in(self) -> str:
        return "[brownian]"

    def inner(self) -> list[Component]:
        return [self.scale]

    def data(self) -> dict[str, Any]:
        bases, rotations, rotated_sd = self._blocks
        return {
            "most_visits": max(map(len, bases)),
            "path_basis": stack_blocks(bases),
            "path_rotation": stack_blocks(rotations),
            "path_reach": rotated_sd,
            "elapsed": pd.Series(self.elapsed)
            .groupby(self.trial.subject)
            .diff()
            .fillna(pd.Series(self.elapsed))
            .to_numpy(),
        }

    def outputs(self) -> Dims:
        return {"path": ("row", "path_column")}


@dataclass(repr=False, kw_only=True)
class Brownian(Term, ScalePrior):
    """A random walk over time, whose variance grows with the time since the first visit.

    Under the family "two_part" the path is bivariate.

    Parameters
    ----------
    shared : bool
        True gives one path that all subjects share. By default each subject has their own.
    sd, precision : str, optional
        The prior of the path's SD after one unit of time, such as sd="half_normal(2)", or of its
        inverse square, such as precision="gamma(1, 1)". Give one of them. The default is scaled to
        the data.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.
    part : {"positive", "amount"}, optional
        Under the family "two_part", the one part that the term enters. By default it enters both.

    Examples
    --------
    >>> sm.Brownian(sd="half_normal(0.5)")
    """

    section = "brownian"
    shared: bool = False

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        if not self.shared:
            return [Paths(inputs, self.parts(inputs), self)]
        times = np.unique(inputs.trial.time)
        if len(times) < 2:
            raise InputError("[brownian] needs two distinct times or more. Remove it.")
        check_size("basis columns in a smooth term", len(times) - 1)

        def steps(rows: pd.DataFrame) -> Array:
            gaps = np.diff(times)
            return np.clip(rows["_time"].to_numpy()[:, None] - times[:-1], 0, gaps) / np.sqrt(gaps)

        words = "a Brownian path that all subjects share, zero at the first time"
        return [Smooth(inputs, stem, self.parts(inputs), self, "brownian", steps, words)]
