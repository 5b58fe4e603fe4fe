"""Predictions for known and new subjects, from the posterior or from the prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.common.arrays import Array, Draws, chunks
from stanmm.errors import InputError, choose, listing
from stanmm.families.family import Moments
from stanmm.likelihood.latent import choose_labels, effects_in
from stanmm.model.design import Design
from stanmm.posterior.new_elements import new_effects, rows_at_new_sessions, warn_of_new
from stanmm.tables import Table, read_table
from stanmm.terms.attendance_times import VisitClock
from stanmm.terms.elements import BoundElementTerm, Elements
from stanmm.terms.membership import Membership
from stanmm.terms.residual import Residuals


def own_effects(design: Design, eta: Draws, Z: Any, effect: Any, path: Any) -> Draws:
    """Add each row's subject effects and path, both [draw, row, column], to the predictors."""
    for part in design.parts:
        if design.effects and design.effects.enters(part):
            span = design.effects.columns.span(part)
            eta[part.name] += np.einsum("nq,dnq->dn", Z[:, span], effect[:, :, span])
        if design.paths and design.paths.enters(part):
            eta[part.name] += path[:, :, design.paths.column(part)]
    return eta


def draw_prior(design: Design, n: int, rng: np.random.Generator) -> Draws:
    """Everything but the subjects' own effects, drawn from the priors in NumPy."""
    draws: Draws = {}
    for component in design.components():
        draws |= component.draw_prior(draws, n, rng)
    return draws


