"""The public calls of `stanmm.report`."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from stanmm.common.files import replacing
from stanmm.errors import InputError, choose
from stanmm.posterior.summary import subgroup_column
from stanmm.report import baseline, effect_tables, headline, methods, subject_tables
from stanmm.report.document import Table
from stanmm.report.source import Source, restyled
from stanmm.storage.sharing import refuse_estimates_by_subject

Labels = Mapping[str, str] | None
SUFFIXES = (".html", ".docx", ".tex")


def format_of(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in SUFFIXES:
        raise InputError(
            f"The format of a report follows its ending, and {path.name!r} has none that is known. "
            "End it with .html, .docx or .tex."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file for the report.")
    return suffix


def write(
    fit: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    labels: Labels = None,
    better: str | None = None,
    digits: int | None = None,
    data: bool = True,
) -> None:
    """Write a fit's report, as `stanmm report` does. The fit is not changed.

    Parameters
    ----------
    fit : Fit or StagedFit
    path : str or path
        Its ending chooses the format: `.html`, `.docx` or `.tex`. Word needs the extra `word`.
        LaTeX's figures go in a folder beside the file, such as `report_figures`.
    title, better, digits : optional
        In place of the model's own settings of `[report]`.
    labels : dict, optional
        What to call some columns. The others keep their labels.
    data : bool, default True
        If False, the report leaves out whatever could describe one person.

    Raises
    ------
    InputError
        If the ending is unknown, or a label is for no column of the fit.

    Examples
    --------
    >>> sm.report.write(fit, "report.docx", labels={"AVAL": "Pain (mm)"}, better="lower")
    """
    from stanmm.report.contents import document_of  # the plotting stack is slow to load

    path, figures = Path(path), {}
    suffix = format_of(path)
    fit = restyled(fit, labels, title=title, better=better, digits=digits)
    if not data:
        refuse_estimates_by_subject(fit.model, [f.design for f in Source(fit).studies.values()])
    with replacing(path) as temporary:
        if suffix == ".docx":
            from stanmm.report.word import write_word

            write_word(document_of(fit, data), temporary)
        elif suffix == ".tex":
            from stanmm.report.latex import figure_folder, write_latex

            figures = write_latex(document_of(fit, data), temporary)
            # An earlier report's figures may show data that this one leaves out.
            for old in (path.parent / figure_folder(path)).glob("figure-[0-9]*.pdf"):
                old.unlink()
        else:
            from stanmm.report.page import report_html

            temporary.write_text(report_html(fit, data), encoding="utf-8")
        for name, image in figures.items():
            with replacing(path.parent / name) as file:
                file.write_bytes(image)


def _of_subjects(
    make: Callable[[Source, str], Table], fit: Any, study: str | None, labels: Labels, data: bool
) -> pd.DataFrame:
    source = Source(restyled(fit, labels), data)
    if source.single and study is not None:
        raise InputError("study is for a staged fit. Leave it out.")
    if not source.studies:
        raise InputError("This fit was saved without its subjects' data. Load one that has them.")
    if not source.single:
        choose("study", study, list(source.studies))
    return make(source, study or "").as_frame()


def flow_table(
    fit: Any, *, study: str | None = None, labels: Labels = None, data: bool = True
) -> pd.DataFrame:
    """Who was assigned, left out, seen and lost, by arm and by reason for leaving.

    Parameters
    ----------
    fit : Fit or StagedFit
    study : str, optional
        Which study of a staged fit.
    labels, data : optional
        As in `write`.

    Returns
    -------
    pandas.DataFrame
        The report's table, as text. Its `attrs` hold the `caption` and the `note`.

    Examples
    --------
    >>> print(sm.report.flow_table(fit).to_string(index=False))
    """
    return _of_subjects(subject_tables.flow_table, fit, study, labels, data)


def visits_table(fit: Any, *, study: str | None = None, labels: Labels = None) -> pd.DataFrame:
    """By planned visit and arm: who was seen, who missed it but came back, and who had left.

    Parameters
    ----------
    fit, study, labels
        As in `flow_table`.

    Returns
    -------
    pandas.DataFrame
        The report's table, as text. It is empty unless there are several planned visits.

    Examples
    --------
    >>> sm.report.visits_table(fit)
    """
    return _of_subjects(subject_tables.visits_table, fit, study, labels, True)


def attendance_table(
    fit: Any, *, study: str | None = None, labels: Labels = None, data: bool = True
) -> pd.DataFrame:
    """By arm, how many subjects attended any session of each `Membership` term, and how many.

    Parameters
    ----------
    fit, study, labels, data
        As in `flow_table`.

    Returns
    -------
    pandas.DataFrame
        The report's table, as text. It is empty if the model has no such term.

    Examples
    --------
    >>> sm.report.attendance_table(fit)
    """
    return _of_subjects(subject_tables.attendance_table, fit, study, labels, data)


def baseline_table(
    fit: Any, *, study: str | None = None, labels: Labels = None, data: bool = True
) -> pd.DataFrame:
    """The model's baseline covariates, and the outcome at a baseline visit, by arm.

    Parameters
    ----------
    fit, study, labels, data
        As in `flow_table`.

    Returns
    -------
    pandas.DataFrame
        The report's table, as text. Each subject counts once, with or without an outcome.

    Examples
    --------
    >>> sm.report.baseline_table(fit, labels={"age": "Age (years)"})
    """
    return _of_subjects(baseline.baseline_table, fit, study, labels, data)


def effects_table(
    fit: Any,
    *,
    labels: Labels = None,
    better: str | None = None,
    digits: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Each arm's adjusted mean and its effect at each visit, as "estimate (interval)".

    Parameters
    ----------
    fit : Fit or StagedFit
        A staged fit has pooled effects, and no means.
    labels, better, digits : optional
        As in `write`.
    **options
        Keywords of the fit's `effects`, such as `times`, `measure` and `dropout`. The table is on
        one `scale`, by default the outcome's own.

    Returns
    -------
    pandas.DataFrame
        The report's table, as text. Its `attrs` hold the `caption` and the `note`.

    Examples
    --------
    >>> sm.report.effects_table(fit, better="lower", digits=1).to_latex(index=False, escape=True)
    """
    source = _of_effects(fit, labels, better, digits, options)
    return effect_tables.by_visit(source, source.scales[0]).as_frame()


