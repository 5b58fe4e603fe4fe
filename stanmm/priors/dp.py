"""The Dirichlet process: its settings, its concentration, and its form on elements."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse, special

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.common.limits import check_size
from stanmm.errors import InputError
from stanmm.priors.component import Component, Dims
from stanmm.priors.distribution import parse
from stanmm.priors.element_prior import ElementDistribution, ElementSet, Prior
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.presets import Preset
from stanmm.priors.stated import LogPriors, StatedPrior

SOFTNESS = 0.1
WEIGHT_FLOOR = 1e-10
POINTS = 512
ATOMS_PER_UNIT, MOST_ATOMS = 10, 50


def log_gamma(shape: Array, rng: np.random.Generator) -> Array:
    """Logs of gamma draws, which stay finite at a small shape."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


class Concentration(Component):
    template = "priors/concentration.stan"

    def __init__(self, name: str, label: str, prior: DP, preset: Preset) -> None:
        self.name, self.label = name, label
        self.prior = parse("concentration", prior.concentration or preset.concentration, ["gamma"])
        self.mean = self.prior.values[0] / self.prior.values[1]

    def data(self) -> dict[str, Any]:
        shape, rate = self.prior.values
        return {f"{self.name}_shape": shape, f"{self.name}_rate": rate}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return {self.name: max(self.mean, 1.0) * rng.uniform(0.9, 1.3)}

    def outputs(self) -> Dims:
        return {self.name: ()}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        return {self.label: draws[self.name]}

    def priors(self) -> dict[str, str]:
        return {self.label: str(self.prior)}

    def log_priors(self, draws: Draws) -> LogPriors:
        (shape, rate), value = self.prior.values, draws[self.name]
        line = f'concentration = "gamma({shape / 2:g}, {rate / 2:g})"'
        stated = StatedPrior(self.label, str(self.prior), line)
        return {stated: special.xlogy(shape - 1, value) - rate * value}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        shape, rate = self.prior.values
        return {self.name: np.maximum(rng.gamma(shape, 1 / rate, n), 1e-100)}


class DPDistribution(ElementDistribution):
    """Effects are draws through a smoothed quantile function of a finite Dirichlet process.

    One outcome mixes several elements, so their labels cannot be summed out. Instead each
    element has a continuous position, and takes the atom whose share of the weights holds it.
    """

    template = "priors/dp.stan"
    words = "a Dirichlet process with softened steps"
    copies, softness = POINTS, SOFTNESS

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        super().__init__(prior, elements)
        self.concentration = Concentration(
            f"{self.stem}_concentration", f"concentration[{elements.label}]", prior, elements.preset
        )
        # K atoms overstate the chance of a tie by concentration / K.
        wanted = int(np.clip(np.ceil(ATOMS_PER_UNIT * self.concentration.mean), 10, MOST_ATOMS))
        self.atoms = prior.atoms or wanted
        self.pinned = (f"{self.stem}_uniform",)

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        return {f"{self.stem}_uniform": constants.DP_UNIFORM_VARIANCE}

    def inner(self) -> list[Component]:
        return [self.scale, self.concentration]

    def data(self) -> dict[str, Any]:
        return {f"{self.stem}_K": self.atoms, f"{self.stem}_softness": SOFTNESS}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return {
            f"{self.stem}_atom": special.ndtri((np.arange(self.atoms) + 0.5) / self.atoms),
            f"{self.stem}_atom_rest": self.noise(self.atoms, 1, rng)[0, :, 1:],
            f"{self.stem}_position": rng.normal(0, 0.5, len(self.graph)),
            f"{self.stem}_gamma": np.ones(self.atoms),
            f"{self.stem}_uniform": rng.uniform(0.7, 0.9, self.atoms),
        }

    def outputs(self) -> Dims:
        atom, column = f"{self.stem}_atom", f"{self.stem}_column"
        levels = (atom, column) if self.vector else (atom,)
        return {f"{self.stem}_share": (atom,), f"{self.stem}_level": levels}

    def _at(self, draws: Draws, position: Array) -> Array:
        """[draw, position, column]: the smoothed quantile function."""
        weight = draws[f"{self.stem}_share"]
        levels = draws[f"{self.stem}_level"].reshape(*weight.shape, -1)
        above = np.cumsum(weight[:, ::-1], axis=1)[:, -2::-1]
        cuts = np.log(np.cumsum(weight, axis=1)[:, :-1] / above)
        passed = special.expit((position[..., None] - cuts[:, None]) / SOFTNESS)
        return levels[:, :1] + passed @ np.diff(levels, axis=1)

    def loads(self, weights: sparse.csr_array) -> sparse.csr_array:
        """Each attendance takes one point of `quantiles`, and each point is taken equally often."""
        point = np.random.default_rng(0).permutation(weights.nnz)
        point = ((point + 0.5) * POINTS / max(weights.nnz, 1)).astype(int)
        return sparse.csr_array((weights.data, point, weights.indptr), (weights.shape[0], POINTS))

    def covariances(self, draws: Draws, loads: Array) -> list[tuple[Array, Array]]:
        return []

    def quantiles(self, draws: Draws) -> Array:
        if f"{self.stem}_share" not in draws:
            raise InputError(
                f"This fit did not keep the atoms of {self.elements.label}, which new elements "
                "need. "
                'Use elements = "delivered", or fit the model again.'
            )
        return self._at(draws, special.logit((np.arange(POINTS) + 0.5) / POINTS))

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        share = draws[self.concentration.name][:, None] / self.atoms
        logs = log_gamma(np.broadcast_to(share, (n, self.atoms)), rng)
        atoms = self.noise(self.atoms, n, rng)
        atoms[:, :, 0].sort(axis=1)
        levels = self.scale.scaled(draws, atoms)
        drawn = {
            f"{self.stem}_share": special.softmax(logs, axis=1) + WEIGHT_FLOOR,
            f"{self.stem}_level": levels if self.vector else levels[:, :, 0],
        }
        return drawn | self.as_effect(self._at(drawn, rng.logistic(size=(n, len(self.graph)))))


@dataclass(repr=False, kw_only=True)
class DP(Prior):
    """A Dirichlet process (DP), which puts subjects or elements in clusters that share effects.

    An atom is one cluster's effects. The atoms are drawn from a normal base distribution.

    Parameters
    ----------
    concentration : str, optional
        The prior of the concentration, as "gamma(shape, rate)". Larger values give more clusters.
    atoms : int, optional
        The most clusters that there can be. By default a fit on subjects adds atoms if it needs
        them.
    weights : {"by_arm", "shared"}, optional
        On subjects: whether each arm has its own shares of the same clusters, which is the default,
        or all have the same.
    sd, precision : str, optional
        The prior of the base distribution's SD, such as sd="half_normal(2)", or of its inverse
        square, such as precision="gamma(1, 1)". Give one of them. The default is scaled to the
        data.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.

    Examples
    --------
    >>> sm.SubjectEffects("1 + month", sm.DP(concentration="gamma(2, 4)"))
    """

    name = "dp"
    on_elements = DPDistribution
    concentration: str | None = None
    atoms: int | None = None
    weights: Literal["by_arm", "shared"] | None = None

    def check(self) -> None:
        super().check()
        if self.concentration:
            parse("concentration", self.concentration, ["gamma"])
        if self.atoms is not None:
            check_size("atoms", self.atoms)
            if self.atoms < 2:
                raise InputError(f"atoms = {self.atoms} leaves no clusters. Use 2 or more.")