class Predictor:
    """Predicts at `rows`. Draws without subject effects, as from the prior, get new ones.

    `attendance` maps a membership term's name to a table for the new subjects, and `source` is the
    table that `rows` were read from. By the stem of each term, `added` has the new subjects' rows'
    weights on fitted elements, and `unseen` each row's weights on new elements. `labels` and
    `effect` keep the clusters and subject effects that were drawn last. `shift` adds [row] to the
    predictors of some parts.
    """

    def __init__(
        self,
        design: Design,
        rows: pd.DataFrame,
        rng: np.random.Generator,
        attendance: Mapping[str, Any] | None = None,
        source: Table | None = None,
    ) -> None:
        if design.residuals and source:
            rows = design.residuals.with_new_weights(rows, source)
        self.design, self.rows, self.rng = design, rows, rng
        if (rows["_trials"] < 0).any():
            raise InputError(f"{design.trial.trials} is negative on a row to predict. Correct it.")
        self.known = len(design.trial.subjects)
        self.codes, self.first, self.subject = np.unique(
            rows["_subject"], return_index=True, return_inverse=True
        )
        self.ids = list(rows["_id"].iloc[self.first])
        self.arm = rows["_arm"].to_numpy()[self.first]
        self.new = self.codes >= self.known
        self.shared = design.predictors(rows)
        self.Z = design.effects.columns.on(rows) if design.effects else None
        self.unseen = rows_at_new_sessions(design, rows)
        self.added = self._new_attendance(attendance, source or design.trial.table)
        self.labels: Array | None = None
        self.effect: Array | None = None
        self.shift: dict[str, Array] = {}

    def _new_attendance(self, given: Any, visits: Table) -> dict[str, sparse.csr_array]:
        design, weights = self.design, dict[str, sparse.csr_array]()
        terms = {term.label: term for term in design.model.terms if isinstance(term, Membership)}
        if not isinstance(given, Mapping):
            if given is not None and len(terms) != 1:
                raise InputError("attendance should map each membership term's name to a table.")
            given = {} if given is None else dict.fromkeys(terms, given)
        if given and not self.new.any():
            raise InputError(
                "attendance is for new subjects, and these rows have none: a fitted subject keeps "
                "their own. To ask what other attendance would do, use a new id."
            )
        for name, source in given.items():
            choose("attendance", name, list(terms))
            table = read_table(source, design.model.layout.reading(), role="attendance")
            new = [label for label, is_new in zip(self.ids, self.new, strict=True) if is_new]
            term, clock = terms[name], VisitClock(design.trial, visits)
            rows = term.attendance(
                table, design.model.layout.subject, new, design.trial.subjects, clock
            )
            bound_terms = [b for b in design.terms_of(BoundElementTerm) if b.term_name == name]
            unknown = sorted(
                set(rows["element"]) - {e for b in bound_terms for e in b.graph.labels}
            )
            for bound in bound_terms if unknown else ():
                if not isinstance(bound, Elements):
                    raise InputError(
                        f"The fit has no {name} {listing(unknown)}. Under by_cluster, new subjects "
                        "can only attend elements that it knows."
                    )
                warn_of_new(bound, unknown)
                self.unseen[bound.stem] = term.on_rows(rows, self.rows, unknown)
            weights |= {b.stem: term.on_rows(rows, self.rows, b.graph.labels) for b in bound_terms}
        return weights

    def _effects(self, draws: Draws, n: int) -> Array:
        """[draw, subject of these rows, column]"""
        design, count = self.design, len(self.codes)
        assert design.effects is not None
        seen = np.minimum(self.codes, self.known - 1)
        if "subject_effect" in draws and not self.new.any():
            return draws["subject_effect"][:, seen]
        if design.clusters:
            log_weights = design.clusters.log_weights(draws)[:, self.arm]
            self.labels = choose_labels(log_weights, self.rng)[0]
            atoms = draws["cluster_effect"][:, None]
            for bound in design.by_cluster:
                weights = bound.weights[seen] * ~self.new[:, None]
                if bound.stem in self.added:
                    weights = weights + self.added[bound.stem][self.first]
                atoms = atoms + bound.of_subjects(draws, sparse.csr_array(weights))
            effect = effects_in(atoms, self.labels)
            effect = effect - design.clusters.centres(draws)[:, self.arm]
        else:
            unit = self.rng.normal(size=(n, count, len(design.effects.scale.columns)))
            effect = design.effects.scale.scaled(draws, unit)
        if "subject_effect" in draws:
            effect[:, ~self.new] = draws["subject_effect"][:, self.codes[~self.new]]
        return effect

    def _paths(self, draws: Draws, n: int) -> Array:
        """Each path at the rows' times: bridged between the known points, and free beyond."""
        paths, trial = self.design.paths, self.design.trial
        assert paths is not None
        time = self.rows["_time"].to_numpy()
        unit = self.rng.normal(size=(n, len(time), len(paths.parts)))
        noise, out = paths.scale.scaled(draws, unit), np.zeros(unit.shape)
        previous = -1
        for row in np.lexsort((time, self.subject)):
            code, now = self.codes[self.subject[row]], time[row]
            if code != previous:
                previous, value = code, np.zeros_like(out[:, 0])
                then = now if code >= self.known else trial.first_time[code]
                fitted = code < self.known and "path" in draws
                first, end = trial.starts[code : code + 2] if fitted else (0, 0)
            while first < end and trial.time[first] <= now:
                then, value, first = trial.time[first], draws["path"][:, first], first + 1
            if now > then:
                share = (now - then) / (trial.time[first] - then) if first < end else 0.0
                goal = draws["path"][:, first] if share else value
                value = (
                    value
                    + share * (goal - value)
                    + np.sqrt((now - then) * (1 - share)) * noise[:, row]
                )
                then = now
            out[:, row] = value
        return out

    def _add_for_new_elements(self, draws: Draws, eta: Draws) -> None:
        """Draw an effect for each new element, around the term's mean if it has one."""
        for bound in self.design.terms_of(Elements):
            if (weights := self.unseen.get(bound.stem)) is None:
                continue
            effects = new_effects(bound, draws, weights.shape[1], self.rng)
            for fixed in self.design.fixed:
                for mean, coefficient in fixed.mean_draws(draws):
                    if mean.bound is bound:
                        effects[:, :, mean.column] += coefficient[:, None]
            values = bound.columns.on(self.rows)
            for part in bound.parts:
                for c in np.flatnonzero(bound.columns.mask(part)):
                    eta[part.name] += values[:, c] * (weights @ effects[:, :, c].T).T

    def _add_for_new_subjects(self, draws: Draws, eta: Draws) -> None:
        design, rows = self.design, self.rows
        for bound in design.terms_of(Elements):
            for part in bound.parts if bound.stem in self.added else ():
                eta[part.name] += bound.linear_with(self.added[bound.stem], rows, part)(draws)
        for fixed in design.fixed:
            for mean, coefficient in fixed.mean_draws(draws):
                if (weights := self.added.get(mean.bound.stem)) is not None:
                    column = mean.bound.columns.on(rows)[:, mean.column]
                    eta[fixed.part.name] += np.outer(coefficient, weights.sum(axis=1) * column)
        if design.patterns and self.new.any():
            shares = np.log(draws["pattern_share"][:, self.arm])
            drawn = (choose_labels(shares, self.rng)[0] * self.new)[:, self.subject]
            for fixed in design.fixed:
                for pattern in range(1, len(design.patterns.labels)):
                    change = fixed.design(rows, pattern) - fixed.design(rows, 0)
                    eta[fixed.part.name] += (drawn == pattern) * (draws[fixed.stem] @ change.T)

    def _residuals(self, residuals: Residuals, draws: Draws) -> Array | None:
        """The trial's own residuals, where the draws have what they need."""
        design, trial = self.design, self.design.trial
        if design.effects and "subject_effect" not in draws:
            return None
        Z = design.effects.columns.values if design.effects else None
        effect = draws["subject_effect"][:, trial.subject] if design.effects else None
        return (
            residuals.part.y
            + design.beyond_limits(draws)
            - own_effects(design, design.predictors(trial.frame)(draws), Z, effect, None)[""]
        )

    def _chunk(self, draws: Draws, kind: str) -> Array:
        design, eta = self.design, self.shared(draws)
        eta |= {name: eta[name] + shift for name, shift in self.shift.items()}
        n = len(next(iter(eta.values())))
        self._add_for_new_subjects(draws, eta)
        self._add_for_new_elements(draws, eta)
        self.effect = self._effects(draws, n) if design.effects else None
        effect = None if self.effect is None else self.effect[:, self.subject]
        eta = own_effects(
            design, eta, self.Z, effect, self._paths(draws, n) if design.paths else None
        )
        if residuals := design.residuals:
            rng, fitted = self.rng if kind == "outcome" else None, self._residuals(residuals, draws)
            noise, variance = residuals.conditional(draws, self.rows, fitted, rng)
            return residuals.part.recorded_mean(eta[""] + noise, 0.0 if rng else variance)
        family, trials = design.family, self.rows["_trials"].to_numpy()
        if kind == "outcome":
            return family.simulate(eta, draws, trials, self.rng)
        none = np.zeros(1)
        moments = Moments(eta, dict.fromkeys(eta, none), none, [np.maximum(trials, 1e-300)])
        return family.means(moments, draws)[family.main] * trials

    def __call__(self, draws: Draws, kind: str = "outcome") -> Array:
        """[draw, row]: outcomes with their noise, or each row's expected value."""
        choose("kind", kind, ["outcome", "mean"])
        atoms = self.design.clusters.atoms if self.design.clusters else 0
        # Paths and residuals loop over the rows, so they are given longer chunks than usual.
        cells = max(len(self.rows) // 4 + 1, len(self.codes) * atoms)
        return np.concatenate([self._chunk(chunk, kind) for chunk in chunks(draws, cells)])


def thinned(draws: Draws, most: int) -> Draws:
    """Evenly spaced draws, at most `most` of them."""
    step = -(-len(next(iter(draws.values()))) // most)
    return {name: values[::step] for name, values in draws.items()}


def row_labels(rows: pd.DataFrame) -> pd.DataFrame:
    names = {"_id": "subject", "_arm_label": "arm", "_time": "time", "_y": "observed"}
    return rows[[name for name in names if name in rows]].rename(columns=names).rename_axis("row")


def as_draws_table(rows: pd.DataFrame, values: Array) -> pd.DataFrame:
    index = pd.MultiIndex.from_frame(row_labels(rows))
    return pd.DataFrame(values.T, index=index).rename_axis(columns="draw")


def prior_predictive(design: Design, n: int, seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), design.trial.frame
    values = Predictor(design, rows, rng)(draw_prior(design, n, rng))
    return as_draws_table(rows, design.trial.recorded(values))
