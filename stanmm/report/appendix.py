"""What follows the body of a report: the details that few readers need."""

from collections.abc import Iterator

import pandas as pd

from stanmm.model import describe
from stanmm.posterior.criteria import RELIABLE_K
from stanmm.report import parameter_tables
from stanmm.report.document import Block, Code, Equation, Items, Paragraph, Section
from stanmm.report.effect_tables import by_visit
from stanmm.report.source import Source
from stanmm.report.subject_tables import of_study
from stanmm.report.without_data import shareable_model_file
from stanmm.staged import hierarchical


def _parameters(source: Source) -> Iterator[Block]:
    fit = source.fit
    yield parameter_tables.parameters(source)
    if source.single and (legend := fit._legend()):
        yield Paragraph(" ".join(legend), "aside")
    if not source.single or any(part.ratio for part in fit.design.parts):
        yield parameter_tables.coefficients(source)


def _criteria(source: Source) -> Iterator[Block]:
    fit, criteria = source.fit, source.fit.criteria()
    if criteria.isna().all():
        yield Paragraph("The fractional family has no likelihood, and so no criteria.")
        return
    yield parameter_tables.criteria(source)
    method = f"; method: {fit.loo().attrs['method']}" if source.single else ""
    yield Paragraph(
        "D-bar, \u2212LPML and both DICs are by observation, given any effects of the subject and, "
        "under correlated residuals, their earlier outcomes; lower is better. DIC is D-bar, the "
        "mean deviance, plus pD, the effective number of parameters. For the leave-one-out score, "
        f"elpd_loo, higher is better{method}."
        + " They are summed over the studies' fits."
        * (not source.single),
        "aside",
    )
    if (high := criteria.get("pareto_k_high", 0)) > 0:
        who = "1 subject has" if high == 1 else f"{high:.0f} subjects have"
        yield Paragraph(f"{who} a Pareto k above {RELIABLE_K}, so elpd_loo is unreliable for them.")


def _priors(source: Source) -> Iterator[Block]:
    for study, fit in source.studies.items():
        yield parameter_tables.priors(source, f"Priors{of_study(study)}", fit.priors())
    if not source.single and (given := source.fit.history[-1].pooling_priors):
        yield parameter_tables.priors(source, "Priors of the pooling step", pd.Series(given))


def _data(source: Source) -> Iterator[Block]:
    for study, fit in source.studies.items():
        facts = describe.data_facts(fit.design) + fit.design.notes()
        if not source.data:
            facts = [fact for fact in facts if fact.startswith(("Rows:", "Subjects:", "Arms:"))]
        yield Items(f"Study {study}" * bool(study), facts)
    if not source.data:
        yield Paragraph("This report was written without patients' data.")


def _model(source: Source) -> Iterator[Block]:
    for study, fit in source.studies.items():
        yield Items(f"Study {study}" * bool(study), describe.model_words(fit.design))
        yield Paragraph("For subject i at visit j:")
        yield from map(Equation, describe.equations(fit.design))


def _computation(source: Source) -> Iterator[Block]:
    for study, fit in source.studies.items():
        versions = ", ".join(f"{name} {version}" for name, version in fit.info["versions"].items())
        yield Paragraph(
            f"Study {study}: " * bool(study) + f"{fit.info['engine']}; {fit._chain_words()}; seed "
            f"{source.fit.model.sampler.seed}. Versions: {versions}."
        )
    rules = source.fit.checks().reset_index().drop_duplicates("check")
    asked = [f"{row.check.capitalize()}: {row.rule}." for row in rules.itertuples() if row.rule]
    yield Items("What each check asks:", asked)


def _programs(source: Source) -> Iterator[Section]:
    for k, (study, fit) in enumerate(source.studies.items(), start=1):
        edited, later = bool(fit.info["edited"]), k < len(source.studies)
        title = f"The model in Stan{of_study(study)}" + ", before the edit" * edited
        yield Section(title, [Code(fit._plain_code)], screen_only=later)
        title = f"The {'edited ' * edited}Stan program that ran{of_study(study)}"
        yield Section(title, [Code(fit.code)], screen_only=not edited)
    if not source.single and source.fit.pooling == "hierarchical":
        yield Section("The Stan program that pools the studies", [Code(hierarchical.program())])


def appendix(source: Source) -> list[Section]:
    fit = source.fit
    categories = [scale for scale in source.scales if scale.startswith("probability[")]
    model_file = repr(fit.model) if source.data else shareable_model_file(fit)
    keys = [f"{source.names.parameter(name)}: {name}" for name in fit.quantities]
    return [
        Section("Each category of the outcome", [by_visit(source, one) for one in categories]),
        Section("Parameters", list(_parameters(source))),
        Section("The parameters' names in summary.csv", [Items("", keys)], screen_only=True),
        Section("Criteria", list(_criteria(source))),
        Section("Priors", list(_priors(source))),
        Section("The data as they were read", list(_data(source))),
        Section("The model", list(_model(source))),
        Section("How it was computed and checked", list(_computation(source))),
        *_programs(source),
        Section("The model file", [Code(model_file)]),
    ]
