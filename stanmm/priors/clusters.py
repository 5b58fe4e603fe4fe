"""The Dirichlet process on subjects: truncated stick-breaking, with the labels summed out."""

from typing import Any

import numpy as np

from stanmm.arrays import Array, Draws
from stanmm.priors.dp import DP, Concentration
from stanmm.priors.piece import Dims, Piece
from stanmm.priors.presets import Preset
from stanmm.priors.scale import Scale

SUBJECTS_PER_MASS = 75
HALF_WEIGHT = 0.04


def _log_weights(rest: Array) -> Array:
    """From the log of the share that each break leaves, [draw, atom - 1]."""
    log_weight = np.pad(np.log(-np.expm1(rest)), ((0, 0), (0, 1)))
    log_weight[:, 1:] += np.cumsum(rest, axis=1)
    return log_weight


class Clusters(Piece):
    """An atom is sampled as if `mass(weight)` subjects pinned it down.

    It is thus centred in the directions that such data would fix, and non-centred in the
    others, or when its cluster is empty.

    Sampled variances would overstate how far an atom can step, because atoms swap
    labels, so the metric of the `pinned` parameters is set here and never adapted.
    `information`, `estimates`, `correlation` and `residual` are the pilot's guesses.
    """

    template = "priors/clusters.stan"
    pinned = ("atom_raw", "stick", "concentration")

    def __init__(self, prior: DP, preset: Preset, scale: Scale, subjects: int) -> None:
        self.scale, self.subjects = scale, subjects
        self.concentration = Concentration("concentration", "concentration", prior, preset)
        self.atoms = prior.atoms or (20 if self.concentration.mean <= 2 else 30)
        self.rank = np.arange(self.atoms) / self.atoms
        self.heaviest = max(subjects / SUBJECTS_PER_MASS, 1)
        count = len(scale.columns)
        self.in_fixed = np.zeros(count)
        self.information = np.diag(scale.typical**-2)
        self.estimates = np.zeros((subjects, count))
        self.correlation, self.residual = np.eye(count), np.zeros(0)
        self.guarded = True

    def mass(self, weight: Array) -> Array:
        return self.heaviest * weight / (weight + HALF_WEIGHT)

    def inner(self) -> list[Piece]:
        return [self.concentration]

    def data(self) -> dict[str, Any]:
        packed = self.information[np.tril_indices(len(self.information))]
        return {
            "K": self.atoms,
            "in_fixed": self.in_fixed,
            "atom_information": self.heaviest * packed,
            "half_weight": HALF_WEIGHT,
            "guarded": int(self.guarded),
        }

    def place(
        self, labels: Array, effects: Array, L: Array, concentration: float
    ) -> dict[str, Any]:
        """The parameters that give these atoms to these labels, which come largest first."""
        weight = np.bincount(labels, minlength=self.atoms) + 0.5 * 0.7 ** np.arange(self.atoms)
        left = np.cumsum(weight[::-1])[::-1]
        stick = np.clip((left[1:] / left[:-1]) ** concentration, 0.005, 0.995)
        mass = self.mass(np.exp(_log_weights(np.log(stick)[None] / concentration))[0])
        roots = np.linalg.cholesky(mass[:, None, None] * self.information + np.linalg.inv(L @ L.T))
        return {"stick": stick, "atom_raw": np.einsum("kcr,kc->kr", roots, effects)}

    def variances(self) -> dict[str, Any]:
        curvature = self.subjects / 37 * np.exp(-10 * self.rank[:-1])
        return {"stick": 1 / (1 / 3 + curvature), "concentration": 1 / (4 + self.subjects / 14)}

    def outputs(self) -> Dims:
        return {
            "log_weight": ("atom",),
            "cluster_effect": ("atom", "subject_column"),
            "cluster": ("subject",),
        }

    def summaries(self, draws: Draws) -> dict[str, Array]:
        ordered = np.sort(draws["cluster"], axis=1)
        return {"clusters": 1.0 + (np.diff(ordered, axis=1) > 0).sum(axis=1)}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        rest = -rng.exponential(size=(n, self.atoms - 1)) / draws["concentration"][:, None]
        log_weight = _log_weights(rest)
        atoms = self.scale.scaled(draws, rng.normal(size=(n, self.atoms, len(self.in_fixed))))
        mean = np.einsum("nk,nkq->nq", np.exp(log_weight), atoms) * self.in_fixed
        return {"log_weight": log_weight, "cluster_effect": atoms - mean[:, None]}
