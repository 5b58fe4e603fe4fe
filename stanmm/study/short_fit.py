"""A fit of a simulated trial that finds only whether the trial succeeded, and by how much."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from stanmm.api.model import Model
from stanmm.diagnostics.meaningless import refuse_meaningless
from stanmm.estimand.definition import Estimand
from stanmm.inference.fitting import fit_design
from stanmm.model.design import Design
from stanmm.posterior import arviz_adapter
from stanmm.study.replicate import Replicate

FEWEST_EFFECTIVE_DRAWS = 50
MOST_DIVERGENT = 0.05


def short_sampler(design: Design) -> dict[str, Any]:
    """One chain, long enough that its own error adds only a few percent to an effect's variance."""
    if design.clusters:  # its warm-up also finds the clusters, so that keeps its usual length
        return {"chains": 1, "draws": 400}
    return {"chains": 1, "warmup": 200 if design.elements else 120, "draws": 400}


@dataclass(frozen=True)
class Rule:
    """Success is a posterior `probability` that the effect is beyond `threshold`: above it if
    `sign` is 1, and below it if that is -1.
    """

    threshold: float
    sign: int
    probability: float

    def gain(self, effect: Any) -> Any:
        """How far an effect is on the good side of the threshold."""
        return self.sign * (effect - self.threshold)

    def __str__(self) -> str:
        side = ">" if self.sign > 0 else "<"
        return f"P(effect {side} {self.threshold:g}) > {self.probability:g}"


@dataclass(frozen=True)
class ShortFit:
    """It finds `bound`, the gain that the effect exceeds with the rule's probability. A trial
    succeeds if that is above zero.
    """

    estimand: Estimand
    rule: Rule

    def __call__(self, model: Model, trial: Any, sampler: dict[str, Any]) -> Replicate:
        with threadpool_limits(1):
            design = Design(model.replace(**sampler))
            refuse_meaningless(design)
            fit, rule = fit_design(design), self.rule
            rough = np.mean(fit.statistics["diverging"]) > MOST_DIVERGENT
            if self.estimand.rubin:
                (pooled,) = fit._tables.rubin.effects(self.estimand).values()
                mean, sd = pooled.value, pooled.error
                bound = rule.gain(mean) - special.stdtrit(pooled.df, rule.probability) * sd
            else:
                (draws,) = fit._tables.contrast_draws(self.estimand).values()
                mean, sd = draws.mean(), draws.std()
                # Of the usual definitions, this one has the right tail area on average.
                bound = np.quantile(rule.gain(draws), 1 - rule.probability, method="weibull")
                rough |= arviz_adapter.ess(draws) < FEWEST_EFFECTIVE_DRAWS
        ((name, truth),) = trial.truth.items()
        row = {"name": name, "truth": truth, "mean": float(mean), "sd": float(sd)}
        row |= {"bound": float(bound), "luck": rule.sign * trial._luck, "groups": trial.groups}
        row |= {"subjects": len(fit.design.trial.subjects), "warned": bool(rough)}
        return Replicate("", [row])
