"""Pooling by partition and by carrying, and the check that studies agree."""

import numpy as np
from scipy import special

from stanmm.common.arrays import Array
from stanmm.priors.carried import Belief
from stanmm.staged.stage import Stage, same_shape
from stanmm.terms.stages import Stages

CONFLICT_LEVEL = 0.01


def every_coefficient(stages: list[Stage]) -> list[str]:
    return list(dict.fromkeys(name for stage in stages for name in stage.coefficients))


def _averaged(stages: list[Stage], name: str) -> Array:
    """Over the studies that estimate it, draw by draw, weighted by their participants."""
    informing = [stage for stage in stages if name in stage.coefficients]
    draws = list(same_shape({stage.study: stage.own[name] for stage in informing}).values())
    sizes = np.array([stage.participants for stage in informing])
    return np.tensordot(sizes / sizes.sum(), draws, 1)


def partition(stages: list[Stage]) -> None:
    last = stages[-1]
    last.pooled = {name: _averaged(stages, name) for name in every_coefficient(stages)}
    last.studies = {s.study: {name: s.own[name] for name in s.coefficients} for s in stages}
    last.extra = {f"{name}[{s.study}]": s.own[name] for s in stages for name in s.scales}


def uncarried(stages: list[Stage], settings: Stages) -> set[str]:
    """The coefficients that each study has for itself under carry."""
    return {name for stage in stages for name in stage.levels if settings.intercepts == "own"}


def _matrix(stage: Stage, names: list[str]) -> Array:
    """[draw, name], with SDs on the log scale."""
    columns = (np.log(stage.own[n]) if n in stage.scales else stage.own[n] for n in names)
    return np.column_stack([column.ravel() for column in columns])


def belief_after(stage: Stage, discount: float = 1.0, with_scales: bool = True) -> Belief:
    """A normal with the posterior's mean and covariance; a discount divides its precision."""
    names = stage.coefficients + stage.scales * with_scales
    draws = _matrix(stage, names)
    return Belief(names, draws.mean(axis=0), np.atleast_2d(np.cov(draws.T)) / discount)


def multiply(stage: Stage, earlier: Belief, rng: np.random.Generator) -> None:
    """Combine a bootstrap with a carried prior, each weighted by its own precision.

    Putting the prior inside the bootstrap would weigh it against the quasi-likelihood,
    whose curvature is wrong, and would not resample it.
    """
    own, shape = belief_after(stage), stage.own[stage.coefficients[0]].shape
    names = list(dict.fromkeys(earlier.names + own.names))
    noise = rng.normal(size=(int(np.prod(shape)), len(earlier.names)))
    sources = [
        (earlier, earlier.mean + noise @ np.linalg.cholesky(earlier.covariance).T),
        (own, _matrix(stage, own.names)),
    ]
    precision, total = np.zeros((len(names),) * 2), np.zeros((len(noise), len(names)))
    for belief, draws in sources:
        index, inverse = [names.index(n) for n in belief.names], np.linalg.inv(belief.covariance)
        precision[np.ix_(index, index)] += inverse
        total[:, index] += draws @ inverse
    stage.studies = {stage.study: stage.own}
    stage.own = {
        n: v.reshape(shape) for n, v in zip(names, np.linalg.solve(precision, total.T), strict=True)
    }
    stage.coefficients = names


def carry(stages: list[Stage], settings: Stages) -> None:
    """What each study has for itself is averaged, as under partition."""
    last, apart = stages[-1], uncarried(stages, settings)
    last.pooled = {
        name: _averaged(stages, name) if name in apart else last.own[name]
        for name in every_coefficient(stages)
        if name in apart or name in last.own
    }
    last.extra = {name: last.own[name] for name in last.scales}
    if len(stages) == 1:
        last.studies = {last.study: last.pooled}
    elif own := [name for name in last.coefficients if name in apart]:
        last.studies.setdefault(last.study, {name: last.own[name] for name in own})


def conflicts(stages: list[Stage], settings: Stages) -> list[str]:
    """Cochran's Q on each coefficient's classical estimates."""
    found, mend = [], 'or use pooling = "hierarchical"'
    pooling = settings.pooling
    apart = uncarried(stages, settings) if pooling == "carry" else set()
    if pooling == "hierarchical":
        mend = "and the interval for a new study"
    for name in every_coefficient(stages):
        own = {s.study: s.classical[name] for s in stages if s.classical.get(name, [0, 0])[1] > 0}
        if len(own) < 2 or name in apart or (name.endswith("Intercept") and pooling != "carry"):
            continue
        estimate, error = np.array(list(own.values())).T
        cochran_q = (((estimate - np.average(estimate, weights=error**-2)) / error) ** 2).sum()
        if (p := special.chdtrc(len(own) - 1, cochran_q)) < CONFLICT_LEVEL:
            shown = ", ".join(f"{m:.3g} (SE {e:.2g}) in {study}" for study, (m, e) in own.items())
            found.append(
                f"The studies conflict on {name}: {shown}; p = {p:.2g} for a common value. One "
                f"pooled figure may mislead: report each study, {mend}."
            )
    return found
