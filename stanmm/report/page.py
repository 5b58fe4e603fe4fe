"""report.html: one page that needs nothing else."""

import base64
import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

import stanmm.plot as plot
from stanmm.errors import FitWarning
from stanmm.estimand.dropout import dropout_table
from stanmm.estimand.words import estimand_lines
from stanmm.model import describe
from stanmm.posterior.criteria import RELIABLE_K
from stanmm.posterior.posterior import Posterior
from stanmm.report.headings import worded_table
from stanmm.report.headline import headlines
from stanmm.report.methods import methods
from stanmm.report.without_data import (
    elements_name_subjects,
    shareable_model_file,
    shareable_warnings,
)
from stanmm.staged import hierarchical
from stanmm.stan.program import write_program

MOST_PLOTTED_GROUPS = 12
SHARES = (
    "Each arm's share of each cluster, in one partition of many. It tends to split off uncertain "
    "subjects, so read the number of clusters in the table of parameters."
)
MEAN_CHECK = (
    "Does the mean curve fit? About 1 point in 20 should lie outside its bar. More mean a wrong "
    "curve, or after baseline, dropout that depends on the outcome."
)


def _figure(title: str, make: Callable[[], Any]) -> dict[str, str]:
    """A plot as a PNG in a data address, or the reason that there is none."""
    try:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("default", "No installed font", FitWarning)
            make().save(buffer, format="png", dpi=110, verbose=False)
    except Exception as error:  # one plot must not cost the page
        warnings.warn(f"The plot '{title}' failed: {error}", FitWarning, stacklevel=2)
        return {"title": title, "error": str(error)}
    return {"title": title, "png": base64.b64encode(buffer.getvalue()).decode()}


def _figures(fit: Posterior, data: bool) -> list[dict[str, str]]:
    design, zeros_apart = fit.design, fit.design.family.traits.zeros_apart
    groups = sum(len(bound.graph.groups) for bound in design.terms if hasattr(bound, "graph"))
    mean_check = partial(plot.check, statistic="mean")
    wanted: dict[str, tuple[Any, Callable[..., Any]]] = {
        "The outcome over time, by arm": (not zeros_apart, plot.growth),
        "Both parts and the overall mean, by arm": (zeros_apart, plot.profiles),
        "Differences between arms": (len(design.trial.arms) > 1, plot.effects),
        "Effects of the elements": (0 < groups <= MOST_PLOTTED_GROUPS, plot.elements),
        "Number of clusters": (design.clusters, plot.clusters),
        MEAN_CHECK: (design.family.has_likelihood, mean_check),
        "Does the share of zeros fit?": (zeros_apart, plot.check),
    }
    # A mean at one time can be one person's.
    observed = () if data else (plot.growth, plot.check, mean_check)
    if not data and elements_name_subjects(design):
        del wanted["Effects of the elements"]
    shown = {title: make for title, (fits, make) in wanted.items() if fits and make not in observed}
    return [_figure(title, partial(make, fit)) for title, make in shown.items()]


def _subscripted(equation: str) -> list[tuple[str, str]]:
    """Runs of text, each with the subscript that follows it."""
    pairs = re.findall(r"([^_]+)(?:_(\{[^}]*\}|[a-z]+))?", equation)
    return [(text, subscript.strip("{}")) for text, subscript in pairs]


def _study(fit: Posterior, data: bool) -> dict[str, Any]:
    design = fit.design
    facts = describe.data_facts(design) + design.notes()
    counts = [fact for fact in facts if fact.startswith(("Rows:", "Subjects:", "Arms:"))]
    return {
        "facts": facts if data else [*counts, "This page was written without patients' data."],
        "words": describe.model_words(design),
        "equations": [_subscripted(line) for line in describe.equations(design)],
        "priors": fit.priors().to_frame(),
        "plain": write_program(design, plain=True),
        "code": fit.code,
        "info": fit.info,
        "chains": fit._chain_words(),
    }


def _single(fit: Posterior, data: bool) -> dict[str, Any]:
    tables = {"Mean gaps over windows": fit._windows(), "Parameters": fit.summary()}
    tables = {"Subjects by arm and visit": dropout_table(fit.design.trial)} | tables
    if data and fit.design.clusters:
        tables = {SHARES: fit.cluster_shares()} | tables
    if any(part.ratio for part in fit.design.parts):
        level = 0 if fit.model.reporting.windows else fit.model.reporting.threshold
        title = f"Fixed effects, their chances of passing {level:g}, and classical estimates"
        tables[title] = fit.coefficients(level)
    likely = fit.design.family.has_likelihood
    return {
        "studies": {"": _study(fit, data)},
        "tables": tables,
        "legends": {"Parameters": " ".join(fit._legend())},
        "estimand": estimand_lines(fit.design),
        "clustering": fit._tables.direct.clustering.words,
        "figures": _figures(fit, data),
        "loo": likely and fit.loo().attrs["method"],
        "parts": len(fit.design.parts) > 1 and fit.criteria(by_part=True),
    }


def _staged(fit: Any, data: bool) -> dict[str, Any]:
    tables = {
        "By study and by stage: mean (95% interval)": fit.table(),
        "Pooled": fit.summary(),
        "Priors of the pooling step": pd.Series(fit.history[-1].pooling_priors)
        .rename_axis("name")
        .to_frame("prior"),
        "Pooled, beside the classical estimates": fit.coefficients(),
    }
    return {
        "studies": {study: _study(own, data) for study, own in fit.fits.items()},
        "tables": tables,
        "figures": [_figure("By study and pooled", lambda: plot.forest(fit, classical=True))],
        "pooling": fit.pooling,
        "estimand": dict.fromkeys(
            line for own in fit.fits.values() for line in estimand_lines(own.design)
        ),
        "clustering": "; ".join(
            dict.fromkeys(own._tables.direct.clustering.words for own in fit.fits.values())
        ),
        "pooling_code": fit.pooling == "hierarchical" and hierarchical.program(),
    }


def report_html(fit: Any, data: bool) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["table"] = worded_table
    template = environment.from_string(
        resources.files(__package__).joinpath("report.html").read_text("utf-8")
    )
    criteria, effects = fit.criteria(), fit.effects()
    by_subject = criteria.index.str.startswith(("elpd", "pareto"))
    single = isinstance(fit, Posterior)
    scale = fit.design.family.main if single and not fit.model.reporting.responder else None
    others = fit._other_variance() if single else {}
    return template.render(
        **(_single(fit, data) if isinstance(fit, Posterior) else _staged(fit, data)),
        model=fit.model,
        with_data=data,
        model_file=repr(fit.model) if data else shareable_model_file(fit),
        warnings=fit.warnings if data else shareable_warnings(fit),
        effects=effects,
        methods=methods(fit),
        headlines=headlines(effects, fit.model.layout.time, scale, others.values()),
        other_effects=others,
        criteria=pd.DataFrame([criteria.iloc[by_subject.argsort(kind="stable")]]).dropna(axis=1),
        high_k=criteria.get("pareto_k_high", 0),
        checks=fit.checks().reset_index(),
        limits={"k": RELIABLE_K},
    )
