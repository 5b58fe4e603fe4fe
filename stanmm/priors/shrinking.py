"""Standard normals behind some effects, sampled on a scale that follows their SD."""

from collections.abc import Callable
from typing import Any

import numpy as np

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
        """Find the directions. The information on the effects is `information - left @ right`."""
        if self.size <= LARGEST_SIZE:
            loading = self.loading()
            weighted = information @ loading - left @ (right @ loading)
            values, vectors = np.linalg.eigh(loading.T @ weighted)
            count = np.sum(values * self.scale.typical[0] ** 2 > LEAST_PINNED)
            kept = slice(-int(np.clip(count, 1, MOST_DIRECTIONS)), None)
            self.directions, self.information = vectors[:, kept], np.maximum(values[kept], 0)

    def data(self) -> dict[str, Any]:
        values = {
            "R": len(self.information),
            "directions": self.directions,
            "information": self.information,
        }
        return {f"{self.variable}_{name}": value for name, value in values.items()}

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return {f"{self.variable}_raw": rng.normal(0, 0.5, self.size)}
