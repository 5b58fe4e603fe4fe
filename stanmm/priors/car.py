"""The intrinsic conditional autoregression."""

import functools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import linalg, sparse

from stanmm.common.arrays import Array, Draws
from stanmm.common.limits import check_size
from stanmm.errors import InputError
from stanmm.priors.element_prior import ElementDistribution, ElementSet, Prior
from stanmm.priors.graph import runs, summed_by
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.scale import ScalePrior


class CARDistribution(ElementDistribution):
    """Each island is centred. An element alone on its island gets an independent normal effect.

    Random levels are normal, and need two attended islands to tell their SD. With free levels,
    islands that someone attended get a flat level each, and those sum to zero over the elements.
    """

    template = "priors/car.stan"
    role = "structured"
    words = "an intrinsic CAR prior"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        self.island = elements.graph.island
        self.sizes = np.bincount(self.island)
        super().__init__(prior, elements)
        self.islands = prior.islands or elements.preset.islands
        free = np.bincount(self.island, elements.exposure) > 0
        self.island_scale = None
        if self.islands == "random" and free.sum() > 1:
            self.island_scale = self.make_scale(
                "island", prior.of_islands(), "group", elements.typical
            )
            self.scales.append(self.island_scale)
            self.shrink("island_z", "I", self.island_scale, self.island)
        free &= self.islands == "free" and free.sum() > 1
        self.levels = np.zeros((len(free), max(int(free.sum()) - 1, 0)))
        if free.any():
            self.levels[free] = linalg.null_space(self.sizes[None, free].astype(float))
        self.alone = ((self.sizes == 1) & ~free)[self.island].astype(float)
        if self.graph.chain:
            self.shrink_through("z", "S", len(self.graph), self.scale, self._walk)

    def _walk(self) -> Array:
        """[element, step]: the centred random walk along each chain."""
        walk, together = np.tri(len(self.graph)), self.island[:, None] == self.island
        return walk - together / self.sizes[self.island] @ walk + np.diag(self.alone)

    @functools.cached_property
    def _roots(self) -> list[tuple[Array, Array]]:
        """For each island, its members and a square root of its Laplacian's pseudo-inverse."""
        check_size("elements in one dense block", int(self.sizes.max()))
        roots = []
        for members in np.split(np.argsort(self.island, kind="stable"), runs(self.island)[1:-1]):
            weights = self.graph.weights[members][:, members].toarray()
            values, vectors = np.linalg.eigh(np.diag(weights.sum(axis=1)) - weights)
            roots.append((members, vectors[:, 1:] / np.sqrt(values[1:])))
        return roots

    def spread(self) -> float:
        if self.graph.chain:
            total = float(((self.sizes**2 - 1) / 6).sum())
        else:
            total = sum((root**2).sum() for _, root in self._roots)
        return float(np.sqrt((total + (self.sizes == 1).sum()) / len(self.graph)))

    def data(self) -> dict[str, Any]:
        rows_per_island = self.elements.exposure.sum() / len(self.sizes)
        unit = self.elements.typical / np.sqrt(rows_per_island)
        values = {
            "I": len(self.sizes),
            "island": self.island + 1,
            "by_island": np.argsort(self.island, kind="stable") + 1,
            "island_start": runs(self.island) + 1,
            "alone": self.alone,
            **self.graph.edges(),
            "F": self.levels.shape[1],
            "levels": self.levels if self.vector else self.levels * unit[0],
            "level_unit": unit,
        }
        return {f"{self.stem}_{name}": value for name, value in values.items()}

    def plain_data(self) -> dict[str, Any]:
        averaging = (np.arange(len(self.sizes))[:, None] == self.island) / self.sizes[:, None]
        return {f"{self.stem}_averaging": averaging, f"{self.stem}_to_levels": self.levels}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        values = super().start(pilot, rng) | self.near_zero("contrast", self.levels.shape[1], rng)
        return values | self.near_zero("island_z", len(self.sizes) * bool(self.island_scale), rng)

    def priors(self) -> dict[str, str]:
        text = "flat, centred together" if self.levels.size else "each island centred at zero"
        text = "normal" if self.island_scale else text
        return {f"island levels[{self.elements.label}]": text}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        if self.levels.size:
            raise InputError(
                f"{self.elements.label}: free island levels have a flat prior, which cannot be "
                'drawn from. Set islands = "random".'
            )
        unit = self.noise(len(self.graph), n, rng)
        for members, root in self._roots:
            if len(members) > 1:
                unit[:, members] = root @ unit[:, members[1:]]
        effect = self.scale.scaled(draws, unit)
        if self.island_scale:
            levels = self.island_scale.scaled(draws, self.noise(len(self.sizes), n, rng))
            effect += levels[:, self.island]
        return self.as_effect(effect)

    def loads(self, weights: sparse.csr_array) -> Array:
        """The variance within islands at an SD of one, then the squared weights on islands."""
        within = weights.power(2) @ self.alone
        for members, root in self._roots if not self.graph.chain else ():
            within += ((weights[:, members] @ root) ** 2).sum(axis=1)
        for first, size in zip(runs(self.island), self.sizes, strict=False):
            if self.graph.chain:  # a random walk, less its mean
                own = weights[:, first : first + size].toarray()
                within += (np.cumsum(own - own.mean(axis=1, keepdims=True), axis=1) ** 2).sum(1)
        return np.column_stack([within, summed_by(weights, self.island).power(2).sum(axis=1)])

    def covariances(self, draws: Draws, loads: Array) -> list[tuple[Array, Array]]:
        found = [(loads[:, 0], self.scale.cholesky(draws))]
        if self.island_scale:
            found.append((loads[:, 1], self.island_scale.cholesky(draws)))
        if self.levels.size:  # no prior to draw from, so new levels spread as the fitted ones do
            effect = draws[f"{self.stem}_effect"].reshape(len(found[0][1]), len(self.island), -1)
            levels = [effect[:, self.island == i].mean(axis=1) for i in range(len(self.sizes))]
            found.append((loads[:, 1], np.stack(levels, axis=2) / np.sqrt(len(levels))))
        return found


