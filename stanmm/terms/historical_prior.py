"""Earlier control arms as a robust prior on the reference arm's marginal mean (Schmidli, Gsteiger,
Roychoudhury, O'Hagan, Spiegelhalter and Neuenschwander 2014).
"""

import functools
import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing
from stanmm.families.logistic import MIXTURE_SLOPES, MIXTURE_WEIGHTS
from stanmm.priors import meta_analytic
from stanmm.priors.component import Dims
from stanmm.priors.normal_mixture import NormalMixture
from stanmm.priors.presets import PRESETS
from stanmm.priors.scale import Scale, ScalePrior
from stanmm.priors.stated import LogPriors, StatedPrior
from stanmm.terms.base import BoundTerm
from stanmm.terms.columns import independent_columns
from stanmm.terms.fixed import Fixed
from stanmm.terms.historical import Historical
from stanmm.trial.visits import shown

CONTROL = re.compile("control|placebo|usual|sham", re.IGNORECASE)
WEIGHT = "weight_on_history"
LEAST_INFORMATION = 2  # subjects * p * (1 - p), for a count's log odds to be taken as normal
HEAVY_TAILS = ((0.75, 1), (0.2, 3), (0.04, 15), (0.01, 100))  # normals' weights and relative SDs
MOST_SD_RATIO = 2.5
LEAST_HETEROGENEITY = 1 / 20  # of the subjects' SD


