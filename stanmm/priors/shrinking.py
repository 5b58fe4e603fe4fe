"""Standard normals behind some effects, sampled on a scale that follows their SD."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array
from stanmm.priors.component import Component
from stanmm.priors.pilot_estimates import Axes, Pilot
from stanmm.priors.scale import Scale


class Shrinking(Component):
    """Declares `variable`, whose length in Stan is `length`.

    Effects written as an SD times standard normals give a funnel where the SD is large: the data
    then pin the normals far more tightly than a step allows, and the sampler diverges. Along the
    directions that the data inform most, the normals are therefore the parameters times their
    rough posterior SD. This is partial non-centring (Papaspiliopoulos, Roberts and Sköld 2007).
    `loading` gives [element, normal], the effects at an SD of one.
    """

    template = "priors/shrinking.stan"

    def __init__(
        self, variable: str, length: str, size: int, scale: Scale, loading: Callable[[], Array]
    ) -> None:
        self.variable, self.length, self.size = variable, length, size
        self.scale, self.loading = scale, loading

    def find_axes(self, information: Any, left: Array, right: Array) -> Axes:
        """The best informed directions. The information on the effects, column after column, is
        `information - left @ right`.
        """
        if self.size > constants.MOST_ELEMENTS_TO_ORIENT:
            return self._non_centred()
        typical, loading = self.scale.typical, self.loading()
        loading = linalg.block_diag(*[loading] * len(typical))
        whole = loading.T @ (information @ loading - left @ (right @ loading))
        whole = whole.reshape(len(typical), self.size, len(typical), self.size)
        values, vectors = np.linalg.eigh(np.einsum("d,didj->ij", typical**2, whole))
        informed = np.sum(values > constants.LEAST_DIRECTION_INFORMATION)
        directions = vectors[:, -int(np.clip(informed, 1, constants.MOST_DIRECTIONS)) :]
        along = np.einsum("ir,ciej,jr->rce", directions, whole, directions, optimize=True)
        return self._axes(directions, along)

    def _non_centred(self) -> Axes:
        """One direction with no information, which leaves the normals as they are."""
        columns = len(self.scale.columns)
        return self._axes(np.eye(self.size, 1), np.zeros((1, columns, columns)))

    def _axes(self, directions: Array, information: Array) -> Axes:
        """From the information along each direction, [direction, column, column]."""
        return Axes(directions, np.eye(1), np.maximum(information[:, 0, 0], 0))

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        axes = pilot.axes.get(self.variable) or self._non_centred()
        values = {
            "R": len(axes.information),
            "directions": axes.directions,
            "information": axes.information,
            "turn": axes.rotation,
        }
        return {f"{self.variable}_{name}": value for name, value in values.items()}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return {f"{self.variable}_raw": rng.normal(0, 0.5, self.size)}


class ShrinkingRows(Shrinking):
    """The same where each element has several effects, and so each direction a precision matrix.

    The rotation puts the best informed blend of the columns first, so that its parameter stays put
    while their covariance moves.
    """

    template = "priors/shrinking_rows.stan"

    def _axes(self, directions: Array, information: Array) -> Axes:
        units = np.diag(self.scale.typical)
        rotation = units @ np.linalg.eigh(units @ information.sum(axis=0) @ units)[1][:, ::-1]
        values, vectors = np.linalg.eigh(rotation.T @ information @ rotation)
        rotated = vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
        return Axes(directions, rotation, rotated[:, *np.tril_indices(len(units))])

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return {f"{self.variable}_raw": rng.normal(0, 0.5, (self.size, len(self.scale.columns)))}
