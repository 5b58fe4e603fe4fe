"""Whether the draws can be trusted to describe the posterior."""

import numpy as np
import pandas as pd

from stanmm.common.arrays import Draws
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence
from stanmm.errors import listing
from stanmm.posterior import arviz_adapter
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import OF_CLUSTERS
from stanmm.priors.clusters import Clusters
from stanmm.trial.visits import shown

HIGHEST_R_HAT = 1.02
LOWEST_ESS = 200
HYPERPARAMETER_R_HAT = 1.05
MODES_R_HAT = 1.1
HEAVIEST_LAST_ATOM = 0.01
MOST_CUT_SHORT = 0.05
MOST_APART = 0.95


def hyperparameters(fit: Posterior) -> list[str]:
    """The rows of a DP's base measure, and `sd[tilt]`. They mix slowly and are seldom reported,
    so the chains need only agree on them roughly.
    """
    clusters = fit.design.clusters
    return fit._base_rows + (clusters.tilt.names() if clusters and clusters.tilt else [])


def rows_to_judge(fit: Posterior) -> pd.DataFrame:
    """The summary, less those hyperparameters on which the chains agree well enough."""
    table = fit.summary()
    return table[~table.index.isin(hyperparameters(fit)) | (table["r_hat"] > HYPERPARAMETER_R_HAT)]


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


def _mixing(evidence: Evidence) -> list[str]:
    effects, visits = evidence.reported, evidence.trial.visits
    names = [f"{r.contrast} at {shown(r.time, visits)} ({r.scale})" for r in effects.itertuples()]
    table = pd.concat([rows_to_judge(evidence.fit), effects.set_axis(names)])
    return mixing(table[["r_hat", "ess_bulk"]].astype(float))


def _transitions(evidence: Evidence) -> list[str]:
    design, statistics, found = evidence.design, evidence.fit.statistics, []
    if design.model.options.bootstrap:
        raise NotMade("the bootstrap runs no Markov chain")
    if "diverging" in statistics and (count := int(statistics["diverging"].sum())):
        found.append(
            f"{count} of {statistics['diverging'].size} transitions diverged, so the sampler may "
            "have missed part of the posterior. Raise target_accept towards 0.99, and see "
            "whether the results change."
        )
    deepest = evidence.fit.model.sampler.max_depth or 10
    if "tree_depth" in statistics and not design.clusters:
        share = np.mean(statistics["tree_depth"] >= deepest)
        if share > MOST_CUT_SHORT:
            found.append(
                f"{share:.0%} of trajectories were cut short at the greatest depth. That costs "
                "efficiency, not accuracy; raise max_depth if effective draws are few."
            )
    return found


def truncation(clusters: Clusters, draws: Draws) -> str:
    """How the atoms are too few, or nothing."""
    used = clusters.in_use(draws)
    last = np.exp(clusters.log_weights(draws)[:, :, -1]).mean(axis=0).max()
    if last <= HEAVIEST_LAST_ATOM and np.mean(used == clusters.atoms) <= 0.01:
        return ""
    return (
        f"the last of {clusters.atoms} atoms holds {last:.1%} of the weight, and up to "
        f"{used.max():.0f} are in use"
    )


def arms_apart(fit: Posterior) -> list[str]:
    """The arms that, nearly throughout some chain, share no cluster with any other.

    An arm's coefficients shift all of its clusters, so one of them could lie on another arm's and
    fit just as well. A chain that never finds this cannot move between the groupings.
    """
    labels, trial = fit.draws["cluster"], fit.design.trial
    used = np.zeros((len(labels), len(trial.arms), labels.max() + 1), bool)
    used[np.arange(len(labels))[:, None], trial.arm, labels] = True
    apart = ~(used & (used.sum(axis=1, keepdims=True) > 1)).any(axis=2)
    shares = fit.by_chain(apart).mean(axis=1).max(axis=0)
    return [arm for arm, share in zip(trial.arms, shares, strict=True) if share > MOST_APART]


def _clusters(evidence: Evidence) -> list[str]:
    design, draws, found = evidence.design, evidence.fit.draws, []
    assert design.clusters is not None
    if how := truncation(design.clusters, draws):
        found.append(f"The truncation binds: {how}. Raise atoms.")
    total = evidence.fit.by_chain(draws["log_likelihood"].sum(axis=1))
    if arviz_adapter.r_hat(total) > MODES_R_HAT:
        levels = listing(f"{level:.0f}" for level in total.mean(axis=1))
        found.append(
            f"The chains disagree about the clusters: their log likelihoods are {levels}. Some "
            "may be stuck in a poor grouping. Run more chains with a longer warmup, and do not "
            "report the partition yet."
        )
    if design.clusters.tilt and (apart := arms_apart(evidence.fit)):
        found.append(
            f"The chains may be stuck in a poor grouping: the subjects of {listing(apart)} share "
            "no cluster with another arm. Where clusters are far apart, one kind of responder can "
            "be counted once in each arm. Do not report the number of clusters or their shares "
            'by arm. weights = "shared" makes the arms use the same clusters, as a comparison.'
        )
    return found


def _method(evidence: Evidence) -> list[str]:
    options, info, found = evidence.design.model.options, evidence.fit.info, []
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


MIXING = Check(
    "convergence",
    f"every reported quantity has an R-hat of at most {HIGHEST_R_HAT} and at least {LOWEST_ESS} "
    "effective draws; a Dirichlet process's base measure and sd[tilt] need only an R-hat of at "
    f"most {HYPERPARAMETER_R_HAT}",
    _mixing,
)
TRANSITIONS = Check(
    "divergences",
    f"no transition diverged, and at most {MOST_CUT_SHORT:.0%} reached the greatest tree depth",
    _transitions,
)
CLUSTERS = Check(
    "clusters",
    f"the mixture's last component holds at most {HEAVIEST_LAST_ATOM:.0%} of the weight, the "
    f"log likelihood has an R-hat of at most {MODES_R_HAT}, and each arm shares a cluster with "
    f"another in at least {1 - MOST_APART:.0%} of each chain's draws",
    _clusters,
)
METHOD = Check(
    "method",
    "the fit ran to its end, on the program that stanmm wrote, by a method whose intervals hold",
    _method,
)
