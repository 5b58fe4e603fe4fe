"""Penalised splines in time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.common.limits import check_size
from stanmm.errors import InputError
from stanmm.priors.scale import ScalePrior
from stanmm.terms.base import BoundTerm, Term, TermInputs
from stanmm.terms.smooth import Smooth


def truncated_lines(knots: Array, low: float, high: float) -> Callable[[Array], Array]:
    return lambda time: np.maximum(time[:, None] - knots, 0)


def osullivan(knots: Array, low: float, high: float) -> Callable[[Array], Array]:
    """Cubic B-splines, rotated so that the penalty on curvature is a sum of squares.

    Beyond the data the curve goes on as a straight line.
    """
    from scipy.interpolate import BSpline

    edges = (np.concatenate([[low], knots, [high]]) - low) / (high - low)
    splines = BSpline(np.concatenate([[0] * 3, edges, [1] * 3]), np.eye(len(knots) + 4), 3)
    nodes, weights = np.polynomial.legendre.leggauss(2)
    widths = np.diff(edges)[:, None]
    curvature = splines((edges[:-1, None] + widths * (nodes + 1) / 2).ravel(), nu=2)
    values, vectors = np.linalg.eigh(curvature.T * (widths * weights / 2).ravel() @ curvature)
    # A Cholesky factor has no arbitrary signs, so a saved fit means the same on any machine.
    covariance = vectors[:, 2:] / values[2:] @ vectors[:, 2:].T
    inner = np.linalg.cholesky(covariance[1:-1, 1:-1])
    root = np.linalg.solve(inner, covariance[1:-1]).T

    def basis(time: Array) -> Array:
        unit = (time - low) / (high - low)
        inside = np.clip(unit, 0, 1)
        return (splines(inside) + (unit - inside)[:, None] * splines(inside, nu=1)) @ root

    return basis


@dataclass(repr=False, kw_only=True)
class Spline(Term, ScalePrior):
    """A penalised spline: a smooth curve over time, and each arm's departure from it.

    Straight-line terms that the model's formula lacks are added to it.

    Parameters
    ----------
    knots : int or list of float, optional
        Their number, or their times. By default there is about one for every two distinct times,
        and at most 12.
    basis : {"smooth", "truncated"}
        Cubic with O'Sullivan's penalty on curvature (Wand and Ormerod 2008), or truncated lines.
    by_arm : bool
        False leaves out the arms' departures, which otherwise share one smoothing SD.
    sd, precision : str, optional
        The prior of the smoothing SD, such as sd="half_normal(2)", or of its inverse square, such
        as precision="gamma(1, 1)". Give one of them. The default is scaled to the data.
    correlation, correlated : None
        A correlation is refused, since the curves of two parts are independent.
    part : {"positive", "amount"}, optional
        Under the family "two_part", the one part that the term enters. By default it enters both.

    Examples
    --------
    >>> sm.Spline(knots=[4, 8, 16])
    """

    section = "spline"
    repeats = True
    knots: int | list[float] | None = None
    basis: Literal["smooth", "truncated"] = "smooth"
    by_arm: bool = True

    def _knots(self, times: Array) -> Array:
        if len(times) < 3:
            raise InputError("A spline needs three distinct times or more. Remove [[spline]].")
        if isinstance(self.knots, list):
            knots = np.unique(np.array(self.knots, dtype=float))
        else:
            count = min(max((len(times) - 2) // 2, 1), 12) if self.knots is None else self.knots
            check_size("basis columns in a smooth term", count)
            knots = np.quantile(times, np.arange(1, count + 1) / max(count + 1, 1))
        check_size("basis columns in a smooth term", len(knots))
        if not len(knots) or knots[0] <= times[0] or knots[-1] >= times[-1]:
            raise InputError(
                f"[[spline]]: knots = {self.knots} needs one knot or more, all strictly between "
                f"the first and last times, {times[0]:g} and {times[-1]:g}."
            )
        return knots

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        times, arms = np.unique(inputs.trial.time), len(inputs.trial.arms)
        knots = self._knots(times)
        make = osullivan if self.basis == "smooth" else truncated_lines
        curve = make(knots, times[0], times[-1])

        def overall(rows: pd.DataFrame) -> Array:
            return curve(rows["_time"].to_numpy())

        def by_arm(rows: pd.DataFrame) -> Array:
            member = np.eye(arms)[rows["_arm"].to_numpy()]
            return (member[:, :, None] * overall(rows)[:, None]).reshape(len(rows), -1)

        kind = "cubic" if self.basis == "smooth" else "truncated-line"
        words = f"a penalised {kind} spline with knots at {', '.join(f'{k:.4g}' for k in knots)}"
        parts = self.parts(inputs)
        bound_terms: list[BoundTerm] = [Smooth(inputs, stem, parts, self, "spline", overall, words)]
        if self.by_arm and arms > 1:
            words = "each arm's departure from that spline, with shared smoothing"
            bound_terms.append(Smooth(inputs, f"{stem}_arm", parts, self, "spline", by_arm, words))
        return bound_terms
