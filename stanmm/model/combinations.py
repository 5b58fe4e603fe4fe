"""Combinations of family and terms that cannot work, refused before any data are read."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from stanmm.errors import InputError, Problems
from stanmm.families import families_with
from stanmm.formula.parsing import STATEFUL
from stanmm.model.options import Options
from stanmm.priors.dp import DP
from stanmm.priors.iid import IID
from stanmm.terms.base import Term
from stanmm.terms.element_term import ElementTerm
from stanmm.terms.stages import Stages


def refuse_impossible(options: Options, given: Sequence[Any]) -> None:
    problems = Problems()
    terms = [term for term in given if isinstance(term, Term)]
    by_section = {term.section: term for term in given}
    for section, count in Counter(term.section for term in given if not term.repeats).items():
        if count > 1:
            problems.add(f"A model has one [{section}]. Remove the others.")
    for label, count in Counter(t.label for t in terms if isinstance(t, ElementTerm)).items():
        if count > 1 or label in ("subject", "brownian", "spline"):
            problems.add(f'Two terms would be called {label!r}. Give each its own name = "...".')
    clustered = isinstance(getattr(by_section.get("subject_effects"), "prior", None), DP)
    for term in terms:
        with problems.gather():
            term.formulas()
        if getattr(term, "by_cluster", False) and not clustered:
            problems.add('by_cluster = true needs clusters: [subject_effects] with prior = "dp".')
        if term.part and term.part not in options.traits.part_names:
            problems.add(
                f"[{term.section}]: part needs {families_with('several_parts')}. Remove it."
            )
        if options.bootstrap and term.section != "historical":
            problems.add(
                f'family = "{options.family}" cannot take [{term.section}] under the Bayesian '
                "bootstrap, which fits a population-averaged model and allows for repeated rows by "
                'itself. Remove the term, or use family = "binomial" or method = "quasi".'
            )
    if "residual" in by_section:
        _refuse_with_residual(options, by_section, problems)
    if "historical" in by_section:
        _refuse_with_historical(options, given, by_section["historical"], problems)
    if "stages" in by_section:
        _refuse_in_stages(options, terms, by_section["stages"], problems)
    problems.raise_any()


def _has_intercept(term: Term) -> bool:
    try:
        return any("1" in map(str, formula.parsed) for formula in term.formulas())
    except InputError:  # it has been reported already
        return False


def _refuse_with_residual(options: Options, by_section: dict[str, Any], problems: Problems) -> None:
    if not options.traits.takes_residual:
        takers = families_with("takes_residual")
        problems.add(f"[residual] needs {takers}. Use [subject_effects] in its place.")
    elif by_section["residual"].weights and not options.traits.normal_errors:
        problems.add(
            f'family = "{options.family}" cannot take weights in [residual], since the outcome\'s '
            'mean would depend on its weight. Model its log under family = "gaussian".'
        )
    effects = by_section.get("subject_effects")
    toeplitz = by_section["residual"].correlation == "toeplitz"
    if toeplitz and effects and not isinstance(effects.prior, DP) and _has_intercept(effects):
        problems.add(
            'A random intercept cannot be told from correlation = "toeplitz", which already allows '
            "the same correlation at every lag. Remove [subject_effects], or start its formula "
            'with "0 +".'
        )
    if not getattr(by_section.get("brownian"), "shared", True):
        problems.add("[residual] and [brownian] both tie a subject's visits together. Keep one.")
    if getattr(by_section.get("stages"), "pooling", None) == "carry":
        problems.add(
            'pooling = "carry" cannot take [residual], whose visits belong to one study. Use '
            '"partition" or "hierarchical".'
        )


def _refuse_with_historical(
    options: Options, given: Sequence[Any], historical: Any, problems: Problems
) -> None:
    """The prior is on a marginal mean, which Stan must compute from the model's parameters."""
    summary = options.traits.published_as
    if not summary:
        problems.add(f"[historical] needs {families_with('published_as')}. Remove it.")
    elif not getattr(historical, summary):
        needed = "events" if summary == "events" else "mean and sd"
        problems.add(f'[historical] needs {needed} under family = "{options.family}".')
    if options.censored:
        problems.add(
            "[historical] cannot take a censored outcome: papers give means of the recorded "
            "values, and the model's are of the true ones. Remove one of the two."
        )
    for term in given:
        prior, lacking = getattr(term, "prior", None), ""
        if term.section in ("spline", "pattern_mixture", "stages") or getattr(
            term, "shared", False
        ):
            lacking = f"[{term.section}]"
        elif isinstance(prior, DP):
            lacking = f'prior = "dp" in [{term.section}]'
        elif summary == "events" and term.section == "brownian":
            lacking = "[brownian] for a binary outcome"
        elif summary == "events" and isinstance(term, ElementTerm) and not isinstance(prior, IID):
            lacking = f'a prior other than "iid" in [{term.section}] for a binary outcome'
        if lacking:
            problems.add(f"[historical] cannot be combined with {lacking}. Remove one of the two.")


def _refuse_in_stages(
    options: Options, terms: list[Term], stages: Stages, problems: Problems
) -> None:
    outcome, sides = options.formulas()
    if options.missing_covariates == "indicator":
        problems.add('[stages] cannot pool an indicator that only some studies need. Use "drop".')
    if options.censored and stages.common_range:
        problems.add(
            "[stages] cannot stretch a censored outcome to a common range, since its limits belong "
            "to one scale. Put the studies' outcomes on one scale yourself, and remove the ranges."
        )
    if options.traits.ordered_categories:
        problems.add(
            f'[stages] cannot pool family = "{options.family}", whose cutpoints belong to one '
            "study. Fit the studies together, with the study in the formula."
        )
    for formula in [outcome, *sides.values()]:
        for name in sorted(formula.functions & set(STATEFUL)):
            problems.add(
                f"[stages] cannot pool a formula with {name}(), whose columns depend on each "
                "study's data. Write the columns out, as in I(age - 40) or I(month**2)."
            )
    for term in terms:
        if term.section == "spline" or getattr(term, "shared", False):
            problems.add(
                f"[stages] cannot pool a curve from [{term.section}], which differs by study. "
                'Use time = "contrasts", or a polynomial in the formula.'
            )
        if term.section == "pattern_mixture" and stages.pooling == "carry":
            problems.add(
                'pooling = "carry" cannot take [pattern_mixture], whose patterns belong to one '
                'study. Use "partition" or "hierarchical".'
            )