@dataclass(repr=False, kw_only=True)
class GraphPrior(Prior):
    """`graph` is "consecutive", "overlap", or a file, data frame or matrix of weights."""

    graph: Any = "consecutive"


@dataclass(repr=False, kw_only=True)
class CAR(GraphPrior):
    """The intrinsic conditional autoregression (CAR), in which neighbours have like effects.

    See Besag, York and Mollié (1991), and for therapy sessions Paddock and others (2011).

    Parameters
    ----------
    graph : str, path, DataFrame or array
        Which elements are neighbours: "consecutive" (the default) in each group; "overlap",
        weighted by the subjects that they share; or a table or matrix of weights.
    islands : {"random", "centred", "free"}, optional
        The level of each island, which is a connected set of elements: normal (the default), zero,
        or with a flat prior.
    island_sd : str, optional
        The prior of the SD of random levels.
    sd, precision : str, optional
        The prior of the SD of a difference between neighbours, such as sd="half_normal(2)", or of
        its inverse square, such as precision="gamma(1, 1)". Give one of them. The default is scaled
        to the data.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.

    Examples
    --------
    >>> sm.Membership("attendance.csv", "session", sm.CAR(graph="overlap"), group="group")
    """

    name = "car"
    on_elements = CARDistribution
    islands: Literal["random", "centred", "free"] | None = None
    island_sd: str | None = None

    def check(self) -> None:
        super().check()
        if self.of_islands().sd and self.islands not in (None, "random"):
            raise InputError('island_sd is a setting of islands = "random". Remove it.')

    def of_islands(self) -> ScalePrior:
        return ScalePrior(sd=self.island_sd, correlated=self.correlated)
