"""Standard normals behind some effects, sampled on a scale that follows their SD."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from stanmm.common.arrays import Array
from stanmm.priors.component import Component
from stanmm.priors.scale import Scale

MOST_DIRECTIONS, LARGEST_SIZE, LEAST_PINNED = 40, 600, 4.0


class Shrinking(Component):
    """Declares `variable`, whose length in Stan is `length`.

    Effects written as an SD times standard normals give a funnel where the SD is large: the data
    then pin the normals far more tightly than a step allows, and the sampler diverges. Along the
    `directions` that the data inform most, the normals are therefore the parameters times their
    rough posterior SD. `loading` gives [element, normal], the effects at an SD of one.
    """

    template = "priors/shrinking.stan"

    def __init__(
        self, variable: str, length: str, size: int, scale: Scale, loading: Callable[[], Array]
    ) -> None:
        self.variable, self.length, self.size = variable, length, size
        self.scale, self.loading = scale, loading
        self.directions, self.information = np.eye(size, 1), np.zeros(1)

    def orient(self, information: Any, left: Array, right: Array) -> None:
        """Find the directions. The information on the effects, column after column, is
        `information - left @ right`.
        """
        if self.size > LARGEST_SIZE:
            return
        typical, loading = self.scale.typical, self.loading()
        loading = linalg.block_diag(*[loading] * len(typical))
        whole = loading.T @ (information @ loading - left @ (right @ loading))
        whole = whole.reshape(len(typical), self.size, len(typical), self.size)
        values, vectors = np.linalg.eigh(np.einsum("d,didj->ij", typical**2, whole))
        count = int(np.clip(np.sum(values > LEAST_PINNED), 1, MOST_DIRECTIONS))
        self.directions = vectors[:, -count:]
        self.inform(
            np.einsum("ir,ciej,jr->rce", self.directions, whole, self.directions, optimize=True)
        )

    def inform(self, information: Array) -> None:
        """Keep what the data say along each direction, [direction, column, column]."""
        self.information = np.maximum(information[:, 0, 0], 0)

    def data(self) -> dict[str, Any]:
        values = {
            "R": len(self.information),
            "directions": self.directions,
            "information": self.information,
        }
        return {f"{self.variable}_{name}": value for name, value in values.items()}

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return {f"{self.variable}_raw": rng.normal(0, 0.5, self.size)}


class ShrinkingRows(Shrinking):
    """The same where each element has several effects, and so each direction a precision matrix.

    `turn` puts the best informed blend of the columns first, so that its parameter stays put
    while their covariance moves.
    """

    template = "priors/shrinking_rows.stan"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.inform(np.zeros((1, len(self.scale.columns), len(self.scale.columns))))

    def inform(self, information: Array) -> None:
        units = np.diag(self.scale.typical)
        self.turn = units @ np.linalg.eigh(units @ information.sum(axis=0) @ units)[1][:, ::-1]
        values, vectors = np.linalg.eigh(self.turn.T @ information @ self.turn)
        turned = vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)
        self.information = turned[:, *np.tril_indices(len(units))]

    def data(self) -> dict[str, Any]:
        return super().data() | {f"{self.variable}_turn": self.turn}

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return {f"{self.variable}_raw": rng.normal(0, 0.5, (self.size, len(self.turn)))}