class HistoricalPrior(BoundTerm):
    """The prior is on the mean of a normal outcome, or on the log odds of a probability.

    `times` are the visits that the summaries cover. A formula may have fewer free means than that,
    as a straight line has. The prior is then for the formula's curve through a new study's means,
    and is stated at the visits numbered `free`, which determine that curve.

    `spreads` are the terms of normal effects that a probability is averaged over.
    """

    template = "priors/historical.stan"
    stem = label = "historical"
    equation = ""
    curve = (MIXTURE_WEIGHTS, MIXTURE_SLOPES)

    def __init__(
        self, term: Historical, summaries: pd.DataFrame, fixed: Fixed, spreads: dict[str, Scale]
    ) -> None:
        self.term, self.rows, self.fixed, self.parts = term, summaries, fixed, [fixed.part]
        self.trial, self.binary, self.robust = fixed.trial, bool(term.events), term.robust
        self.spreads = spreads
        self.times, self.visit = np.unique(summaries["time"], return_inverse=True)
        self.labels = [shown(time, self.trial.visits) for time in self.times]
        self.study_count = summaries["study"].nunique()
        self.sds = np.ones(len(self.times)) if self.binary else self._pooled_sds()
        self.heterogeneity = Scale(
            self.stem,
            "between studies",
            ScalePrior(sd=term.heterogeneity),
            PRESETS["default"],
            self.stem,
            1.0 if self.binary else self.sds.mean() / 2,
        )
        drawn = self.heterogeneity.draw_prior({}, 400, np.random.default_rng(0))
        self.usual_tau = float(np.median(drawn[self.heterogeneity.sd]))
        self.free, self.projection = self._curve_through()
        self.studies = self._estimates()
        if not self.binary:
            self._question_units()
        if self.trial.layout.reference is None and not CONTROL.search(self.trial.arms[0]):
            self.trial.cautions.append(
                f"The historical controls are a prior for arm {self.trial.arms[0]!r}, only because "
                "it comes first. Name the control arm as reference in [data]."
            )
        self.words = (
            f"a meta-analytic predictive prior on the mean of {self.trial.arms[0]} from "
            f"{self.study_count} earlier control arm{'s' * (self.study_count > 1)}"
            + f", with a vague component of weight {self.robust:g}"
            * bool(self.robust)
        )

    @property
    def priors_set_in(self) -> str:
        return "[historical]"

    def _by_visit(self, values: pd.Series) -> Array:
        return np.bincount(self.visit, values)

    def _pooled_sds(self) -> Array:
        df = self.rows["subjects"] - 1
        return np.sqrt(self._by_visit(df * self.rows["sd"] ** 2) / self._by_visit(df))

    @functools.cached_property
    def _deviations(self) -> pd.DataFrame:
        """[subject, visit]: the trial's own outcomes, less their arm's mean at that visit."""
        trial = self.trial
        if trial.schedule is None:  # each subject's nearest outcome stands for the visit
            nearest = (
                (trial.frame["_time"] - time).abs().groupby(trial.subject).idxmin()
                for time in self.times
            )
            table = pd.DataFrame([trial.frame["_y"][rows].set_axis(rows.index) for rows in nearest])
            table = table.reset_index(drop=True).T
        else:
            shares = trial.by_visit(trial.y / self.fixed.part.trials)
            table = pd.DataFrame(shares[:, trial.schedule.visit_of(self.times)])
        return table - table.groupby(trial.arm[table.index]).transform("mean")

    @functools.cached_property
    def correlation(self) -> Array:
        """Between one subject's outcomes at the visits. Papers seldom give it, so it is the
        trial's own. Visits with no subjects in common are independent.
        """
        found = self._deviations.corr(min_periods=5).fillna(0).to_numpy(copy=True)
        np.fill_diagonal(found, 1)
        sizes, vectors = np.linalg.eigh(found)
        found = vectors * np.maximum(sizes, 0.02) @ vectors.T  # pairs of visits can disagree
        return found / np.sqrt(np.outer(np.diag(found), np.diag(found)))

    def _curve_through(self) -> tuple[list[int], Array]:
        """The free visits, and the matrix from any means to the formula's nearest curve."""
        trial = self.trial
        people = trial.frame.iloc[:: 1 + len(trial.y) // 200]
        means = np.array(
            [self.fixed.design(trial.at(people, np.full(len(people), t), 0)) for t in self.times]
        ).mean(axis=1)
        means = means / (np.abs(self.fixed.X).max(axis=0) + 1e-300)
        free = independent_columns(means.T)
        if not free:
            raise InputError(
                f"The formula fixes the mean of {trial.arms[0]} at the visits of [historical], so "
                "a prior cannot move it. Give the formula an intercept."
            )
        basis = np.linalg.qr(means @ means[free].T)[0]
        return free, basis @ basis.T

    def _estimates(self) -> list[meta_analytic.Estimates]:
        rows = self.rows.assign(visit=self.visit)
        if self.binary:
            events, subjects = rows["events"], rows["subjects"]
            # A study's own rate would give the most weight to those that lie nearest to a half.
            rate = (self._by_visit(events) + 0.5) / (self._by_visit(subjects) + 1)
            rows["mean"] = np.log((events + 0.5) / (subjects - events + 0.5))
            rows["sd"] = (rate * (1 - rate))[self.visit] ** -0.5
            sparse = subjects / rows["sd"] ** 2 < LEAST_INFORMATION
            if len(self.times) == 1:  # the estimates then only say where to integrate
                rows["sd"] = np.sqrt(subjects / (events + 0.5) / (1 - events / (subjects + 0.5)))
            elif sparse.any():
                raise InputError(
                    f"{self.term.file.place(None, rows.index[sparse])}: there are too few events, "
                    "or too few without one, for several visits to be combined. Remove the row, "
                    "or keep one visit, which is handled exactly."
                )
        found = []
        for _, own in rows.groupby("study", sort=False):
            visits, sd, count = (own[name].to_numpy() for name in ("visit", "sd", "subjects"))
            # Those at the smaller of two visits are taken to be among those at the larger.
            covariance = self.correlation[np.ix_(visits, visits)] * np.outer(sd, sd)
            covariance = covariance / np.maximum.outer(count, count)
            found.append(meta_analytic.Estimates(visits, own["mean"].to_numpy(), covariance))
        return found

    def _question_units(self) -> None:
        own, earlier = self._deviations.std().to_numpy(), self.sds
        if (apart := np.abs(np.log(own / earlier + 1e-300)) > np.log(MOST_SD_RATIO)).any():
            self.trial.cautions.append(
                f"The subjects' SD is {earlier[apart][0]:.3g} in the earlier studies and "
                f"{own[apart][0]:.3g} in this trial. Check that sd in [historical] is not a "
                f"standard error, and that the summaries are in the units of {self.trial.modelled}."
            )
        if self.usual_tau < LEAST_HETEROGENEITY * earlier.mean():
            self.trial.cautions.append(
                f"heterogeneity = {self.term.heterogeneity!r} is in the outcome's units, in which "
                f"the subjects' SD is {earlier.mean():.3g}. So it assumes that the studies hardly "
                "differ, and pools them almost fully. Leave it out for the usual prior."
            )

    @functools.cached_property
    def prediction(self) -> meta_analytic.Prediction:
        counts = self.rows[["events", "subjects"]].to_numpy() if self.binary else None
        return meta_analytic.predict(
            self.studies, self.heterogeneity.log_density, self.usual_tau, counts
        )

    @functools.cached_property
    def history(self) -> NormalMixture:
        """What the earlier studies predict of the formula's curve, at all of `times`."""
        return self.prediction.mixture.mapped(self.projection)

    @functools.cached_property
    def vague(self) -> NormalMixture:
        """A uniform probability, or what one patient at the predicted mean would say. That has
        heavy tails, since a normal one would pull the harder the further off it was.
        """
        if self.binary:
            weights, scales = np.array(MIXTURE_WEIGHTS), 1 / np.array(MIXTURE_SLOPES)
            mean, covariance = np.zeros(len(self.times)), self.correlation
        else:
            whole, (weights, scales) = self.history.as_one(), np.array(HEAVY_TAILS).T
            mean, covariance = whole.means[0], whole.covariances[0]
            covariance = covariance + self.correlation * np.outer(self.sds, self.sds)
        means = np.tile(mean, (len(weights), 1))
        return NormalMixture(weights, means, scales[:, None, None] ** 2 * covariance)

    @property
    def stated(self) -> dict[str, NormalMixture]:
        """The two parts of the prior as Stan has them: at the free visits."""
        at = np.eye(len(self.times))[self.free]
        parts = {"history": self.history, "vague": self.vague}
        return {name: part.mapped(at) for name, part in parts.items() if self.shares[name]}

    @property
    def shares(self) -> dict[str, float]:
        return {"history": 1 - self.robust, "vague": self.robust}

    def to_outcome(self, values: Any) -> Any:
        return special.expit(values) if self.binary else values

    def worth(self, visit: int, robust: bool = True) -> float:
        """How many control patients the prior at a visit is worth."""
        prior = self.history.mixed_with(self.vague, self.robust * robust)
        return prior.mapped(np.eye(len(self.times))[[visit]]).worth(
            lambda x: special.expit(x) * special.expit(-x) if self.binary else self.sds[visit] ** -2
        )

    def _log_parts(self, draws: Draws) -> Array:
        """[part, draw]: each part's log density, times its weight."""
        means = draws["reference_mean"]
        return np.array(
            [np.log(self.shares[n]) + part.log_density(means) for n, part in self.stated.items()]
        )

    def weight(self, draws: Draws) -> Array:
        """[draw]: the probability that the earlier studies apply, given that draw."""
        return special.softmax(self._log_parts(draws), axis=0)[0]

    def log_priors(self, draws: Draws) -> LogPriors:
        stated = StatedPrior("historical controls", "meta-analytic predictive", borrowed=True)
        return {stated: special.logsumexp(self._log_parts(draws), axis=0)}

    def data(self) -> dict[str, Any]:
        values: dict[str, Any] = {"historical_T": len(self.free), "historical_robust": self.robust}
        for name, part in self.stated.items():
            values |= {
                f"{name}_K": len(part.weights),
                f"{name}_weight": part.weights,
                f"{name}_mean": part.means,
                f"{name}_cholesky": np.linalg.cholesky(part.covariances),
            }
        return values

    def outputs(self) -> Dims:
        return {"reference_mean": ("historical_visit",)}

    def coords(self) -> dict[str, list[str]]:
        return {"historical_visit": [self.labels[visit] for visit in self.free]}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        return {WEIGHT: self.weight(draws)} if self.robust else {}

    def priors(self) -> dict[str, str]:
        name = f"{'log odds' if self.binary else 'mean'} of {self.trial.arms[0]}"
        words = f"meta-analytic predictive, with a vague component of weight {self.robust:g}"
        return {name: words, "sd[between studies]": self.heterogeneity.priors().popitem()[1]}

    def facts(self) -> list[str]:
        at = f" at {self.trial.layout.time} {listing(self.labels, 15)}" * bool(
            self.trial.layout.time
        )
        subjects = self.rows.groupby("study")["subjects"].max().sum()
        each = sorted({round(self.worth(visit)) for visit in range(len(self.times))})
        worth = " to ".join(map(str, dict.fromkeys([each[0], each[-1]])))
        return [
            f"Historical controls: {subjects:.0f} subjects in {self.study_count} "
            f"{'studies' if self.study_count > 1 else 'study'}{at}; the prior is worth {worth} "
            f"patients{' a visit' * (len(self.times) > 1)}"
        ]

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        raise InputError(
            "Outcomes cannot be drawn from the priors under [historical]. Remove it to see the "
            "other priors; `stanmm check` says what the historical prior is worth."
        )
