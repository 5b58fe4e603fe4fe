"""A paragraph on the methods, with its references, for a paper."""

from typing import Any

from stanmm.errors import listing
from stanmm.estimand.words import estimand_lines
from stanmm.model.design import Design
from stanmm.posterior.posterior import Posterior

DEFINING = ("An effect is", "Effects compare", "The outcome is transformed")
REFERENCES = {
    "Besag et al. 1991": "Besag J, York J, Molli\u00e9 A (1991). Bayesian image restoration, "
    "with two applications in spatial statistics. Annals of the Institute of Statistical "
    "Mathematics 43, 1-20.",
    "Carpenter et al. 2013": "Carpenter JR, Roger JH, Kenward MG (2013). Analysis of longitudinal "
    "trials with protocol deviation: a framework for relevant, accessible assumptions, and "
    "inference via multiple imputation. Journal of Biopharmaceutical Statistics 23, 1352-1371.",
    "Carpenter et al. 2017": "Carpenter B, Gelman A, Hoffman MD, et al. (2017). Stan: a "
    "probabilistic programming language. Journal of Statistical Software 76(1).",
    "Ghosh and Albert 2007": "Ghosh P, Albert PS (2007). Bayesian analysis for longitudinal "
    "semicontinuous data. Manuscript.",
    "Huh 2012": "Huh D (2012). Developing a Bayesian statistical approach to behavioral "
    "intervention trials. Dissertation, University of Washington.",
    "Ishwaran and James 2001": "Ishwaran H, James LF (2001). Gibbs sampling methods for "
    "stick-breaking priors. Journal of the American Statistical Association 96, 161-173.",
    "Paddock et al. 2011": "Paddock SM, Hunter SB, Watkins KE, McCaffrey DF (2011). Analysis of "
    "rolling group therapy data using conditionally autoregressive priors. Annals of Applied "
    "Statistics 5, 605-627.",
    "Rubin 1981": "Rubin DB (1981). The Bayesian bootstrap. Annals of Statistics 9, 130-134.",
    "Savitsky and Paddock 2013": "Savitsky TD, Paddock SM (2013). Bayesian nonparametric "
    "hierarchical modeling for multiple membership data in grouped attendance interventions. "
    "Annals of Applied Statistics 7, 1074-1094.",
    "Vehtari et al. 2021": "Vehtari A, Gelman A, Simpson D, Carpenter B, B\u00fcrkner P-C (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of "
    "MCMC. Bayesian Analysis 16, 667-718.",
}


def _sources(design: Design) -> list[str]:
    sections = {term.section for term in design.model.terms}
    used = {
        "Ghosh and Albert 2007": design.family.name == "two_part",
        "Ishwaran and James 2001": design.clusters,
        "Savitsky and Paddock 2013": "membership" in sections,
        "Besag et al. 1991": any(bound.has_graph for bound in design.elements),
        "Paddock et al. 2011": design.patterns
        or any(bound.has_graph and bound.by_visit for bound in design.elements),
    }
    return [name for name, applies in used.items() if applies]


def _model(design: Design) -> str:
    words = dict.fromkeys(bound.words for bound in [*design.fixed, *design.terms])
    cited = f" ({'; '.join(sources)})" if (sources := _sources(design)) else ""
    options = design.model.options
    own = "weakly informative and scaled to the data"
    priors = own if options.priors == "default" else f"those of stanmm's preset {options.priors}"
    return (
        f"We modelled {design.trial.modelled} by a Bayesian regression of the "
        f"{design.family.name.replace('_', ' ')} family, with {'; '.join(words)}{cited}. Unless "
        f"the table of priors says otherwise, priors were {priors}."
    )


def _computation(fit: Posterior) -> str:
    tool = f"stanmm {fit.info['versions']['stanmm']}"
    if fit.model.options.bootstrap:
        count = fit.chains * fit._length
        return f"We drew {count:,} Bayesian bootstrap replicates (Rubin 1981) with {tool}."
    summary, diverged = fit.summary(), int(fit.statistics["diverging"].sum())
    sweeps = ", alternating with Gibbs sweeps over the clusters" * bool(fit.info.get("swept"))
    return (
        f"We sampled with {tool}, by Stan's no-U-turn sampler (Carpenter et al. 2017){sweeps}, in "
        f"{fit._chain_words()}. Over the parameters, R-hat was at most "
        f"{summary['r_hat'].max():.3f} and the effective sample size at least "
        f"{summary['ess_bulk'].min():.0f} (Vehtari et al. 2021), "
        f"and {diverged or 'no'} transition{'s' * (diverged != 1)} diverged."
    )


def methods(fit: Any) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    fits: dict[str, Posterior] = {"": fit} if isinstance(fit, Posterior) else fit.fits
    sentences = ["The data were simulated."] * fit.model.options.simulated
    for study, one in fits.items():
        trial = one.design.trial
        sentences.append(
            f"{f'Study {study}' if study else 'The analysis'} had {len(trial.y):,} outcomes of "
            f"{len(set(trial.subject)):,} subjects."
        )
        sentences += [_model(one.design), _computation(one)]
        if one.info["edited"]:
            sentences.append("The Stan program was then edited, as shown in the report.")
    if not isinstance(fit, Posterior):
        studies = listing((stage.study for stage in fit.history), 30)
        sentences.append(
            f"The studies ({studies}) were added in turn (Huh 2012), with {fit.pooling} pooling."
        )
    elif len(fit.design.trial.arms) > 1:
        lines = estimand_lines(fit.design)
        sentences += [line for line in lines if line.startswith(DEFINING)] + lines[-1:]
        if fit.model.reporting.dropout != "mar":
            sentences.append("The reference-based assumption follows Carpenter et al. 2013.")
    text = " ".join([*sentences, "We report posterior means and central 95% intervals."])
    return text, [reference for name, reference in REFERENCES.items() if name in text]
