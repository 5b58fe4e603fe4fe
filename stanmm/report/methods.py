"""A paragraph on the methods, with its references, for a paper."""

import re
from typing import Any

import numpy as np

from stanmm.errors import listing
from stanmm.estimand.dropout import dropout_table
from stanmm.estimand.words import estimand_lines
from stanmm.model.design import Design
from stanmm.posterior.posterior import Posterior
from stanmm.trial.trial import Trial

PRESETS = {
    "growcurves": "Savitsky and Paddock 2013",
    "paddock": "Paddock et al. 2011",
    "ghosh_albert": "Ghosh and Albert 2007",
    "huh": "Huh 2012",
}
DEFINING = ("An effect is", "Effects compare", "Subjects who lack", "The outcome is transformed")
REFERENCES = {
    "Barnard and Rubin 1999": "Barnard J, Rubin DB (1999). Small-sample degrees of freedom with "
    "multiple imputation. Biometrika 86, 948-955.",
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
    "Rubin 1987": "Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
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
        "Ghosh and Albert 2007": design.family.traits.zeros_apart and design.likelihood.integrated,
        "Ishwaran and James 2001": design.clusters,
        "Savitsky and Paddock 2013": "membership" in sections,
        "Besag et al. 1991": any(bound.has_graph for bound in design.elements),
        "Paddock et al. 2011": design.patterns
        or any(bound.has_graph and bound.by_visit for bound in design.elements),
    }
    return [name for name, applies in used.items() if applies]


def _subjects(trial: Trial) -> str:
    """How many gave outcomes in each arm, and how many had left by the last visit."""
    words = f"{len(trial.y):,} outcomes of {len(set(trial.subject)):,} subjects"
    if len(trial.arms) < 2 or trial.layout.arm_varies:
        return f"{words}."
    counts = np.bincount(trial.arm[np.unique(trial.subject)], minlength=len(trial.arms))
    words += (
        f" ({', '.join(f'{n:,} in {arm}' for arm, n in zip(trial.arms, counts, strict=True))})."
    )
    if trial.cross_sectional:
        return f"{words} Each visit had its own sample of people (repeated cross-sections)."
    visits = dropout_table(trial)
    if visits.empty or not visits["dropped out"].any():
        return words
    last = visits.drop_duplicates("arm", keep="last").set_index("arm").drop(columns="time")
    gone = (f"{row['dropped out']:,} of {row.sum():,} in {arm}" for arm, row in last.iterrows())
    return f"{words} By the last visit, {' and '.join(gone)} had dropped out."


def _kind(design: Design) -> str:
    if design.effects or design.elements or design.paths:
        return "mixed model"
    if design.residuals and design.residuals.correlated:
        return "mixed model for repeated measures (MMRM)"
    return "regression"


def _model(design: Design) -> str:
    words = dict.fromkeys(bound.words for bound in [*design.fixed, *design.terms])
    cited = f" ({'; '.join(sources)})" if (sources := _sources(design)) else ""
    options = design.model.options
    own = "weakly informative and scaled to the data"
    priors = own if options.priors == "default" else f"those of stanmm's preset {options.priors}"
    priors += f" ({PRESETS[options.priors]})" if options.priors in PRESETS else ""
    return (
        f"We modelled {design.trial.modelled} by a Bayesian {_kind(design)} of the "
        f"{design.family.name.replace('_', ' ')} family, with {'; '.join(words)}{cited}. Unless "
        f"the table of priors says otherwise, priors were {priors}."
    )


def _computation(fit: Posterior) -> str:
    tool = f"stanmm {fit.info['versions']['stanmm']}"
    if fit.model.options.bootstrap:
        count = fit.chains * fit._length
        return f"We drew {count:,} Bayesian bootstrap replicates (Rubin 1981) with {tool}."
    summary, diverged = fit.summary(), int(fit.statistics["diverging"].sum())
    engine = re.search(r"(CmdStan|stanli) [\d.]*\d", fit.info["engine"])
    sweeps = ", alternating with Gibbs sweeps over the clusters" * bool(fit.info.get("swept"))
    return (
        f"We sampled with {tool}, by Stan's no-U-turn sampler (Carpenter et al. 2017) in "
        f"{engine[0] if engine else 'Stan'}{sweeps}. There were {fit._chain_words()}, after "
        f"{fit.model.sampler.warmup} of warm-up. Over the parameters, R-hat was at most "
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
        sentences.append(f"{f'Study {study}' if study else 'The analysis'} had {_subjects(trial)}")
        sentences += [_model(one.design), _computation(one)]
        if one.info["edited"]:
            sentences.append("The Stan program was then edited, as shown in the report.")
    if not isinstance(fit, Posterior):
        studies = listing((stage.study for stage in fit.history), 30)
        sentences.append(
            f"The studies ({studies}) were added in turn (Huh 2012), with {fit.pooling} pooling."
        )
        if scales := list(dict.fromkeys(c.key[2] for s in fit.history for c in s.contrasts)):
            words = " and ".join(scale.replace("_", " ") for scale in scales)
            sentences.append(
                f"Effects were formed in each study, on the {words} scale, and pooled."
            )
    elif len(fit.design.trial.arms) > 1:
        lines = estimand_lines(fit.design)
        sentences += [line for line in lines if line.startswith(DEFINING)] + lines[-1:]
        if fit._tables.estimand.reference_based:
            sentences.append("The reference-based assumption follows Carpenter et al. 2013.")
        if fit._tables.estimand.rubin:
            sentences.append(
                f"There were {fit._tables.rubin.imputations.count:,} imputations (Rubin 1987), and "
                "effects have 95% confidence intervals on the degrees of freedom of Barnard and "
                "Rubin 1999."
            )
        if by := fit.model.reporting.by:
            sentences.append(f"Effects were also estimated and compared in subgroups by {by}.")
    medians = " (medians for ratios)" * any(p.ratio for f in fits.values() for p in f.design.parts)
    rest = "For the parameters we" if fit.model.reporting.variance == "rubin" else "We"
    sentences.append(f"{rest} report posterior means{medians} and central 95% credible intervals.")
    text = " ".join(sentences)
    return text, [reference for name, reference in REFERENCES.items() if name in text]
