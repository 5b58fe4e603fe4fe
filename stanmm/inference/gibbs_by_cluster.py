"""The blocked Gibbs sampler where each cluster has its own effects of the elements (the DDP).

A cluster has its atom, and a row of effects for each coordinate of the elements' base distribution.
That row is t L z, for standard normals z, the factor L of the atoms' covariance, and a spread t
that depends on the base's SDs and rho. Given the labels, all of these normals are the coefficients
of one linear model, and are drawn together. So are the arms' own coefficients, because what the
elements add on average is confounded with the effect of the arm that attends them.

Every step is reversible and does not depend on the order of the atoms, as `gibbs.py` requires.
"""

import functools
from collections.abc import Callable

import numpy as np

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws
from stanmm.inference.gibbs import BlockedGibbs
from stanmm.inference.scales import over_jeffreys, step_cholesky, step_sd
from stanmm.inference.weights import in_either_order
from stanmm.model.design import Design
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.proper_car import ProperCARBase
from stanmm.terms.by_cluster import ByCluster


def _ridge(H: Array, outcomes: Array) -> Array:
    """(I + H'H)^-1 H' outcomes, by the smaller of the two systems that give it."""
    if len(H) < H.shape[1]:
        return H.T @ np.linalg.solve(H @ H.T + np.eye(len(H)), outcomes)
    return np.linalg.solve(H.T @ H + np.eye(H.shape[1]), H.T @ outcomes)


def _mix(matrix: Array, z: Array) -> Array:
    """Each chain's matrix, applied along the columns of [chain, column, ...]."""
    return (matrix @ z.reshape(*z.shape[:2], -1)).reshape(z.shape)


