"""Pooled treatment effects. Each is formed within its study first, and then pooled."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.errors import InputError, listing
from stanmm.estimand.definition import Key
from stanmm.model.specification import Specification
from stanmm.posterior import arviz_adapter
from stanmm.posterior.summary import effects_table
from stanmm.priors.distribution import parse
from stanmm.staged.hierarchical import BETWEEN_SHARE, given_priors
from stanmm.staged.stage import Contrast, Stage, same_shape
from stanmm.tables.labels import as_label
from stanmm.trial.visits import as_times

GRID = 2000
Sources = list[tuple[Stage, Contrast]]


def _sources(history: list[Stage], arms: Sequence[Any] | None) -> dict[Key, Sources]:
    """For each effect, the studies with a visit at its time; failing that, all that give it."""
    found: dict[Key, Sources] = {}
    wanted = {c.key[0] for stage in history for c in stage.contrasts if c.reported}
    if arms is not None:
        if isinstance(arms, str) or len(arms) != 2:
            raise InputError(f"arms = {arms!r} should name two arms.")
        if any(isinstance(side, list | tuple) for side in arms):
            raise InputError(
                "[stages] pools each pair of arms over the studies, so it cannot pool arms too. "
                "Name two arms, or ask one study's own fit, in `fits`."
            )
        wanted = {" - ".join(map(as_label, order)) for order in (arms, arms[::-1])}
    for stage in history:
        for contrast in stage.contrasts:
            if contrast.key[0] in wanted and (contrast.weights or contrast.rest is not None):
                if arms is not None and not contrast.key[0].startswith(f"{as_label(arms[0])} - "):
                    contrast = contrast.turned(" - ".join(map(as_label, arms)))
                found.setdefault(contrast.key, []).append((stage, contrast))
    if arms is not None and not found:
        raise InputError(f"No study compares the arms {arms!r}. Name two arms of one study.")
    order = [list(dict.fromkeys(key[i] for key in found)) for i in (0, 2)]
    return {
        key: [pair for pair in found[key] if pair[1].at_visit] or found[key]
        for key in sorted(found, key=lambda k: (order[1].index(k[2]), order[0].index(k[0]), k[1]))
    }


def _chosen(sources: dict[Key, Sources], times: Any, scale: Any) -> dict[Key, Sources]:
    """Some of the effects. A stage keeps no others, so that it needs no patient's data."""
    for place, name, asked in (
        (1, "times", None if times is None else as_times({}, times)),
        (2, "scale", None if scale is None else np.ravel(scale).tolist()),
    ):
        kept = list(dict.fromkeys(key[place] for key in sources))
        if lacking := [value for value in asked or () if value not in kept]:
            raise InputError(
                f"{name}: the studies' effects were pooled only for {listing(kept, 15)}, not for "
                f"{listing(lacking)}. Ask for those, or ask one study's own fit, in `fits`."
            )
        sources = {key: own for key, own in sources.items() if not asked or key[place] in asked}
    return sources


def _prior(model: Specification, contrast: Contrast) -> tuple[float, float]:
    """The mean and precision that priors on all of its coefficients imply; otherwise flat."""
    given, weights = given_priors(model, list(contrast.weights)), contrast.weights
    if not weights or set(given) != set(weights):
        return 0.0, 0.0
    variance = sum((weights[name] * sd) ** 2 for name, (_, sd) in given.items())
    return sum(weights[name] * mean for name, (mean, _) in given.items()), 1 / variance


def _common_mean(model: Specification, sources: Sources, own: list[Array]) -> tuple[Array, Array]:
    """Draws of the mean of normal study effects, and the studies' shares in it.

    This is a random-effects meta-analysis (Gelman et al. 2013, Bayesian Data Analysis, section
    5.4). The SD between studies is drawn from its posterior on a grid, and the mean is normal given
    that SD. Draws come in pairs of opposite noise, which steadies their average.
    """
    assert model.stages is not None
    key = sources[0][1].key
    estimate, variance = (np.array([f(draws) for draws in own]) for f in (np.mean, np.var))
    scale = BETWEEN_SHARE * float(np.mean([stage.units[f"scale:{key[2]}"] for stage, _ in sources]))
    if model.stages.heterogeneity:
        scale = parse("heterogeneity", model.stages.heterogeneity, ["half_normal"]).values[0]
    between = (np.arange(GRID) + 0.5) / GRID * max(5 * scale, 2 * np.ptp(estimate))
    centre, known = _prior(model, sources[0][1])
    weight = 1 / (variance + between[:, None] ** 2)
    precision = weight.sum(axis=1) + known
    mean = (weight @ estimate + known * centre) / precision
    misfit = (weight * (estimate - mean[:, None]) ** 2).sum(axis=1) + known * (centre - mean) ** 2
    grid_posterior = special.softmax(
        (np.log(weight).sum(axis=1) - np.log(precision) - misfit - (between / scale) ** 2) / 2
    )
    rng = np.random.default_rng([model.sampler.seed or 0, zlib.crc32(repr(key).encode())])
    at = rng.choice(GRID, (own[0].size + 1) // 2, p=grid_posterior)
    noise = rng.normal(size=len(at)) / np.sqrt(precision[at])
    draws = rng.permutation(np.concatenate([mean[at] + noise, mean[at] - noise]))
    return draws[: own[0].size].reshape(own[0].shape), grid_posterior @ (
        weight / weight.sum(1)[:, None]
    )


def pooled_effects(
    model: Specification,
    history: list[Stage],
    arms: Sequence[Any] | None,
    times: Any,
    scale: Any,
    threshold: float | None,
    hpd: bool,
) -> pd.DataFrame:
    assert model.stages is not None
    pooling, drawn, beside, fewest = model.stages.pooling, {}, {}, []
    for key, sources in _chosen(_sources(history, arms), times, scale).items():
        # Under carry the coefficients are common, so each study's contrast takes their last draws.
        latest = history[-1].pooled if pooling == "carry" else {}
        each = {stage.study: contrast.draws(stage.own | latest) for stage, contrast in sources}
        own = list(same_shape(each).values())
        share = np.array([stage.participants for stage, _ in sources], dtype=float)
        share /= share.sum()
        drawn[key] = np.tensordot(share, own, 1)
        direct, error = np.array([(c.direct, c.direct_se) for _, c in sources]).T
        if pooling == "hierarchical":
            drawn[key], share = _common_mean(model, sources, own)
        elif pooling == "carry" and (error > 0).all():
            share = error**-2 / (error**-2).sum()
        studies = ", ".join(stage.study for stage, _ in sources)
        # Studies that were added under other settings can have other estimands, so each is named.
        words = ", pooled with ".join(dict.fromkeys(c.words for _, c in sources if c.words))
        words += f"; {pooling} pooling of {studies}"
        beside[key] = (share @ direct, np.sqrt(share**2 @ error**2), words)
        fewest.append(min(arviz_adapter.ess(draws) for draws in own))
    return with_studies_mixing(effects_table(drawn, beside, hpd, threshold), fewest, model, history)


def with_studies_mixing(
    table: pd.DataFrame, ess: list[float], model: Specification, history: list[Stage]
) -> pd.DataFrame:
    """Pooling hides a study's bad chains, so no row may look better than they are."""
    worst = np.fmax.reduce([stage.r_hat for stage in history])
    r_hat = np.nan if model.options.bootstrap else np.fmax(table["r_hat"].astype(float), worst)
    return table.assign(r_hat=r_hat, ess_bulk=np.fmin(table["ess_bulk"].astype(float), ess))
