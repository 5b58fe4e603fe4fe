"""A paragraph on the methods, with its references, for a paper."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import listing
from stanmm.estimand.words import estimand_lines
from stanmm.model.design import Design
from stanmm.model.names import Names
from stanmm.posterior.posterior import Posterior
from stanmm.report.headline import worded
from stanmm.report.numbers import in_prose
from stanmm.report.references import REFERENCES
from stanmm.report.source import Source
from stanmm.report.subject_tables import flow_of
from stanmm.terms.fixed import Fixed

PRESETS = {
    "growcurves": "Savitsky and Paddock 2013",
    "paddock": "Paddock et al. 2011",
    "ghosh_albert": "Ghosh and Albert 2007",
    "huh": "Huh 2012",
}
DEFINING = ("An effect is", "Effects compare", "Subjects who lack", "The outcome is transformed")
FAMILIES = {
    "gaussian": "normal errors",
    "student_t": "Student t errors",
    "lognormal": "normal errors on the log scale",
    "bernoulli": "a Bernoulli likelihood and a logit link",
    "binomial": "a binomial likelihood and a logit link",
    "beta_binomial": "a beta-binomial likelihood and a logit link",
    "fractional": "a logit link for the mean alone",
    "poisson": "a Poisson likelihood and a log link",
    "negative_binomial": "a negative binomial likelihood and a log link",
    "ordinal": "cumulative logits (proportional odds)",
    "two_part": "two parts, for whether the outcome is positive and for the log of its amount",
}


def _sources(design: Design) -> list[str]:
    sections = {term.section for term in design.model.terms}
    used = {
        "Ghosh and Albert 2007": design.family.traits.zeros_apart and design.likelihood.integrated,
        "Ishwaran and James 2001": design.clusters,
        "Schmidli et al. 2014": design.historical,
        "Savitsky and Paddock 2013": "membership" in sections,
        "Besag et al. 1991": any(bound.has_graph for bound in design.elements),
        "Paddock et al. 2011": design.patterns
        or any(bound.has_graph and bound.by_visit for bound in design.elements),
    }
    return [name for name, applies in used.items() if applies]


def _subjects(source: Source, study: str) -> str:
    """The counts of the table of subjects, in its order."""
    design = source.studies[study].design
    flow = flow_of(source, design)
    groups = flow.groups

    def count(counts: Array) -> str:
        each = [f"{n:,} in {arm}" for n, arm in zip(counts[:-1], groups.names, strict=False)]
        return f"{counts[-1]:,}" + (f" ({in_prose(each)})" if each else "")

    whole = f"study {study}" if study else "the analysis"
    words = [f"The number of subjects in {whole} was {count(groups.sizes)}."]
    if flow.left_out:
        each = [f"{own[-1]:,} because {cause}" for cause, own in flow.left_out.items()]
        words.insert(0, f"Of {flow.assigned[-1]:,} subjects, we left out {in_prose(each)}.")
    if flow.measured[-1] < groups.sizes[-1]:
        words.append(f"Of these, {count(flow.measured)} had at least one outcome.")
    words.append(f"They gave {flow.outcomes[-1]:,} outcomes.")
    if design.trial.cross_sectional:
        words.append("Each visit had its own sample of people (repeated cross-sections).")
    if flow.lost is not None and flow.lost.any():
        each = [f"{n:,} of {size:,}" for n, size in zip(flow.lost, groups.sizes, strict=True)]
        by_arm = [f"{own} in {arm}" for own, arm in zip(each[:-1], groups.names, strict=False)]
        unseen = ", counting those with no outcome" * int(flow.measured[-1] < groups.sizes[-1])
        words.append(f"By the last visit, {in_prose(by_arm or each)} had dropped out{unseen}.")
    return " ".join(words)


def _kind(design: Design) -> str:
    if design.effects or design.elements or design.paths:
        return "mixed model"
    if design.residuals and design.residuals.correlated:
        return "mixed model for repeated measures (MMRM)"
    return "regression"


def _fixed_effects(names: Names, design: Design, bound: Fixed) -> str:
    trial, singles, products = design.trial, [], []
    for term in bound.formula.parsed:
        factors = [factor.expr for factor in term.factors if factor.expr not in ("0", "1")]
        words = [names.factor(factor) for factor in factors]
        if len(words) > 1:
            products.append(" \u00d7 ".join(words))
        elif words:
            kind = " (as categories)" * factors[0].startswith("C(")
            singles.append(
                words[0] + (" (linear)" if factors[0] in trial.aliases(trial.layout.time) else kind)
            )
    text = in_prose(singles or ["an intercept"])
    if products:
        text += f", with the interaction{'s' * (len(products) > 1)} {in_prose(products)}"
    part = f" of the {bound.part.name} part" if bound.part.name else ""
    return f"The fixed effects{part} were {text}."


def _term(names: Names, design: Design, bound: Any) -> str:
    """A term's own words, with labels for its columns."""
    words = bound.words.replace("subject effects on", "random effects of each subject on")
    words = words.replace("that are unstructured", "with unstructured correlations")
    labels = getattr(bound, "own", None) or getattr(getattr(bound, "columns", None), "labels", [])
    if labels:
        words = words.replace(
            f" on {', '.join(labels)}", f" on {in_prose(map(names.term, labels))}"
        )
    if element := getattr(getattr(bound, "term", None), "element", None):
        words = words.replace(f"effects of {element} ", f"effects of {names.column(element)} ")
    if len(bound.parts) < len(design.parts):
        words += f" (in the {listing(part.name for part in bound.parts)} part)"
    return words


