"""Runs the Bayesian bootstrap that stands in for Stan under the fractional family."""

from collections.abc import Callable

import numpy as np

from stanmm.common.arrays import Array
from stanmm.engines import Run
from stanmm.errors import InputError
from stanmm.inference.bootstrap import Bootstrap, Penalty
from stanmm.inference.dropout import DropoutWeights
from stanmm.inference.method import Method
from stanmm.inference.tuning import Tuning
from stanmm.model.design import Design
from stanmm.priors.coefficients import CoefficientPriors
from stanmm.stan.program import Program

LEAST_DF = 3  # with fewer degrees of freedom, the draws would have no variance


def _penalty(prior: CoefficientPriors) -> Penalty:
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
        on_rows = DropoutWeights(table, trial.arm[known], covariates)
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


class BayesianBootstrap(Method):
    """Its replicates are independent, so they need no warm-up and have no step size."""

    def __init__(self, program: Program, tuning: Tuning, progress: bool) -> None:
        if program.edited:
            raise InputError(
                'The bootstrap does not run Stan. To fit edited code set method = "quasi".'
            )
        super().__init__(program, tuning, progress)
        self.info = {"engine": "Bayesian bootstrap", "compile_seconds": 0.0}

    def sample(self, draws: int, step_factor: float = 1.0) -> Run:
        design, chains = self.program.design, self.tuning.sampler.chains
        (fixed,), (arm, on_rows) = design.fixed, _weights(design)
        bootstrap = Bootstrap(fixed.X, fixed.part.y, _penalty(fixed.prior), len(arm), on_rows)
        rng = np.random.default_rng(self.seed)
        modes = bootstrap.draw(chains * draws, rng)
        if design.model.options.corrected is not False:
            modes = bootstrap.corrected(modes, _degrees_of_freedom(arm), rng)
        return Run({fixed.stem: modes.reshape(chains, draws, -1)}, {})
