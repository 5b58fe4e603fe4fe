"""A fit's report as HTML, Word or LaTeX, and its tables and paragraphs one at a time."""

from stanmm.report.api import (
    attendance_table,
    baseline_table,
    effects_table,
    flow_table,
    methods_text,
    result_text,
    subgroups_table,
    visits_table,
    write,
)

__all__ = [
    "attendance_table",
    "baseline_table",
    "effects_table",
    "flow_table",
    "methods_text",
    "result_text",
    "subgroups_table",
    "visits_table",
    "write",
]