def _of_effects(
    fit: Any, labels: Labels, better: str | None, digits: int | None, options: dict[str, Any]
) -> Source:
    source = Source(restyled(fit, labels, better=better, digits=digits), **options)
    if source.effects.empty and not source.single:
        raise InputError("The studies compare no arms. Use the fit's table() of coefficients.")
    if options.get("scale") is not None and len(source.scales) > 1:
        raise InputError("A table or a sentence is on one scale. Ask for each in turn.")
    return source


def subgroups_table(
    fit: Any,
    *,
    labels: Labels = None,
    better: str | None = None,
    digits: int | None = None,
    data: bool = True,
    **options: Any,
) -> pd.DataFrame:
    """The effect at the last visit in each subgroup, and the interactions.

    Parameters
    ----------
    fit : Fit
    labels, better, digits, data : optional
        As in `write`.
    **options
        Keywords of `Fit.effects`, such as `by` and `times`.

    Returns
    -------
    pandas.DataFrame
        The report's table, as text. `stanmm.plot.subgroups` draws it.

    Examples
    --------
    >>> sm.report.subgroups_table(fit, by="sex")
    """
    source = _of_effects(fit, labels, better, digits, options)
    if source.effects.empty or not subgroup_column(source.effects):
        raise InputError("There are no effects by subgroup. Name a covariate with by.")
    source.data = data
    return effect_tables.by_subgroup(source).as_frame()


def result_text(
    fit: Any,
    *,
    labels: Labels = None,
    better: str | None = None,
    digits: int | None = None,
    **options: Any,
) -> str:
    """The sentences that open the report: each effect at the last visit, and which arm did better.

    Parameters
    ----------
    fit, labels, better, digits, **options
        As in `effects_table`.

    Returns
    -------
    str
        A line for each comparison, and then the estimand. It is empty if there are no effects.

    Examples
    --------
    >>> print(sm.report.result_text(fit, better="lower"))
    """
    source = _of_effects(fit, labels, better, digits, options)
    leads, remarks = headline.headlines(source, () if options else source.other_variance.values())
    return "\n".join(leads + remarks)


def methods_text(fit: Any, *, labels: Labels = None) -> str:
    """The report's paragraph on the methods, and then its references, one to a line.

    Parameters
    ----------
    fit : Fit or StagedFit
    labels : dict, optional
        As in `write`.

    Returns
    -------
    str

    Examples
    --------
    >>> print(sm.report.methods_text(fit))
    """
    text, references = methods.methods(restyled(fit, labels))
    return "\n".join([text, "", *references])