class ByClusterGibbs(BlockedGibbs):
    """`z` is [chain, column, atom, coordinate], with the terms' coordinates end to end.

    `base` holds the terms' SDs and rho under Stan's names, each [chain, group]. `products` is each
    subject's Z'Z, with the subjects last.
    """

    draws_between = constants.BY_CLUSTER_DRAWS_BETWEEN

    def __init__(self, design: Design, pilot: Pilot) -> None:
        super().__init__(design, pilot)
        self.terms, self.attendees = design.by_cluster, design.by_cluster[0].attendees
        loads = [term.weights @ term.distribution.basis() for term in self.terms]
        ends = np.cumsum([0, *(len(term.graph) for term in self.terms)])
        self.spans = {term: slice(ends[n], ends[n + 1]) for n, term in enumerate(self.terms)}
        self.loads = np.hstack(loads)[self.attendees].T  # [coordinate, attendee]
        self.attended = np.flatnonzero(np.isin(design.trial.subject, self.attendees))  # rows
        self.row_loads = np.hstack(loads)[design.trial.subject[self.attended]]
        self.uses = np.repeat([term.uses for term in self.terms], np.diff(ends), axis=0).T[:, None]
        q = self.Z.shape[1]
        self.products = self.fixed_statistics[: q * q].reshape(q, q, -1)

    def sweeps_per_draw(self) -> int:
        return constants.BY_CLUSTER_SWEEPS

    def _begin(self, last: Draws) -> None:
        chains, atoms, q = last["atom"].shape
        rows = [last[f"{t.stem}_z"] @ t.axes(self.pilot).rotation.T for t in self.terms]
        self.z = np.concatenate([z.reshape(chains, atoms, -1, q) for z in rows], axis=2)
        self.z = np.ascontiguousarray(self.z.transpose(0, 3, 1, 2))
        names = [f"{t.stem}_{name}" for t in self.terms for name in ("sd", "rho")]
        self.base = {name: last[name].reshape(chains, -1) for name in names if name in last}
        super()._begin(last)

    def _steps(self, sweeps: int) -> list[Callable[[], None]]:
        return [self._sweep] * sweeps

    def _raw(self) -> Draws:
        raw = super()._raw()
        for term, span in self.spans.items():
            stem, base = term.stem, term.distribution
            z = self.z[..., span].reshape(*self.z.shape[:2], -1).swapaxes(1, 2)
            raw[f"{stem}_z"] = z @ term.axes(self.pilot).rotation
            sd = self.base[base.scale.sd]
            raw[base.scale.sd] = sd if base.scale.size else sd[:, 0]
            if isinstance(base, ProperCARBase):
                lower, upper = base.spectrum.prior.values
                raw[f"{stem}_rho_raw"] = (self.base[f"{stem}_rho"] - lower) / (upper - lower)
        return raw

    def _spread(self, term: ByCluster) -> Array:
        """[chain, coordinate]"""
        ones = np.ones((1, len(term.graph), 1))
        return term.distribution.coordinates(self.base, ones)[..., 0]

    def _spreads(self) -> Array:
        return np.hstack([self._spread(term) for term in self.terms])

    def _added(self, z: Array) -> Array:
        """[chain, column, atom, attendee]: what attendance adds to each atom."""
        effects = _mix(self.L, z) * (self.uses * self._spreads()[:, None, None])
        return (effects.reshape(-1, len(self.loads)) @ self.loads).reshape(*z.shape[:3], -1)

    def _log_joint(self) -> Array:
        added, own = self._added(self.z), self.attendees
        halfway = self.atoms.swapaxes(1, 2)[..., None] + added / 2
        slope = self.statistics[:, : len(self.products), None, own] - np.einsum(
            "rca,ncka->nrka", self.products[..., own], halfway
        )
        terms = super()._log_joint()
        terms[..., own] += (added * slope).sum(axis=1) / self.sigma[:, None, None] ** 2
        return terms

    def _effects(self, atoms: Array, z: Array) -> Array:
        """[chain, subject, column]: each subject's effects under the labels."""
        chain, own = np.arange(len(z))[:, None], self.attendees
        effects = atoms[chain, self.labels]
        effects[:, own] += self._added(z)[chain, :, self.labels[:, own], np.arange(len(own))]
        return effects

    def _squares(self) -> Array:
        """[chain]: the residual sum of squares under the labels."""
        effects = self._effects(self.atoms, self.z).swapaxes(1, 2)
        fitted = np.einsum("rcj,ncj->nrj", self.products, effects)
        scores = self.statistics[:, : len(self.products)]
        return self.squares + ((fitted - 2 * scores) * effects).sum(axis=(1, 2))

    def _sweep(self, with_arms: bool = True) -> None:
        member, q = self._draw_labels(), len(self.products)
        counts = self.fixed_statistics[q * q :] @ member.swapaxes(1, 2)
        self.occupied = counts.sum(axis=1) > 0
        exposure = member[..., self.attendees] @ self.loads.T**2
        steps: list[Callable[[], None]] = [
            self._draw_atoms,
            self._step_sigma,
            self._walk_factor,
            functools.partial(self._step_base_given, self._most_exposed(exposure)),
            self._trade_scales,
        ]
        in_either_order(steps, self.rng)
        chain, order = self._draw_weights(counts)
        self.z = np.ascontiguousarray(self.z[chain, :, order].swapaxes(1, 2))

    def _step_sigma(self) -> None:
        self.sigma = step_sd(self.part.sigma, self.sigma, self._squares(), len(self.Z), self.rng)

    def _draw_atoms(self) -> None:
        """Draw every cluster's normals and the arms' coefficients, given the labels.

        The penalised least squares fit to a perturbed prior mean and perturbed outcomes is a draw
        from the posterior. Perturbations that are correlated with the present normals and
        residuals make it over-relaxed.
        """
        rng, over, q = self.rng, constants.BY_CLUSTER_OVER_RELAXATION, len(self.products)
        subject, across = self.design.trial.subject, self.L.swapaxes(1, 2)
        kept = -over * self.occupied[..., None]
        fresh = np.sqrt(1 - kept**2)
        atoms = kept * self.atoms + fresh * rng.standard_normal(self.atoms.shape) @ across
        z = kept[:, None] * self.z + fresh[:, None] * rng.standard_normal(self.z.shape)
        effects = self._effects(atoms + over * self.atoms, z + over * self.z)
        residual = self.residual + self.held_centres @ self.centre_columns.T
        outcome = (1 + over) * residual - np.einsum("nrc,rc->nr", effects[:, subject], self.Z)
        # [chain, row, column]: the columns of an atom's normals, those of the arms, and the outcome
        arms = np.broadcast_to(self.arm_columns, (len(z), *self.arm_columns.shape))
        rows = np.dstack([self.Z @ self.L, arms, outcome]) / self.sigma[:, None, None]
        rows[..., -1] += np.sqrt(1 - over**2) * rng.standard_normal(outcome.shape)
        # The elements' normals are eliminated, then the atoms', and all are substituted back.
        gram, of_z = self._eliminate_elements(rows)
        of_atoms = np.linalg.solve(gram[..., :q, :q] + np.eye(q), gram[..., :q, q:])
        left = (gram[..., q:-1, q:] - gram[..., q:-1, :q] @ of_atoms).sum(axis=1)
        shift = np.linalg.solve(left[..., :-1], left[..., -1:])[:, None]
        unit = of_atoms[..., -1:] - of_atoms[..., :-1] @ shift
        change = of_z[..., -1:] - of_z[..., :q] @ unit - of_z[..., q:-1] @ shift
        self.atoms = atoms + unit[..., 0] @ across
        self.z = z + change.reshape(*atoms.shape, -1).swapaxes(1, 2)
        self.arm_shift = self.arm_shift + shift[:, 0, :, 0]
        self.residual = self.residual - shift[:, 0, :, 0] @ self.arm_columns.T
        self._summarise_subjects(self.held_centres)

    def _eliminate_elements(self, rows: Array) -> tuple[Array, Array]:
        """Regress the columns of `rows` on the elements' normals, in each cluster of each chain.

        Returns the cross-products that are left, and the coefficients, both [chain, atom, ...].
        """
        (chains, atoms, q), width = self.atoms.shape, rows.shape[2]
        gram = np.zeros((chains, atoms, width, width))
        fits = np.zeros((chains, atoms, q * len(self.loads), width))
        labels, spreads = self.labels[:, self.design.trial.subject], self._spreads()
        Z, H = self.Z[self.attended], np.empty((len(self.row_loads), q, len(self.loads)))
        for c, label in enumerate(labels):
            loads = self.row_loads * (spreads[c] / self.sigma[c])
            for term, span in self.spans.items():
                across = (Z * term.uses) @ self.L[c]
                np.multiply(across[..., None], loads[:, None, span], out=H[..., span])
            for k in np.flatnonzero(self.occupied[c]):
                own = rows[c, label == k]
                gram[c, k] = own.T @ own
                if len(inside := np.flatnonzero(label[self.attended] == k)):
                    features = H[inside].reshape(len(inside), -1)
                    own = rows[c, self.attended[inside]]
                    fits[c, k] = _ridge(features, own)
                    gram[c, k] -= own.T @ (features @ fits[c, k])
        return gram, fits

    def _most_exposed(self, exposure: Array) -> Array:
        """A random number of the rows that the clusters' members load on most."""
        ranked = np.sort(exposure.reshape(len(exposure), -1))[:, ::-1]
        count = (ranked > 0).sum(axis=1) * self.rng.random(len(ranked)) ** 2
        return exposure > ranked[np.arange(len(ranked)), count.astype(int), None, None]

    def _step_base_given(self, centred: Array) -> None:
        """Update L, the SDs and rho, with the effects of the `centred` rows held, and the standard
        normals of the others. `centred` is [chain, atom, coordinate].

        The proposal leaves the prior given the held effects as it is, so the likelihood alone
        decides on it. Centring suits the rows that the data pin down, and no others
        (Papaspiliopoulos, Roberts and Sköld 2007).
        """
        atoms, z, L, base, squares = self.atoms, self.z, self.L, self.base, self._squares()
        steps = [functools.partial(self._step_covariance, centred)]
        for term in self.terms:
            steps.append(functools.partial(self._step_spreads, term, centred))
        in_either_order(steps, self.rng)
        gain = (squares - self._squares()) / (2 * self.sigma**2)
        accept = gain > -self.rng.standard_exponential(len(gain))

        def chosen(new: Array, old: Array) -> Array:
            return np.where(accept, new.T, old.T).T

        self.atoms, self.z = chosen(self.atoms, atoms), chosen(self.z, z)
        self.base = {name: chosen(self.base[name], base[name]) for name in base}
        self._set_base(chosen(self.L, L))

    def _step_covariance(self, centred: Array) -> None:
        """Some atoms of empty clusters are held too, as in `BlockedGibbs._step_base`."""
        chains, atoms, q = self.atoms.shape
        spare = self.rng.random((chains, atoms)).argsort(axis=1) < q
        given = (self.occupied | spare)[..., None]
        rows = _mix(self.L, self.z * centred[:, None]).reshape(chains, q, -1)
        squares = (self.atoms * given).swapaxes(1, 2) @ self.atoms + rows @ rows.swapaxes(1, 2)
        count = given.sum(axis=1) + centred.sum(axis=(1, 2))[:, None]
        L = step_cholesky(self.clusters.scale, self.L, squares, count, self.rng)
        change = L @ np.linalg.inv(self.L)
        self.atoms = np.where(given, self.atoms, self.atoms @ change.swapaxes(1, 2))
        self.z = np.where(centred[:, None], _mix(np.linalg.solve(L, self.L), self.z), self.z)
        self._set_base(L)

    def _step_spreads(self, term: ByCluster, centred: Array) -> None:
        """One term's SDs and rho."""
        base, span, rng, before = term.distribution, self.spans[term], self.rng, self._spread(term)
        held, scale = centred[:, None, :, span], base.scale
        squares = (self.z[..., span] ** 2 * held).sum(axis=(1, 2)) * before**2
        count = held.sum(axis=(1, 2)) * len(self.products)
        to_groups = np.eye(len(scale.columns))[base.sd_index()]

        def sds() -> None:
            # An SD may have no centred row, so each also gets a few normals drawn for the purpose.
            sd, extra = self.base[scale.sd], constants.AUXILIARY_NORMALS
            own = (squares / self._spread(term) ** 2) @ to_groups + rng.chisquare(extra, sd.shape)
            new = step_sd(scale, sd, sd**2 * own, count @ to_groups + extra, rng)
            self.base = self.base | {scale.sd: new}

        def log_density() -> Array:
            spread = self._spread(term)
            return -(count * np.log(spread) + squares / spread**2 / 2) @ to_groups

        def rhos() -> None:
            # A random walk of a random step size, which wraps around the uniform prior's range.
            assert isinstance(base, ProperCARBase)
            name, (lower, upper) = f"{term.stem}_rho", base.spectrum.prior.values
            rho, now = self.base[name], log_density()
            step = (upper - lower) * rng.random(rho.shape) ** 2 * rng.standard_normal(rho.shape)
            self.base = self.base | {name: lower + (rho + step - lower) % (upper - lower)}
            accept = log_density() - now > -rng.standard_exponential(rho.shape)
            self.base[name] = np.where(accept, self.base[name], rho)

        in_either_order([sds, rhos] if isinstance(base, ProperCARBase) else [sds], rng)
        self.z = self.z.copy()
        self.z[..., span] *= np.where(held, (before / self._spread(term))[:, None, None], 1)

    def _factor_likelihood(self) -> tuple[Array, Array]:
        """The log likelihood is score'x - x'information x / 2 in the entries x of L, with the
        labels, the atoms and the standard normals held.
        """
        chain, own, q = np.arange(len(self.z))[:, None], self.attendees, len(self.products)
        labels, spreads = self.labels[:, own], self._spreads()
        slopes = np.zeros((*labels.shape, q, q))  # of an attendee's effect r, on entry (r, c) of L
        for term, span in self.spans.items():
            sums = (self.z[..., span] * spreads[:, None, None, span]) @ self.loads[span]
            slopes += term.uses[:, None] * sums[chain, :, labels, np.arange(len(own))][:, :, None]
        products = self.products[..., own].T
        score = self.statistics[:, :q, own].swapaxes(1, 2)
        score = score - (products * self.atoms[chain, labels][:, :, None]).sum(axis=3)
        flat = slopes.reshape(*labels.shape, -1)
        information = [
            slopes[:, :, r].swapaxes(1, 2) @ (flat * np.repeat(products[:, r], q, axis=1))
            for r in range(q)
        ]
        score = (slopes * score[..., None]).sum(axis=1).reshape(len(labels), -1)
        variance = self.sigma[:, None] ** 2
        return score / variance, np.hstack(information) / variance[..., None]

    def _walk_factor(self) -> None:
        """Random walks on L with every row non-centred, in one direction at a time, since the data
        inform some far more than others. Each rescales a column of L, or adds a later one to it.
        """
        (chains, _, q), scale, rng = self.atoms.shape, self.clusters.scale, self.rng
        (score, information), given = self._factor_likelihood(), self.occupied[..., None]
        held, count = (self.atoms * given).swapaxes(1, 2), self.occupied.sum(axis=1)
        # A density against Jeffreys' measure gains these powers of the diagonal under such steps.
        powers = (q - 1 - 2 * np.arange(q)) * scale.correlated - count[:, None]

        def log_density(L: Array) -> Array:
            x = L.reshape(chains, -1)
            found = (x * (score - (information @ x[..., None])[..., 0] / 2)).sum(axis=1)
            found += (powers * np.log(np.diagonal(L, axis1=1, axis2=2))).sum(axis=1)
            found -= ((np.linalg.inv(L) @ held) ** 2).sum(axis=(1, 2)) / 2
            return found + over_jeffreys(scale, L)

        L, now = self.L, log_density(self.L)
        cells = np.argwhere(np.tri(q) if scale.correlated else np.eye(q))
        for r, c in rng.permutation(cells):
            size = constants.FACTOR_STEP * rng.random((chains, 1))
            step = size * rng.standard_normal((chains, 1))
            offered = L.copy()
            offered[..., c] += L[..., r] * (np.expm1(step) if r == c else step)
            then = log_density(offered)
            accept = then - now > -rng.standard_exponential(chains)
            L, now = np.where(accept[:, None, None], offered, L), np.where(accept, then, now)
        change = L @ np.linalg.inv(self.L)
        self.atoms = np.where(given, self.atoms, self.atoms @ change.swapaxes(1, 2))
        self._set_base(L)

    def _trade_scales(self) -> None:
        """Multiply L by a factor, and divide the terms' SDs by it. No effect changes, so only the
        occupied atoms inform the factor. It is proposed from its posterior under Jeffreys' prior.
        """
        given, scale = self.occupied[..., None], self.clusters.scale
        squares = (self.atoms @ self.prior_precision[:, 0] * self.atoms * given).sum(axis=(1, 2))
        count = given.sum(axis=(1, 2)) * len(self.products)
        factor = np.sqrt(squares / self.rng.chisquare(count))[:, None]
        gain = over_jeffreys(scale, self.L * factor[..., None]) - over_jeffreys(scale, self.L)
        for own in (term.distribution.scale for term in self.terms):
            sd = self.base[own.sd]
            gain += (own.log_density(sd / factor) - own.log_density(sd)).sum(axis=1)
        factor[~(gain > -self.rng.standard_exponential(len(gain)))] = 1
        for own in (term.distribution.scale for term in self.terms):
            self.base = self.base | {own.sd: self.base[own.sd] / factor}
        self.atoms = np.where(given, self.atoms, self.atoms * factor[..., None])
        self._set_base(self.L * factor[..., None])
