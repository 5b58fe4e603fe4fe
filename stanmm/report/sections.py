"""The body of a report, in the order of a trial's paper.

Each function in `BODY` takes the `Source` and returns a section, which is left out if it is empty.
"""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

import stanmm.plot as plot
from stanmm.diagnostics.check import NotMade
from stanmm.diagnostics.prior_sensitivity import PriorSensitivity
from stanmm.estimand.words import estimand_lines
from stanmm.plot._effects import draw_effects, draw_subgroups
from stanmm.posterior.summary import subgroup_column
from stanmm.report import effect_tables, subject_tables
from stanmm.report.baseline import baseline_table
from stanmm.report.document import Block, Figure, Items, Paragraph, Section
from stanmm.report.headline import headlines, worded
from stanmm.report.methods import methods
from stanmm.report.numbers import in_prose
from stanmm.report.parameter_tables import by_stage
from stanmm.report.source import Source
from stanmm.report.without_data import elements_name_subjects, shareable_warnings
from stanmm.trial.visits import shown

MOST_PLOTTED_GROUPS = 12
POOLING = {
    "partition": "Each study has coefficients of its own. The pooled value averages them, draw by "
    "draw, weighted by the participants of the studies that can estimate it.",
    "carry": "The posterior after each study, taken as multivariate normal, is the prior of the "
    "next.",
    "hierarchical": "Each study's coefficients are normal around common means, with an SD between "
    "studies. Each study enters through a normal approximation to its own posterior.",
}
OWN_LEVELS = " Each study keeps its own level, and its own course over time in the reference arm."


def result(source: Source) -> Section:
    leads, remarks = headlines(source, source.other_variance.values())
    texts = source.fit.warnings if source.data else shareable_warnings(source.fit)
    blocks: list[Block] = []
    if source.fit.model.options.simulated:
        blocks.append(Paragraph("These data are simulated. They describe no real people."))
    blocks += [Paragraph(text, "lead") for text in leads]
    blocks += [Paragraph(text) for text in remarks or ["The model compares no arms."]]
    blocks.append(Items("Read these warnings before using the results.", texts, "caution"))
    return Section("Result", blocks)


def subjects(source: Source) -> Section:
    makers = (
        subject_tables.flow_table,
        subject_tables.visits_table,
        subject_tables.attendance_table,
    )
    blocks: list[Block] = [make(source, study) for study in source.studies for make in makers]
    if absent := [s for s in getattr(source.fit, "history", ()) if not s.fit]:
        each = [f"{stage.study} ({stage.participants:,} participants)" for stage in absent]
        blocks.append(Paragraph(f"The saved fit has no data on the subjects of {in_prose(each)}."))
    return Section("Subjects", blocks)


def baseline(source: Source) -> Section:
    tables: list[Block] = [baseline_table(source, study) for study in source.studies]
    return Section("Baseline characteristics", tables)


def effects(source: Source) -> Section:
    lines = [line for fit in source.studies.values() for line in estimand_lines(fit.design)]
    lines = [worded(source, line) for line in dict.fromkeys(lines)]
    if not source.single:
        lines.append(
            "Each effect is formed within its study, on the scale of the linear predictor, and "
            "then pooled."
        )
    elif len(source.fit.design.trial.arms) < 2:
        lines = lines[-1:]
    scales = [scale for scale in source.scales if not scale.startswith("probability[")]
    blocks: list[Block] = [Paragraph(" ".join(lines))]
    blocks += [effect_tables.by_visit(source, scale) for scale in scales]
    if source.single and len(windows := source.fit._windows()):
        blocks.append(effect_tables.over_windows(source, windows))
    return Section("Effects", blocks)


def curves(source: Source) -> Section:
    if not source.single:
        return Section("", [])
    fit, names, blocks = source.fit, source.names, list[Block]()
    arms = in_prose(map(source.arm, fit.design.trial.arms)) if fit.model.layout.arm else "the trial"
    alt = f"Curves of {names.averaged} against {names.time} in {arms}, with 95% bands."
    if len(set(fit.design.trial.time)) < 2:
        pass  # one visit makes no curve
    elif fit.design.family.traits.zeros_apart:
        blocks.append(
            Figure("Both parts and the overall mean, by arm", alt, partial(plot.profiles, fit))
        )
    elif source.data:
        alt += " Points show the observed means."
        blocks.append(Figure("The outcome over time, by arm", alt, partial(plot.growth, fit)))
    else:  # an observed mean can be one person's
        blocks.append(
            Figure("Adjusted means, by arm", alt, partial(plot.profiles, fit, source.scales[0]))
        )
    # With subgroups, their forest plot takes this one's place.
    if len(fit.design.trial.arms) > 1 and len(source.overall) and not fit.model.reporting.by:
        alt = f"The effects on {names.averaged} of the tables above, as points with 95% intervals."
        make = partial(draw_effects, {"fit": fit}, {"fit": source.overall}, None)
        blocks.append(Figure("Differences between arms", alt, make))
    return Section("Curves", blocks)


def subgroups(source: Source) -> Section:
    if source.effects.empty or not (by := subgroup_column(source.effects)):
        return Section("", [])
    label, rows = source.names.column(by), source.last_of(source.effects)
    alt = f"A forest plot of the effect at each level of {label}. The next table has its numbers."
    figure = Figure(f"Effects by {label}", alt, partial(draw_subgroups, source.fit, rows))
    return Section("Subgroups", [figure, effect_tables.by_subgroup(source)])


