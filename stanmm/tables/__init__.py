"""One reader for visits, attendance and graphs, in whatever form they were kept."""

from stanmm.tables.options import Reading
from stanmm.tables.reader import read_table
from stanmm.tables.table import Table

__all__ = ["Reading", "Table", "read_table"]
