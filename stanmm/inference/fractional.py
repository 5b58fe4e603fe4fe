"""Runs the Bayesian bootstrap that stands in for Stan under the fractional family."""

from collections.abc import Callable

import numpy as np

from stanmm.common.arrays import Array
from stanmm.engines import Run
from stanmm.inference.bootstrap import Bootstrap, Penalty
from stanmm.inference.dropout import Dropout
from stanmm.model.design import Design
from stanmm.model.options import Sampler

LEAST_DF = 3


def _penalty(design: Design) -> Penalty:
    prior = design.fixed[0].prior
    df = [prior.chosen[j].values[0] if j in prior.heavy else np.inf for j in prior.proper]
    means, scales = (prior.values(prior.proper, position) for position in (-2, -1))
    return Penalty(prior.rows[prior.proper], np.array(df), means, scales)


def _weights(design: Design) -> tuple[Array, Callable[[Array], Array]]:
    """Each unit's arm, and how the units' weights reach the rows."""
    trial, options = design.trial, design.model.options
    known, person = np.unique(trial.subject, return_inverse=True)
    on_rows: Callable[[Array], Array] = lambda weights: weights[:, person]  # noqa: E731
    if options.corrected is not False and trial.schedule:
        table, covariates = trial.by_visit(trial.y)[known], trial.baseline_columns()[known]
        on_rows = Dropout(table, trial.arm[known], covariates)
    if options.weights != "row":
        return trial.arm[known], on_rows
    fixed = on_rows(np.ones((1, len(known))))
    return trial.arm[trial.subject], lambda weights: weights * fixed


def _degrees_of_freedom(arm: Array) -> float:
    """Welch's, for the comparison of arms that has the fewest."""
    sizes = np.maximum(np.bincount(arm), 2)
    pairs = [sizes[[0, a]] for a in range(1, len(sizes))] or [sizes]
    df = min((1 / n).sum() ** 2 / (1 / (n**2 * (n - 1))).sum() for n in pairs)
    return max(float(df), LEAST_DF)


def run_bootstrap(design: Design, sampler: Sampler) -> Run:
    arm, on_rows = _weights(design)
    bootstrap = Bootstrap(design.fixed[0].X, design.trial.y, _penalty(design), len(arm), on_rows)
    rng = np.random.default_rng(sampler.seed)
    modes = bootstrap.draw(sampler.chains * (sampler.draws or 0), rng)
    if design.model.options.corrected is not False:
        modes = bootstrap.corrected(modes, _degrees_of_freedom(arm), rng)
    return Run({"beta": modes.reshape(sampler.chains, -1, modes.shape[1])}, {})