def _model(names: Names, design: Design) -> str:
    options, family = design.model.options, design.family.name
    likelihood = FAMILIES.get(
        family, f"a {family.replace('_', ' ')} likelihood".replace("poisson", "Poisson")
    )
    words = [f"We modelled {names.averaged} by a Bayesian {_kind(design)} with {likelihood}."]
    words += [_fixed_effects(names, design, bound) for bound in design.fixed]
    if terms := list(dict.fromkeys(_term(names, design, bound) for bound in design.terms)):
        words.append(f"The model also had {'; and '.join(terms)}.")
    if sources := _sources(design):
        words.append(f"These methods follow {in_prose(sources)}.")
    if filled := [names.column(name) for name in design.trial.gaps.fills]:
        words.append(
            f"Subjects who lacked {in_prose(filled)} were kept, by the missing-indicator method."
        )
    own = "weakly informative and scaled to the data"
    priors = own if options.priors == "default" else f"those of stanmm's preset {options.priors}"
    priors += f" ({PRESETS[options.priors]})" if options.priors in PRESETS else ""
    words.append(f"Priors that we did not set ourselves were {priors}; the appendix lists all.")
    return " ".join(words)


def _computation(fits: list[Posterior]) -> str:
    """For several studies, the worst of their diagnostics."""

    def each(words: Iterable[str]) -> str:
        return " or ".join(dict.fromkeys(words))

    tool = f"stanmm {each(fit.info['versions']['stanmm'] for fit in fits)}"
    of_each = " for each study" * (len(fits) > 1)
    if fits[0].model.options.bootstrap:
        count = each(f"{fit.chains * fit._length:,}" for fit in fits)
        return f"We drew {count} Bayesian bootstrap replicates (Rubin 1981){of_each} with {tool}."
    summary = pd.concat(fit.summary() for fit in fits)
    diverged = sum(int(fit.statistics["diverging"].sum()) for fit in fits)
    engines = (re.search(r"(CmdStan|stanli) [\d.]*\d", fit.info["engine"]) for fit in fits)
    swept = any(fit.info.get("swept") for fit in fits)
    sweeps = ", alternating with Gibbs sweeps over the clusters" * swept
    return (
        f"We sampled with {tool}, by Stan's no-U-turn sampler (Carpenter et al. 2017) in "
        f"{each(engine[0] if engine else 'Stan' for engine in engines)}{sweeps}. There were "
        f"{each(fit._chain_words() for fit in fits)}{of_each}, after "
        f"{each(str(fit.model.sampler.warmup) for fit in fits)} of warm-up. Over the parameters, "
        f"R-hat was at most {summary['r_hat'].max():.3f} and the effective sample size at least "
        f"{summary['ess_bulk'].min():.0f} (Vehtari et al. 2021), "
        f"and {diverged or 'no'} transition{'s' * (diverged != 1)} diverged."
    )


def _by_study(texts: dict[str, str]) -> list[str]:
    """One text where the studies share it, and otherwise each under its study's name."""
    if len(set(texts.values())) < 2:
        return list(texts.values())[:1]
    return [f"In study {study}, {text[0].lower()}{text[1:]}" for study, text in texts.items()]


def methods(fit: Any) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    source = Source(fit)
    fits, names = source.studies, source.names
    sentences = ["The data were simulated."] * fit.model.options.simulated
    sentences += [_subjects(source, study) for study in fits]
    sentences += _by_study({study: _model(names, one.design) for study, one in fits.items()})
    if any(one.info["edited"] for one in fits.values()):
        sentences.append("The Stan program was then edited, as shown in the appendix.")
    if not isinstance(fit, Posterior):
        studies = listing((stage.study for stage in fit.history), 30)
        sentences += filter(None, (source.rescaled(stage.study) for stage in fit.history))
        sentences += dict.fromkeys(estimand_lines(one.design)[-1] for one in fits.values())
        sentences.append(
            f"The studies ({studies}) were added in turn (Huh 2012), with {fit.pooling} pooling."
        )
        if scales := list(dict.fromkeys(c.key[2] for s in fit.history for c in s.contrasts)):
            words = " and ".join(scale.replace("_", " ") for scale in scales)
            sentences.append(
                f"Effects were formed in each study, on the {words} scale, and pooled."
            )
    else:
        *lines, missing = estimand_lines(fit.design)
        defining = DEFINING[len(fit.design.trial.arms) < 2 :]
        sentences += [worded(source, line) for line in lines if line.startswith(defining)]
        sentences.append(worded(source, missing))
        if fit._tables.estimand.reference_based:
            sentences.append("The reference-based assumption follows Carpenter et al. 2013.")
        if fit._tables.estimand.rubin:
            sentences.append(
                f"There were {fit._tables.rubin.imputations.count:,} imputations (Rubin 1987), and "
                "effects have 95% confidence intervals on the degrees of freedom of Barnard and "
                "Rubin 1999."
            )
        if by := names.column(fit.model.reporting.by or ""):
            sentences.append(f"Effects were also estimated and compared in subgroups by {by}.")
    sentences += [_computation(list(fits.values()))] if fits else []
    ratios = any(part.ratio for one in fits.values() for part in one.design.parts)
    medians = " (medians for the coefficients' ratios)" * ratios
    rest = "For the parameters we" if fit.model.reporting.variance == "rubin" else "We"
    sentences.append(f"{rest} report posterior means{medians} and central 95% credible intervals.")
    text = " ".join(sentences)
    return text, [reference for name, reference in REFERENCES.items() if name in text]
