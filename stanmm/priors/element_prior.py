"""The effects of a term's elements under one prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.priors.component import Component
from stanmm.priors.graph import Graph
from stanmm.priors.origin import Origin
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.presets import Preset
from stanmm.priors.scale import Scale, ScalePrior
from stanmm.priors.shrinking import Shrinking, ShrinkingRows


@dataclass
class ElementSet:
    """What a prior needs to know of the term that it serves.

    `typical` is a large but plausible SD for each column of effects. `exposure` is how much
    of the data each element touches. `columns` is None where the effects are plain numbers.
    """

    stem: str
    label: str
    graph: Graph
    preset: Preset
    typical: Array
    exposure: Array
    columns: Origin | None = None
    one_part: bool = True


@dataclass(repr=False, kw_only=True)
class Prior(ScalePrior):
    """A prior as the user names it. A subclass sets `name` and the uses that it can serve."""

    name: ClassVar[str]
    on_elements: ClassVar[type[ElementDistribution] | None] = None
    as_base: ClassVar[type[BaseDistribution] | None] = None


class ElementDistribution(Component):
    """Declares `STEM_effect`: a vector over elements, or a matrix with a column per effect.

    Where `loads` are random, a margin needs at least `copies` rows of them.
    """

    role = "element"
    copies = 1
    words = "an exchangeable normal prior"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        self.prior, self.elements, self.stem, self.graph = (
            prior,
            elements,
            elements.stem,
            elements.graph,
        )
        self.vector = elements.columns is not None
        self.scale = self.make_scale("", prior, self.role, elements.typical / self.spread())
        self.scales = [self.scale]
        self.shrinking: dict[str, Shrinking] = {}

    def shrink(self, name: str, length: str, scale: Scale, owner: Array | None = None) -> None:
        """Sample these standard normals by `Shrinking`, where the effects are all on one part.

        Each element takes the normal that `owner` gives it, or else its own.
        """
        index = np.arange(len(self.graph)) if owner is None else owner
        size = int(index.max()) + 1
        self.shrink_through(name, length, size, scale, lambda: np.eye(size)[index])

    def shrink_through(
        self, name: str, length: str, size: int, scale: Scale, loading: Callable[[], Array]
    ) -> None:
        if self.elements.one_part:
            kind = Shrinking if len(scale.columns) == 1 else ShrinkingRows
            names = f"{self.stem}_{name}", f"{self.stem}_{length}"
            self.shrinking[name] = kind(*names, size, scale, loading)

    def spread(self) -> float:
        """The typical size of the effects when their SD is one."""
        return 1.0

    def make_scale(self, part: str, prior: ScalePrior, role: str, typical: Array) -> Scale:
        elements = self.elements
        return Scale(
            f"{elements.stem}_{part}" if part else elements.stem,
            f"{elements.label}.{part}" if part else elements.label,
            prior,
            elements.preset,
            role,
            typical,
            elements.columns,
            f"{elements.stem}_D" if self.vector else None,
            setting=f"{part}_sd" if part else "sd",
        )

    def inner(self) -> list[Component]:
        return [*self.scales, *self.shrinking.values()]

    def loads(self, weights: sparse.csr_array) -> Any:
        """All that matters of each row of weights when the elements are new, [row, anything]."""
        return weights.power(2).sum(axis=1)[:, None]

    def covariances(self, draws: Draws, loads: Array) -> list[tuple[Array, Array]]:
        """A row's weighted sum of new effects has covariance sum(factor * root @ root').

        A factor is [row] or [draw, row], and a root [draw, column, anything].
        """
        return [(loads[:, 0], self.scale.cholesky(draws))]

    def quantiles(self, draws: Draws) -> Array:
        """Where `loads` are random: [draw, point, column], the new effects that they pick."""
        raise NotImplementedError

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return self.near_zero("z", len(self.graph), rng)

    def near_zero(self, name: str, rows: int, rng: np.random.Generator) -> dict[str, Any]:
        values = 0.3 * self.noise(rows, 1, rng)[0]
        return {f"{self.stem}_{name}": values if self.vector else values[:, 0]}

    def noise(self, rows: int, n: int, rng: np.random.Generator) -> Array:
        return rng.normal(size=(n, rows, len(self.scale.columns)))

    def as_effect(self, effect: Array) -> Draws:
        return {f"{self.stem}_effect": effect if self.vector else effect[:, :, 0]}


class BaseDistribution(Component):
    """A base distribution of the DDP: it turns independent rows into each cluster's effects.

    Effects are `basis() @ coordinates(...)`, so that Stan can fold the basis into the weights.
    """

    words: str
    scale: Scale

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        if prior.correlation or prior.correlated is not None:
            raise InputError(
                f"{elements.label}: under by_cluster the effects share the correlations of "
                "[subject_effects]. Set correlation there."
            )
        self.prior, self.elements, self.stem, self.graph = (
            prior,
            elements,
            elements.stem,
            elements.graph,
        )
        self.scales: list[Scale] = []

    def add_scale(self, labels: list[str] | None = None, size: str | None = None) -> Scale:
        elements = self.elements
        scale = Scale(
            elements.stem,
            elements.label,
            self.prior,
            elements.preset,
            "by_cluster",
            elements.typical[0],
            labels,
            size,
            independent=True,
        )
        scale.rough_sd = scale.typical / 2
        self.scales.append(scale)
        return scale

    def inner(self) -> list[Component]:
        return list(self.scales)

    def basis(self) -> Array:
        return np.eye(len(self.graph))

    def sd_index(self) -> Array | None:
        """Which of the SDs each coordinate has, or None if the coordinates are not independent."""
        return np.broadcast_to(np.arange(len(self.scale.columns)), len(self.graph))

    def variance(self, draws: Draws, weights: sparse.csr_array) -> Array:
        """[draw, row]: of a weighted sum of new elements' effects, in units of the atoms' own."""
        count = len(self.graph)
        unit = np.broadcast_to(np.eye(count), (len(draws["log_weight"]), count, count))
        return ((weights @ self.basis() @ self.coordinates(draws, unit)) ** 2).sum(axis=2)

    def coordinates(self, draws: Draws, rows: Array) -> Array:
        """[draw, element, anything] to the same shape."""
        return self.scale.sds(draws)[:, :, None] * rows
