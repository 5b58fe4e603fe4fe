"""The Dirichlet process on subjects: truncated stick-breaking, with the labels summed out."""

from typing import Any

import numpy as np
from scipy import linalg, special

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.priors.component import Component, Dims
from stanmm.priors.dp import DP, Concentration
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.presets import Preset
from stanmm.priors.scale import Scale, ScalePrior

# It keeps clear of zero, where the arms would share their weights and the effect would shrink.
TILT = ScalePrior(sd="lognormal(1, 0.3)")
OF_MIXTURE = "mixture_"  # starts the names of the subjects' own SDs and correlations
MIXTURE_ROWS = (f"{OF_MIXTURE}sd[", f"{OF_MIXTURE}cor[")
LEAST_LOG_WEIGHT = -300  # a weight that underflowed to zero could leave a correlation of 0 / 0


def _log_weights(rest: Array) -> Array:
    """From the log of the share that each break leaves, [draw, atom - 1]."""
    log_weight = np.pad(np.log(-np.expm1(rest)), ((0, 0), (0, 1)))
    log_weight[:, 1:] += np.cumsum(rest, axis=1)
    return log_weight


def log_remaining(log_weight: Array) -> Array:
    """[draw, atom]: the log weight of each atom together with all after it."""
    return np.logaddexp.accumulate(log_weight[:, ::-1], axis=1)[:, ::-1]