def elements(source: Source) -> Section:
    terms = source.fit.design.elements if source.single else []
    if not 0 < sum(len(bound.graph.groups) for bound in terms) <= MOST_PLOTTED_GROUPS or (
        not source.data and elements_name_subjects(source.fit.design)
    ):
        return Section("", [])
    named = in_prose(dict.fromkeys(source.names.column(bound.term.element) for bound in terms))
    alt = f"The effect of each {named}, in order within its group, with 95% bands."
    figure = Figure(
        f"Effects of the elements: each {named}", alt, partial(plot.elements, source.fit)
    )
    return Section(f"Variation by {named}", [figure])


def clusters(source: Source) -> Section:
    if not (source.single and source.fit.design.clusters):
        return Section("", [])
    alt = "A bar chart of the posterior probability of each number of clusters."
    blocks: list[Block] = [Figure("Number of clusters", alt, partial(plot.clusters, source.fit))]
    blocks += [subject_tables.clusters_table(source, source.fit)] if source.data else []
    return Section("Clusters of subjects", blocks)


def pooling(source: Source) -> Section:
    if source.single:
        return Section("", [])
    fit = source.fit
    own_levels = fit.pooling == "carry" and fit.model.stages.intercepts == "own"
    alt = "A forest plot of each coefficient by study and pooled. The next table has its numbers."
    figure = Figure(
        "Coefficients by study and pooled", alt, partial(plot.forest, fit, classical=True)
    )
    text = Paragraph(POOLING[fit.pooling] + OWN_LEVELS * own_levels)
    return Section("The studies and their pooling", [text, figure, by_stage(source)])


def historical(source: Source) -> Section:
    if not source.borrows:
        return Section("", [])
    controls = source.fit.historical_controls()
    alt = "A forest plot of the control means, study by study. The next table has its numbers."
    blocks: list[Block] = [
        Paragraph(controls.attrs["summary"]),
        Figure("Earlier control arms, and this trial's", alt, partial(plot.historical, source.fit)),
        effect_tables.of_controls(source, controls),
    ]
    if source.alone is not None:
        blocks.append(effect_tables.with_and_without_borrowing(source, source.alone))
    return Section("Historical controls", blocks)


def _on_the_priors(source: Source) -> Iterator[Paragraph]:
    """The sentence of `prior_sensitivity`. Pooled effects have none."""
    if source.single and len(source.overall):
        with contextlib.suppress(NotMade):  # the checks give the reason
            text, clock = PriorSensitivity(source.fit).summary(), source.fit.model.layout.time
            for time in set(source.final["time"]):
                text = text.replace(f" at {clock} {shown(time)}", f" at {source.at(time)}")
            yield Paragraph(text)


def sensitivity(source: Source) -> Section:
    blocks: list[Block] = []
    for title, table in source.other_variance.items():
        blocks.append(effect_tables.other_variance(source, title, table))
    if assumptions := effect_tables.beside_mar(source):
        blocks.append(assumptions)
    if len(source.overall):
        words = (fit._tables.direct.clustering.words for fit in source.studies.values())
        blocks.append(effect_tables.beside_direct(source, "; ".join(dict.fromkeys(words))))
    return Section("Sensitivity analyses", [*_on_the_priors(source), *blocks])


def checks(source: Source) -> Section:
    fit, rows = source.fit, source.fit.checks().reset_index()
    rows["name"] = rows["check"] + ("" if source.single else " in study " + rows["study"])
    blocks: list[Block] = []
    for outcome, ending in (
        ("warned", "Their warnings are under the result."),
        ("passed", "They do not show that the model is right, so look at the plots too."),
    ):
        own = rows[rows["result"] == outcome]
        everywhere = (
            own.groupby("check")["check"].transform("size") == rows["check"].value_counts().max()
        )
        if named := list(dict.fromkeys(own["check"].where(everywhere, own["name"]))):
            blocks.append(Paragraph(f"Checks that {outcome}: {'; '.join(named)}. {ending}"))
    reasons = [
        f"{r.name}, because {r.reason}." for r in rows[rows["result"] == "not made"].itertuples()
    ]
    blocks.append(Items("Checks that could not be made:", reasons))
    if source.single and source.data and fit.design.family.has_likelihood:
        alt = "by arm and time, beside the range that holds 95% of the replicated trials."
        caption = (
            "Does the mean curve fit? About 1 point in 20 should lie outside its bar. If many do, "
            "the curve may be wrong. After baseline, dropout that depends on the outcome can also "
            "cause this"
        )
        if len(set(fit.design.trial.time)) < 2:
            caption = "Do the arms' means fit? About 1 point in 20 should lie outside its bar"
        blocks.append(
            Figure(caption, f"The observed means {alt}", partial(plot.check, fit, "mean"))
        )
        if fit.design.family.traits.zeros_apart:
            make = partial(plot.check, fit, "zeros")
            blocks.append(Figure("Does the share of zeros fit?", f"The share of zeros {alt}", make))
    return Section("Checks", blocks)


def for_a_paper(source: Source) -> Section:
    text, references = methods(source.fit)
    return Section("Methods, for a paper", [Paragraph(text), Items("", references, "aside")])


BODY: list[Callable[[Source], Section]] = [
    result,
    subjects,
    baseline,
    effects,
    curves,
    subgroups,
    elements,
    clusters,
    pooling,
    historical,
    sensitivity,
    checks,
    for_a_paper,
]
