"""Draws back what Stan integrated out: subject effects, cluster labels and Brownian paths."""

import numpy as np

from stanmm.common.arrays import Array, Draws, chunks, total
from stanmm.errors import InputError
from stanmm.likelihood import batched
from stanmm.likelihood.censored import censored_likelihoods
from stanmm.likelihood.explicit import Explicit
from stanmm.likelihood.quadrature import NODES, integrated
from stanmm.model.design import Design


def choose_labels(log_weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A label along the last axis, and the log of the weights' sum."""
    top = log_weights.max(axis=-1, keepdims=True)
    total = np.cumsum(np.exp(log_weights - top), axis=-1)
    labels = (total < rng.random(top.shape) * total[..., -1:]).sum(axis=-1)
    return labels.astype(np.int16), np.log(total[..., -1]) + top[..., 0]


def effects_in(atoms: Array, labels: Array) -> Array:
    """[draw, subject, column], from [draw, subject or 1, atom, column]."""
    return np.take_along_axis(atoms, labels[:, :, None, None], axis=2)[:, :, 0]


def by_quadrature(design: Design) -> bool:
    """Whether there are normal effects on an explicit part, and few enough to integrate over."""
    parts = design.likelihood.explicit_parts
    count = sum(map(design.effects.columns.count, parts)) if design.effects else 0
    return count in NODES and not design.clusters and not design.likelihood.explicit_path


def loo_is_conditional(design: Design) -> bool:
    """Whether some of a left-out subject's own effects stay at their draws."""
    likelihood = design.likelihood
    return likelihood.explicit_path or (
        likelihood.explicit_effects and not design.clusters and not by_quadrature(design)
    )


def loo_method(design: Design, conditional: bool) -> str:
    if not (design.effects or design.paths):
        return "leave one subject out; the model has no subject effects"
    if conditional:
        return (
            "leave one subject out, with its latent effects on the log odds or log rate kept at "
            "their draws and all else integrated out"
        )
    return "leave one subject out, with its effects integrated out"


class Latent:
    """Mirrors the likelihood template, one chunk of draws at a time.

    `largest_term` is the largest size of a subject's best term in the sum over labels.
    """

    def __init__(self, design: Design, rng: np.random.Generator) -> None:
        self.design, self.rng, self.likelihood, self.trial = (
            design,
            rng,
            design.likelihood,
            design.trial,
        )
        self.predictors = design.predictors(self.trial.frame)
        self.largest_term, self.explicit = 0.0, Explicit(design)
        effects = design.effects
        self.Z = effects.columns.values if effects else np.zeros((len(self.trial.y), 0))
        self.q = effects.columns.count(self.likelihood.integrated) if effects else 0
        self.Z_normal = self._masked_and_rotated(self.Z[:, : self.q].T)

    def _masked_and_rotated(self, rows: Array) -> Array:
        """[anything, row] as the Gaussian part sees it: masked, and rotated under a path."""
        if self.likelihood.integrated_path and self.design.paths:
            return (self.design.paths.rotation @ rows.T).T
        return rows * self.likelihood.integrated.measured if self.likelihood.integrated else rows

    def draw(self, draws: Draws) -> Draws:
        """The latent variables, and `log_likelihood` by subject with them integrated out."""
        atoms = self.design.clusters.atoms if self.design.clusters else 1
        wide = (
            len(self.explicit.subject)
            if self.likelihood.effects_reach_explicit
            else len(self.trial.subjects)
        )
        count, out, first = len(next(iter(draws.values()))), dict[str, Array](), 0
        for chunk in chunks(draws, max(len(self.trial.y), wide * atoms)):
            for name, values in self._chunk(chunk).items():
                compact = np.float32 if name in ("subject_effect", "path") else values.dtype
                out.setdefault(name, np.empty((count, *values.shape[1:]), compact))
                out[name][first : first + len(values)] = values
            first += len(values)
        return out

    def beside(self, draws: Draws) -> Draws:
        """The same for the plain program, whose own subject effects, labels and paths are kept."""
        design, trial = self.design, self.trial
        if not loo_is_conditional(design):
            found = self.draw({name: v for name, v in draws.items() if name != "subject_z"})
        elif "log_lik" in draws:
            values = draws["log_lik"]
            found = {"log_likelihood": values if design.clusters else trial.by_subject(values)}
        else:
            raise InputError("The edited program must still declare log_lik.")
        found |= {name: draws[name] for name in ("subject_effect", "path") if name in draws}
        if design.clusters and "cluster" in draws:
            found["cluster"] = draws["cluster"].astype(np.int16) - 1
            pieces = chunks(draws | found, len(trial.subjects) * design.clusters.atoms)
            found["subject_effect"] = np.concatenate(
                [
                    effects_in(self._atoms(c), c["cluster"])
                    - design.clusters.centres(c)[:, trial.arm]
                    for c in pieces
                ]
            )
        return found

    def _atoms(self, draws: Draws) -> Array:
        """[draw, subject or 1, atom, column]"""
        shifts = (bound.of_subjects(draws) for bound in self.design.by_cluster)
        return sum(shifts, draws["cluster_effect"][:, None])

    def hold(self, draws: Draws) -> Draws:
        """Work out all of the likelihood that does not depend on the subjects' effects.

        Returns each part's predictor without those effects.
        """
        design, trial = self.design, self.trial
        eta = self.predictors(draws)
        count = len(next(iter(eta.values())))
        if design.effects and design.clusters and design.clusters.tilt:
            centres = design.clusters.centres(draws)[:, trial.arm]
            for part in design.effects.parts:
                span = design.effects.columns.span(part)
                eta[part.name] -= (centres[:, trial.subject, span] * self.Z[:, span]).sum(axis=2)
        self.total = np.zeros((count, len(trial.subjects)))
        if normal := self.likelihood.integrated:
            mu = eta[normal.name] - design.beyond_limits(draws)
            (self._whitened if design.residuals else self._integrated)(draws, mu)
        if self.likelihood.explicit:
            self._explicit(draws, self.explicit.stacked(eta))
        return eta

    def in_clusters(self, atoms: Array, draws: Draws) -> Array:
        """[draw, subject, atom]: what each atom adds to a subject's log likelihood, after `hold`.

        `atoms` is [draw, subject or 1, atom, column].
        """
        shared, left, right = atoms.shape[1] == 1, [], []
        for r in range(self.q):
            left += [self.score[r], *self.information[r]]
            right += [atoms[..., r]]
            right += [-atoms[..., r] * atoms[..., c] / (1 + (r == c)) for c in range(r + 1)]
        terms = np.zeros((*self.total.shape, atoms.shape[2]))
        if left and shared:
            terms += np.stack(left, axis=2) @ np.concatenate(right, axis=1)
        elif left:
            terms += total(x[:, :, None] * y for x, y in zip(left, right, strict=True))
        if self.likelihood.effects_reach_explicit:
            if shared:
                shifts = (atoms[:, 0] @ self.loading.swapaxes(1, 2)).swapaxes(1, 2)
            else:
                shifts = (atoms[:, self.explicit.subject] * self.loading[:, :, None]).sum(axis=3)
            each = self.explicit.log_likelihood(self.linear + np.moveaxis(shifts, 2, 0), draws)
            terms += np.moveaxis(each, 0, 2)
        return terms

    def expansion(self, effects: Array, draws: Draws) -> tuple[Array, Array, Array]:
        """The same at each subject's own [draw, subject, column] effects, with its gradient and
        its information in them.
        """
        q, explicit = self.q, self.explicit
        slope, information = np.zeros(effects.shape), np.zeros((*effects.shape, effects.shape[2]))
        for r in range(q):
            slope[..., r] = self.score[r]
            for c, values in enumerate(self.information[r]):
                information[..., r, c] = information[..., c, r] = values
        curved = (information * effects[:, :, None]).sum(axis=3)
        value, slope = ((slope - curved / 2) * effects).sum(axis=2), slope - curved
        if self.likelihood.effects_reach_explicit:
            loading = np.ascontiguousarray(np.moveaxis(self.loading, 2, 0))
            eta = self.linear + (loading * np.moveaxis(effects, 2, 0)[..., explicit.subject]).sum(0)
            first, second = explicit.slopes(eta, draws)
            value += explicit.log_likelihood(eta, draws)
            slope += np.moveaxis(explicit.by_subject(first * loading), 0, 2)
            products = explicit.by_subject(second * loading * loading[:, None])
            information += products.transpose(2, 3, 0, 1)
        return value, slope, information

    def _chunk(self, draws: Draws) -> Draws:
        design, trial, normal = self.design, self.trial, self.likelihood.integrated
        eta = self.hold(draws)
        constant = total(trial.by_subject(p.log_constant(draws) * p.measured) for p in design.parts)
        out: Draws = {}
        self.explicit_done = self.likelihood.explicit is None
        if design.clusters:
            out = self._clusters(draws)
        elif design.effects:
            out = {"subject_effect": self._normal(draws)}
        if self.likelihood.explicit and not self.explicit_done:
            linear = self.linear
            if self.likelihood.effects_reach_explicit:
                effect = out["subject_effect"][:, self.explicit.subject]
                linear = linear + (self.loading * effect).sum(axis=2)
            self.total += self.explicit.log_likelihood(linear, draws)
        if design.paths:
            out["path"] = self._paths(draws, out.get("subject_effect"))
        if design.clusters and design.clusters.tilt:
            centres = design.clusters.centres(draws)[:, trial.arm]
            out["subject_effect"] = out["subject_effect"] - centres
        if normal and design.censored:  # so far, their likelihood is that of the values drawn
            atoms = self._atoms(draws) if design.clusters else None
            who, values = censored_likelihoods(design, draws, normal.y - eta[normal.name], atoms)
            self.total[:, who] = values
        return out | {"log_likelihood": self.total + constant}

    def _integrated(self, draws: Draws, mu: Array) -> None:
        """Each subject's score and information for their effects, from the normal part's rows."""
        part, paths, by_subject = (
            self.likelihood.integrated,
            self.design.paths,
            self.trial.by_subject,
        )
        assert part is not None
        self.residual = self._masked_and_rotated(part.y - mu)
        variance = part.residual_sd(draws)[:, None] ** 2
        if paths and self.likelihood.integrated_path:
            self.path_sd = paths.scale.sds(draws)[:, :1] * paths.rotated_sd
            variance = variance + self.path_sd**2
        self.precision = 1 / variance
        weighted = self.precision * self.residual
        constant = part.measured * np.log(self.precision / (2 * np.pi))
        self.total += by_subject(constant - weighted * self.residual) / 2
        self.score = [by_subject(z * weighted) for z in self.Z_normal]

        def information(product: Array) -> Array:
            if self.likelihood.integrated_path:
                return by_subject(product * self.precision)
            return by_subject(product) * self.precision

        self.information = [
            [information(self.Z_normal[r] * self.Z_normal[c]) for c in range(r + 1)]
            for r in range(self.q)
        ]

    def _whitened(self, draws: Draws, mu: Array) -> None:
        """The same under `[residual]`, once the rows are made independent."""
        assert self.design.residuals is not None
        values = np.stack(np.broadcast_arrays(self.design.residuals.part.y - mu, *self.Z_normal))
        (residual, *columns), log_sd = self.design.residuals.whitened(draws, values)
        by_subject = self.trial.by_subject
        self.total -= by_subject((residual**2 + np.log(2 * np.pi)) / 2 + log_sd)
        self.score = [by_subject(z * residual) for z in columns]
        self.information = [
            [by_subject(z * other) for other in columns[: r + 1]] for r, z in enumerate(columns)
        ]

    def _explicit(self, draws: Draws, linear: Array) -> None:
        """The other part's predictor: `linear`, plus `loading` times the subject's effects."""
        self.linear, paths = linear, self.design.paths
        self.loading = self.explicit.columns[None]
        if paths and self.likelihood.joint:
            path, none = self._paths(draws, None), np.zeros(draws["path_z"].shape[:2])
            each = {part.name: path[:, :, c] for c, part in enumerate(paths.parts)}
            by_part = {part.name: each.get(part.name, none) for part in self.explicit.parts}
            self.linear = linear + self.explicit.stacked(by_part)
        elif paths and self.likelihood.explicit_path:
            sd = paths.scale.sds(draws)[:, -1:]
            steps = draws["path_z"]
            if self.likelihood.coupled:
                # Between the amount's residual and the standardised step of the log odds' path.
                cross_covariance = draws["path_corr"][:, 1, :1] * self.path_sd
                self.conditional_sd = np.sqrt(1 - cross_covariance**2 * self.precision)
                gain = cross_covariance * self.precision
                steps = gain * self.residual + self.conditional_sd * steps
                self.loading = np.repeat(self.loading, len(linear), axis=0)
                for c, z in enumerate(self.Z_normal):
                    self.loading[:, :, c] = -sd * (paths.basis @ (gain * z).T).T
            self.linear = linear + sd * (paths.basis @ steps.T).T

    def _normal(self, draws: Draws) -> Array:
        """Normal subject effects. `root` is the Cholesky factor of their posterior precision."""
        assert self.design.effects is not None
        L, q = self.design.effects.scale.cholesky(draws), self.q
        z = draws.get("subject_z")
        z = self.rng.normal(size=(*self.total.shape, L.shape[1])) if z is None else z.copy()
        rest = L[:, q:, q:]
        mean, variance = (
            np.zeros((*self.total.shape, rest.shape[1])),
            (rest @ rest.swapaxes(1, 2))[:, None],
        )
        if q:
            inverse = np.linalg.inv(L[:, :q, :q])
            prior = inverse.swapaxes(1, 2) @ inverse
            root = batched.cholesky(
                [
                    [x + prior[:, r, c, None] for c, x in enumerate(row)]
                    for r, row in enumerate(self.information)
                ]
            )
            whitened_score = batched.forward(root, self.score)
            self.total += sum(
                x**2 / 2 - np.log(root[r][r] * L[:, r, r, None])
                for r, x in enumerate(whitened_score)
            )
            on_gaussian = np.stack(
                batched.backward(root, [x + z[:, :, r] for r, x in enumerate(whitened_score)]),
                axis=2,
            )
            if q == L.shape[1]:
                return on_gaussian
            z[:, :, :q] = on_gaussian @ inverse.swapaxes(1, 2)
            slopes = (L[:, q:, :q] @ inverse).transpose(1, 2, 0)[..., None]
            whitened_slopes = np.array([batched.forward(root, list(s)) for s in slopes]).transpose(
                2, 3, 0, 1
            )
            mean = (whitened_slopes * np.stack(whitened_score, axis=2)[:, :, None]).sum(axis=3)
            variance = variance + whitened_slopes @ whitened_slopes.swapaxes(2, 3)
        if by_quadrature(self.design):
            columns = self.explicit.columns[:, q:]
            self.total += integrated(self.explicit, self.linear, columns, mean, variance, draws)
            self.explicit_done = True
        return z @ L.swapaxes(1, 2)

    def _clusters(self, draws: Draws) -> Draws:
        """Each subject's cluster, drawn in proportion to its weight times their likelihood."""
        atoms, clusters = self._atoms(draws), self.design.clusters
        assert clusters is not None
        terms = self.in_clusters(atoms, draws)
        terms += clusters.log_weights(draws)[:, self.trial.arm]
        self.explicit_done |= self.likelihood.effects_reach_explicit
        labels, summed = choose_labels(terms, self.rng)
        self.total += summed
        self.largest_term = max(self.largest_term, float(np.abs(summed).max()))
        effect = effects_in(atoms, labels)
        return {"cluster": labels, "subject_effect": effect}

    def _paths(self, draws: Draws, effect: Array | None) -> Array:
        """The Brownian paths, given the subject effects."""
        paths = self.design.paths
        assert paths is not None
        if self.likelihood.joint:
            scaled = np.moveaxis(paths.scale.scaled(draws, draws["path_z"]), 2, 0)
            return np.stack([(paths.basis @ step.T).T for step in scaled], axis=2)
        steps = [draws["path_z"]] if self.likelihood.explicit_path else []
        if self.likelihood.integrated_path:
            left = self.residual
            if effect is not None:
                left = left - (self.Z_normal.T * effect[:, self.trial.subject, : self.q]).sum(
                    axis=2
                )
            mean = self.path_sd * self.precision * left
            variance = 1 - self.path_sd**2 * self.precision
            if self.likelihood.coupled:
                rho = draws["path_corr"][:, 1, :1]
                steps = [rho * mean + self.conditional_sd * draws["path_z"]]
                share = rho * variance / self.conditional_sd
                mean, variance = mean + share * draws["path_z"], variance - share**2
            noise = self.rng.normal(size=mean.shape)
            steps.insert(0, mean + np.sqrt(np.maximum(variance, 0)) * noise)
        unit = np.stack([(paths.basis @ step.T).T for step in steps], axis=2)
        return unit * paths.scale.sds(draws)[:, None]