class Clusters(Component):
    """A mixture over subjects (Ishwaran and James 2001). An atom is one component of it: the
    subject effects that the members of a cluster share.

    An atom is sampled as if `mass(weight)` subjects pinned it down.
    It is thus centred in the directions that such data would fix, and non-centred in the
    others, or when its cluster is empty.

    Sampled variances would overstate how far an atom can step, because atoms swap
    labels, so the metric of the `pinned` parameters is set here and never adapted.

    With a `tilt`, each arm's log weights depart from the common ones by normal amounts that sum
    to zero over the arms, and each arm's atoms are centred by its own weights.
    """

    template = "priors/clusters.stan"
    pinned = ("atom_raw", "stick", "concentration", "tilt_raw")

    def __init__(self, prior: DP, preset: Preset, scale: Scale, sizes: Array) -> None:
        """`sizes` counts the subjects of each arm."""
        subjects, arms = int(sizes.sum()), len(sizes)
        self.scale, self.subjects, self.arms, self.sizes = scale, subjects, arms, sizes
        self.tilt = None
        if arms > 1 and (prior.weights == "by_arm" if prior.weights else not preset.paper):
            self.tilt = Scale("tilt", "tilt", TILT, preset, "tilt", 10.0, setting=None)
        self.contrasts = linalg.helmert(arms).T
        self.concentration = Concentration("concentration", "concentration", prior, preset)
        self.atoms = prior.atoms or (20 if self.concentration.mean <= 2 else 30)
        self.may_grow = prior.atoms is None
        self.rank = np.arange(self.atoms) / self.atoms
        self.heaviest = max(subjects / constants.SUBJECTS_PER_MASS, 1)
        self.tilt_information = constants.LABEL_INFORMATION * subjects / arms
        self.in_fixed = np.zeros(len(scale.columns))

    def mass(self, weight: Array) -> Array:
        return self.heaviest * weight / (weight + constants.HALF_WEIGHT)

    def inner(self) -> list[Component]:
        return [self.concentration, *filter(None, [self.tilt])]

    def log_weights(self, draws: Draws) -> Array:
        """[draw, arm, atom]"""
        if self.tilt:
            return draws["arm_log_weight"]
        return np.repeat(draws["log_weight"][:, None], self.arms, axis=1)

    def centres(self, draws: Draws) -> Array:
        """[draw, arm, column]: what an arm takes off `cluster_effect`, to keep its mean at zero."""
        if not self.tilt:
            return np.zeros((len(draws["log_weight"]), self.arms, len(self.in_fixed)))
        return np.exp(draws["arm_log_weight"]) @ draws["cluster_effect"] * self.in_fixed

    def data(self) -> dict[str, Any]:
        return {
            "K": self.atoms,
            "in_fixed": self.in_fixed,
            "half_weight": constants.HALF_WEIGHT,
            "guarded": 1,
            "arm_contrasts": self.contrasts,
            "tilt_information": self.tilt_information,
        }

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        information = pilot.of_subjects.information
        return {"atom_information": self.heaviest * information[np.tril_indices(len(information))]}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        shape = (self.arms - 1, self.atoms)
        return {"tilt_raw": rng.normal(0, 0.5, shape)} if self.tilt else {}

    def raw(
        self, pilot: Pilot, concentration: Array, log_weight: Array, atoms: Array, L: Array
    ) -> Draws:
        """The tuned program's parameters for these weights and atoms, with draws first."""
        stick = np.exp(concentration[:, None] * np.diff(log_remaining(log_weight)))
        rough = self.mass(np.exp(log_weight))[..., None, None] * pilot.of_subjects.information
        roots = np.linalg.cholesky(rough + np.linalg.inv(L @ L.swapaxes(1, 2))[:, None])
        return {
            "concentration": concentration,
            "stick": np.clip(stick, 1e-300, 1 - 1e-15),
            "atom_raw": np.einsum("nkcr,nkc->nkr", roots, atoms),
        }

    def raw_tilts(self, z: Array, sd: Array, log_weight: Array) -> Draws:
        """Likewise for the standardised tilts, [draw, contrast, atom], and their SD."""
        pinned = sd[:, None] ** 2 * self.tilt_information * np.exp(log_weight)
        return {"tilt_raw": z * np.sqrt(1 + pinned)[:, None], "tilt_sd": sd}

    def place(
        self, pilot: Pilot, labels: Array, effects: Array, L: Array, concentration: float
    ) -> dict[str, Any]:
        """The parameters that give these atoms to these labels, which come largest first."""
        weight = np.bincount(labels, minlength=self.atoms) + 0.5 * 0.7 ** np.arange(self.atoms)
        left = np.cumsum(weight[::-1])[::-1]
        stick = np.clip((left[1:] / left[:-1]) ** concentration, 0.005, 0.995)
        log_weight = _log_weights(np.log(stick)[None] / concentration)
        tuned = self.raw(pilot, np.array([concentration]), log_weight, effects[None], L[None])
        return {name: values[0] for name, values in tuned.items()} | {
            "stick_share": 1 - left[1:] / left[:-1],
            "atom_z": np.linalg.solve(L, effects.T).T,
        }

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        """One over the sum of the prior's precision and the data's."""
        on_sticks = constants.STICK_INFORMATION * np.exp(-constants.STICK_DECAY * self.rank[:-1])
        on_concentration = constants.CONCENTRATION_INFORMATION * self.subjects
        return {
            "stick": 1 / (1 / 3 + self.subjects * on_sticks),  # a uniform's logit has variance ~3
            "concentration": 1 / (constants.CONCENTRATION_PRECISION + on_concentration),
        }

    def outputs(self) -> Dims:
        return {
            "log_weight": ("atom",),
            "cluster_effect": ("atom", "subject_column"),
            "cluster": ("subject",),
        } | ({"arm_log_weight": ("arm", "atom")} if self.tilt else {})

    def in_use(self, draws: Draws) -> Array:
        """The number of clusters that have a member."""
        ordered = np.sort(draws["cluster"], axis=1)
        return 1.0 + (np.diff(ordered, axis=1) > 0).sum(axis=1)

    def spread(self, draws: Draws) -> dict[str, Array]:
        """The SDs and correlations of the subjects' effects under the mixture.

        The covariance is that within an arm, averaged over the arms by their sizes.
        """
        weights = np.exp(np.maximum(self.log_weights(draws), LEAST_LOG_WEIGHT, dtype=float))
        atoms, origin = draws["cluster_effect"], self.scale.origin
        root = atoms[:, None] - (weights @ atoms)[:, :, None]
        root *= np.sqrt(weights * self.sizes[:, None] / self.subjects)[..., None]
        root = root.reshape(len(root), -1, atoms.shape[2]).swapaxes(1, 2)
        rows = self.scale.rows_of(root, self.scale.columns)
        if origin and origin.moved.any():
            rows = self.scale.rows_of(origin.change @ root, origin.labels) | rows
        return {OF_MIXTURE + name: values for name, values in rows.items()}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        return self.spread(draws) | {"clusters": self.in_use(draws)}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        rest = -rng.exponential(size=(n, self.atoms - 1)) / draws["concentration"][:, None]
        log_weight = _log_weights(rest)
        atoms = self.scale.scaled(draws, rng.normal(size=(n, self.atoms, len(self.in_fixed))))
        mean = np.einsum("nk,nkq->nq", np.exp(log_weight), atoms) * self.in_fixed
        drawn = {"log_weight": log_weight, "cluster_effect": atoms - mean[:, None]}
        if self.tilt:
            z = rng.normal(size=(n, self.arms, self.atoms))
            tilts = draws["tilt_sd"][:, None, None] * (z - z.mean(axis=1, keepdims=True))
            drawn["arm_log_weight"] = special.log_softmax(log_weight[:, None] + tilts, axis=2)
        return drawn
