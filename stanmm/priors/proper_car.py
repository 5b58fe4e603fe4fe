"""The proper conditional autoregression, with precision D - rho W and a rho for each group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stanmm.common.arrays import Array, Draws
from stanmm.common.limits import check_size
from stanmm.errors import InputError
from stanmm.priors.car import GraphPrior
from stanmm.priors.component import Component, Dims
from stanmm.priors.distribution import parse
from stanmm.priors.element_prior import BaseDistribution, ElementDistribution, ElementSet
from stanmm.priors.graph import block_diagonal, runs, stack_blocks
from stanmm.priors.pilot_estimates import Pilot


class Spectrum(Component):
    """The eigenbasis of D^-1/2 W D^-1/2, island by island, in which rho only rescales.

    Groups that an edge joins share a rho. An element without neighbours has precision 1.
    """

    template = "priors/spectrum.stan"

    def __init__(self, elements: ElementSet, rho: str) -> None:
        graph = elements.graph
        self.stem, self.label, self.prior = (
            elements.stem,
            elements.label,
            parse("rho", rho, ["uniform"]),
        )
        member = sparse.csr_array((np.ones(len(graph)), (np.arange(len(graph)), graph.group)))
        count, merged = connected_components(member.T @ graph.weights @ member, directed=False)
        self.groups = [
            "+".join(name for name, m in zip(graph.groups, merged, strict=True) if m == g)
            for g in range(count)
        ]
        self.order, self.starts = np.argsort(graph.island, kind="stable"), runs(graph.island)
        check_size("elements in one dense block", np.diff(self.starts).max())
        self.graph, self.group_of = graph, merged[graph.group]
        self.group = self.group_of[self.order]
        root = np.sqrt(np.where(graph.degree > 0, graph.degree, 1))
        self.blocks, values = [], []
        for members in np.split(self.order, self.starts[1:-1]):
            scaled = graph.weights[members][:, members].toarray() / np.outer(*[root[members]] * 2)
            eigenvalues, vectors = np.linalg.eigh(scaled)
            self.blocks.append(vectors / root[members, None])
            values.append(eigenvalues)
        self.values = np.clip(np.concatenate(values), -1, 1)

    def basis(self) -> sparse.csr_array:
        return block_diagonal(self.blocks)[np.argsort(self.order)]

    def stretch(self, draws: Draws) -> Array:
        """[draw, eigenvector, 1]: each coordinate's SD."""
        return (1 - draws[f"{self.stem}_rho"][:, self.group] * self.values)[:, :, None] ** -0.5

    def data(self) -> dict[str, Any]:
        blocks = stack_blocks(self.blocks)
        values = {
            "G": len(self.groups),
            "group": self.group + 1,
            "eigenvalue": self.values,
            "rho_lower": self.prior.values[0],
            "rho_upper": self.prior.values[1],
            "I": len(self.blocks),
            "widest": blocks.shape[1],
            "basis": blocks,
            "island_start": self.starts + 1,
            "position": np.argsort(self.order) + 1,
        }
        return {f"{self.stem}_{name}": value for name, value in values.items()}

    def plain_data(self) -> dict[str, Any]:
        degree = np.where(self.graph.degree > 0, self.graph.degree, 1)
        values = self.graph.edges() | {"degree": degree, "group_of": self.group_of + 1}
        return {f"{self.stem}_{name}": value for name, value in values.items()}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        (lower, upper), raw = self.prior.values, rng.uniform(0.3, 0.7, len(self.groups))
        return {f"{self.stem}_rho_raw": raw, f"{self.stem}_rho": lower + (upper - lower) * raw}

    def outputs(self) -> Dims:
        return {f"{self.stem}_rho": (f"{self.stem}_rho_group",)}

    def coords(self) -> dict[str, list[str]]:
        return {f"{self.stem}_rho_group": self.groups}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        rho = draws[f"{self.stem}_rho"]
        return {f"rho[{self.label}:{group}]": rho[:, g] for g, group in enumerate(self.groups)}

    def priors(self) -> dict[str, str]:
        return {f"rho[{self.label}]": str(self.prior)}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        lower, upper = self.prior.values
        return {f"{self.stem}_rho": rng.uniform(lower, upper, (n, len(self.groups)))}


class ProperCARDistribution(ElementDistribution):
    template = "priors/proper_car.stan"
    role = "structured"
    words = "a proper CAR prior with a rho for each group"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        self.spectrum = Spectrum(elements, prior.rho or elements.preset.rho)
        super().__init__(prior, elements)

    def spread(self) -> float:
        return float(np.sqrt(sum((b**2).sum() for b in self.spectrum.blocks) / len(self.graph)))

    def inner(self) -> list[Component]:
        return [self.scale, self.spectrum]

    def loads(self, weights: sparse.csr_array) -> sparse.csr_array:
        return (weights @ self.spectrum.basis()).power(2)

    def covariances(self, draws: Draws, loads: Array) -> list[tuple[Array, Array]]:
        variances = self.spectrum.stretch(draws)[:, :, 0] ** 2
        return [((loads @ variances.T).T, self.scale.cholesky(draws))]

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        coordinates = self.spectrum.stretch(draws) * self.noise(len(self.graph), n, rng)
        unit = self.spectrum.basis().toarray() @ coordinates
        return self.as_effect(self.scale.scaled(draws, unit))


class ProperCARBase(BaseDistribution):
    template = "priors/proper_car_base.stan"
    words = "a proper CAR prior with a scale and a rho for each group"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        super().__init__(prior, elements)
        self.spectrum = Spectrum(elements, prior.rho or elements.preset.cluster_rho)
        self.scale = self.add_scale(self.spectrum.groups, f"{elements.stem}_G")

    def inner(self) -> list[Component]:
        return [self.spectrum, self.scale]

    def basis(self) -> Array:
        return self.spectrum.basis().toarray()

    def sd_index(self) -> Array:
        return self.spectrum.group

    def coordinates(self, draws: Draws, rows: Array) -> Array:
        sd = self.scale.sds(draws)[:, self.spectrum.group, None]
        return sd * self.spectrum.stretch(draws) * rows


@dataclass(repr=False, kw_only=True)
class ProperCAR(GraphPrior):
    """The proper conditional autoregression (CAR), which estimates how alike neighbours are.

    Parameters
    ----------
    graph : str, path, DataFrame or array
        Which elements are neighbours: "consecutive" (the default) in each group; "overlap",
        weighted by the subjects that they share; or a table or matrix of weights.
    rho : str, optional
        The prior of each group's dependence, as "uniform(lower, upper)" within -1 and 1. The
        default is from 0 to 1.
    sd, precision : str, optional
        The prior of the conditional SD, such as sd="half_normal(2)", or of its inverse square, such
        as precision="gamma(1, 1)". Give one of them. The default is scaled to the data.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.

    Examples
    --------
    >>> sm.Membership("attendance.csv", "session", sm.ProperCAR(rho="uniform(0.5, 1)"))
    """

    name = "proper_car"
    on_elements = ProperCARDistribution
    as_base = ProperCARBase
    rho: str | None = None

    def check(self) -> None:
        super().check()
        if self.rho:
            lower, upper = parse("rho", self.rho, ["uniform"]).values
            if not -1 <= lower < upper <= 1:
                raise InputError(f"rho = {self.rho!r} needs -1 <= lower < upper <= 1.")
