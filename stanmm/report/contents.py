"""From a fit to the description of its report."""

from typing import Any

from stanmm.report.appendix import appendix
from stanmm.report.document import Document
from stanmm.report.numbers import in_prose
from stanmm.report.sections import BODY
from stanmm.report.source import Source

MOST_ARMS_IN_A_TITLE = 3


def _title(source: Source) -> str:
    outcome = source.names.averaged
    if not source.single:
        count = len(source.fit.history)
        return f"{outcome} in {count} {'study' if count == 1 else 'studies'}"
    reference, *others = map(source.arm, source.fit.design.trial.arms)
    if not others:
        return outcome
    if len(others) >= MOST_ARMS_IN_A_TITLE or source.fit.model.reporting.arms:
        return f"{outcome}, by {source.names.arm}"
    return f"{outcome}: {in_prose(others)} compared with {reference}"


def document_of(fit: Any, data: bool) -> Document:
    source = Source(fit, data)
    title = source.settings.title or _title(source)
    title += " (simulated data)" * fit.model.options.simulated
    return Document(title, [make(source) for make in BODY], appendix(source), data)
