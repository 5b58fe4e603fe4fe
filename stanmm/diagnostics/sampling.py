"""What is wrong with a fit, in plain words, and what to do about it."""

from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.diagnostics.agreement import DISAGREES, disagreement, too_narrow, wrong_course
from stanmm.diagnostics.cautions import cautions
from stanmm.diagnostics.tails import tails, wrong_tail
from stanmm.errors import listing
from stanmm.model.design import Design
from stanmm.posterior import arviz_adapter
from stanmm.posterior.effects import EffectTables
from stanmm.posterior.summary import OF_CLUSTERS
from stanmm.priors.clusters import Clusters
from stanmm.trial.visits import shown, with_labels

HIGHEST_R_HAT = 1.02
LOWEST_ESS = 200
MODES_R_HAT = 1.1
HEAVIEST_LAST_ATOM = 0.01


def mixing(table: pd.DataFrame) -> list[str]:
    """Warnings from the r_hat and ess_bulk columns of a table indexed by name."""
    found = []
    slow = table[(table["r_hat"] > HIGHEST_R_HAT) | (table["ess_bulk"] < LOWEST_ESS)]
    if len(slow) and set(slow.index) <= OF_CLUSTERS:
        return [
            f"The clusters mix slowly: {listing(slow.index)} may have only "
            f"{slow['ess_bulk'].min():.0f} effective draws, with R-hat up to "
            f"{slow['r_hat'].max():.3f}. The effects and the rest of the summary have mixed, and "
            "can be used. To report the clusters, their number or their shares, raise draws."
        ]
    if len(apart := table["r_hat"][table["r_hat"] > HIGHEST_R_HAT].sort_values(ascending=False)):
        found.append(
            f"The chains do not agree on {listing(apart.index, 5)} (R-hat up to {apart.max():.3f}, "
            f"where {HIGHEST_R_HAT} is the limit). Do not report these yet: raise warmup and draws."
        )
    if len(few := table["ess_bulk"][table["ess_bulk"] < LOWEST_ESS].sort_values()):
        found.append(
            f"There are too few effective draws of {listing(few.index, 5)} (as few as "
            f"{few.min():.0f}, where {LOWEST_ESS} are needed), so their intervals are rough. "
            "Raise draws."
        )
    return found


def _sampler(design: Design, statistics: dict[str, Array]) -> list[str]:
    found = []
    if "diverging" in statistics and (count := int(statistics["diverging"].sum())):
        found.append(
            f"{count} of {statistics['diverging'].size} transitions diverged, so the sampler may "
            "have missed part of the posterior. Raise target_accept towards 0.99, and see "
            "whether the results change."
        )
    deepest = design.model.sampler.max_depth or 10
    if "tree_depth" in statistics and not design.clusters:
        share = np.mean(statistics["tree_depth"] >= deepest)
        if share > 0.05:
            found.append(
                f"{share:.0%} of trajectories were cut short at the greatest depth. That costs "
                "efficiency, not accuracy; raise max_depth if effective draws are few."
            )
    return found


def truncation(clusters: Clusters, draws: Draws) -> str:
    """How the atoms are too few, or nothing."""
    used = clusters.summaries(draws)["clusters"]
    last = np.exp(clusters.log_weights(draws)[:, :, -1]).mean(axis=0).max()
    if last <= HEAVIEST_LAST_ATOM and np.mean(used == clusters.atoms) <= 0.01:
        return ""
    return (
        f"the last of {clusters.atoms} atoms holds {last:.1%} of the weight, and up to "
        f"{used.max():.0f} are in use"
    )


def _clusters(design: Design, draws: Draws) -> list[str]:
    if design.clusters is None:
        return []
    found = []
    if how := truncation(design.clusters, draws):
        found.append(f"The truncation binds: {how}. Raise atoms.")
    total = draws["log_likelihood"].sum(axis=1).reshape(design.model.sampler.chains, -1)
    if arviz_adapter.r_hat(total) > MODES_R_HAT:
        levels = listing(f"{level:.0f}" for level in total.mean(axis=1))
        found.append(
            f"The chains disagree about the clusters: their log likelihoods are {levels}. Some "
            "may be stuck in a poor grouping. Run more chains with a longer warmup, and do not "
            "report the partition yet."
        )
    return found


def _method(design: Design, info: dict[str, Any]) -> list[str]:
    options, found = design.model.options, []
    if options.method == "quasi":
        found.append(
            "This is the posterior of a quasi-likelihood, whose intervals have the wrong width "
            "unless the outcome varies as a 0 or 1 would. The default bootstrap corrects that."
        )
    if options.bootstrap and options.coefficients:
        found.append(
            "The bootstrap does not resample the prior, so a tight prior gives intervals that are "
            "too narrow. To weigh an informative prior, use sensitivity() on a default fit."
        )
    found += filter(None, [info.get("fallback")])
    if info.get("unfinished"):
        found.append(
            "This fit is unfinished: it was interrupted while sampling. Fit the model again "
            "before you report it."
        )
    if info["edited"]:
        found.append(
            "The program was edited. Effects, predictions and criteria assume that the linear "
            "predictor, the likelihood and the distribution of each term's effects are still "
            "those that stanmm wrote. The priors listed are those before the edit."
        )
    return found


def remarks(design: Design, effects: pd.DataFrame, elements: str | None = None) -> list[str]:
    """What needs a look in a table of effects."""
    return (
        disagreement(design, effects, elements)
        + too_narrow(design, effects, elements)
        + tails(with_labels(design.trial.visits, effects))
    )


def diagnose(
    tables: EffectTables, summary: pd.DataFrame, statistics: dict[str, Array], info: dict[str, Any]
) -> list[str]:
    design = tables.design
    effects = tables.effects()
    visits = design.trial.visits
    names = [f"{r.contrast} at {shown(r.time, visits)} ({r.scale})" for r in effects.itertuples()]
    table = pd.concat([summary, effects.set_axis(names)])[["r_hat", "ess_bulk"]]
    found = (
        mixing(table.astype(float))
        + _sampler(design, statistics)
        + _clusters(design, tables.draws)
        + _method(design, info)
    )
    if len(effects) and effects[["mean", "sd"]].abs().max(axis=None) < 1e-12 * np.ptp(
        design.trial.y
    ):
        found.append("No term depends on the arm, so every effect is zero. Add it to the formula.")
    lacking = set(design.model.reporting.times or []) - set(tables.estimand.times)
    if lacking and not design.other_studies:
        found.append(f"The model has no effect at time {listing(sorted(lacking))}: left out.")
    found += remarks(design, effects)
    if len(effects) and not any(DISAGREES in text for text in found):
        times, drawn = list(tables.estimand.times), tables.margin_draws()
        found += wrong_course(tables.direct, times, drawn[design.family.main])
    return found + wrong_tail(design, tables.draws) + cautions(design)
