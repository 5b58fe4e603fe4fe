"""The effects of a term's elements under one prior."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from stanmm.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.priors.graph import Graph
from stanmm.priors.piece import Piece
from stanmm.priors.presets import Preset
from stanmm.priors.scale import Scale, ScalePrior


@dataclass
class Site:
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
    columns: list[str] | None = None


@dataclass(repr=False, kw_only=True)
class Prior(ScalePrior):
    """A prior as the user names it. A subclass sets `name` and the uses that it can serve."""

    name: ClassVar[str]
    field: ClassVar[type["Field"] | None] = None
    cluster_field: ClassVar[type["ClusterField"] | None] = None


class Field(Piece):
    """Declares `STEM_effect`: a vector over elements, or a matrix with a column per effect."""

    role = "element"
    words = "independent normal effects"

    def __init__(self, prior: Any, site: Site) -> None:
        self.prior, self.site, self.stem, self.graph = prior, site, site.stem, site.graph
        self.vector = site.columns is not None
        self.scale = self.make_scale("", prior, self.role, site.typical / self.spread())
        self.scales = [self.scale]

    def spread(self) -> float:
        """The typical size of the field when its SD is one."""
        return 1.0

    def make_scale(self, part: str, prior: ScalePrior, role: str, typical: Array) -> Scale:
        site = self.site
        return Scale(
            f"{site.stem}_{part}" if part else site.stem,
            f"{site.label}.{part}" if part else site.label,
            prior,
            site.preset,
            role,
            typical,
            site.columns,
            f"{site.stem}_D" if self.vector else None,
        )

    def inner(self) -> list[Piece]:
        return list(self.scales)

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.near_zero("z", len(self.graph), rng)

    def near_zero(self, name: str, rows: int, rng: np.random.Generator) -> dict[str, Any]:
        values = 0.3 * self.noise(rows, 1, rng)[0]
        return {f"{self.stem}_{name}": values if self.vector else values[:, 0]}

    def noise(self, rows: int, n: int, rng: np.random.Generator) -> Array:
        return rng.normal(size=(n, rows, len(self.scale.columns)))

    def as_effect(self, effect: Array) -> Draws:
        return {f"{self.stem}_effect": effect if self.vector else effect[:, :, 0]}


class ClusterField(Piece):
    """A base distribution of the DDP: it turns independent rows into each cluster's effects.

    Effects are `basis() @ coordinates(...)`, so that Stan can fold the basis into the weights.
    """

    words: str

    def __init__(self, prior: Any, site: Site) -> None:
        if prior.correlation or prior.correlated is not None:
            raise InputError(
                f"{site.label}: under by_cluster the effects share the correlations of "
                "[subject_effects]. Set correlation there."
            )
        self.prior, self.site, self.stem, self.graph = prior, site, site.stem, site.graph
        self.scales: list[Scale] = []

    def add_scale(self, labels: list[str] | None = None, size: str | None = None) -> Scale:
        site = self.site
        scale = Scale(
            site.stem,
            site.label,
            self.prior,
            site.preset,
            "by_cluster",
            site.typical[0],
            labels,
            size,
            independent=True,
        )
        scale.guess = scale.typical / 2
        self.scales.append(scale)
        return scale

    def inner(self) -> list[Piece]:
        return list(self.scales)

    def basis(self) -> Array:
        return np.eye(len(self.graph))

    def coordinates(self, draws: Draws, rows: Array) -> Array:
        """[draw, element, anything] to the same shape."""
        return self.scales[0].sds(draws)[:, :, None] * rows
