"""Cells that can be read, but may not mean what they say."""

import pandas as pd

from stanmm.errors import InputError, listing
from stanmm.tables import censoring, codes, twins
from stanmm.tables.cells import Cells
from stanmm.tables.labels import NUMBER, as_label, as_toml


def question_twins(table: Cells, name: str, values: pd.Series, refuse: bool = True) -> None:
    """Ask about labels that differ only in punctuation, and warn of likely slips."""
    close = twins.punctuation_twins(values)
    for rare, usual in (twins.typing_twins(values) | close).items():
        if rare not in table.reading.recoded(name).values():
            problem = (
                f"{rare!r} looks like a misspelling of {usual!r}. Set recode = "
                f"{as_toml({name: {rare: usual}})} in [data], or recode it to itself if the "
                "two differ."
            )
            table.refuse(name, (values == rare) & (refuse and rare in close), problem)
            table.warn(
                f"{table.place(name, values.index[values == rare])}: {problem}",
                f"A label in column {name!r} looks like a misspelling of another.",
            )


def question_codes(table: Cells, name: str, values: pd.Series, clock: bool, ask: bool) -> None:
    found = codes.suspect_codes(values, table.value_labels.get(table.find(name), {}), clock)
    answered = table.reading.has_codes_for(name)
    if not found or answered and not table.reading.codes_for(name):
        return
    problem = (
        f"{listing(map(as_label, found))} looks like a code for missing. "
        f"Set {table.reading.with_codes(name, found)} in [data]"
    )
    if answered or not (ask or codes.usual_codes(values).any()):
        table.warn(
            f"{table.place(name)}: {problem} if it is one.",
            f"A value in column {name!r} looks like a code for missing, and is read as a number.",
        )
    else:
        real = table.reading.with_codes(name, [])
        table.refuse(name, values.isin(found), f"{problem}, or {real} if it is a real value.")


def question_blanked(table: Cells, name: str, values: pd.Series) -> None:
    """Cells that were read as missing, and may be real."""
    cells = table.frame[table.find(name)][values.isna()].dropna().map(as_label).astype(object)
    censoring.warn_if_read_as_missing(table, name, cells)
    given = table.missing_codes(table.find(name))
    none = cells[cells.map(str.casefold) == "none"]
    if len(none) and "none" not in given and values.min() >= 0:
        word = none.iloc[0]
        problem = (
            f"{word!r} could be zero or missing. Set recode = {as_toml({name: {word: '0'}})} "
            f"or {table.reading.with_codes(name, [word])} in [data]."
        )
        if (values == 0).sum() > 0.1 * values.count():
            raise InputError(f"{table.place(name, none.index)}: {problem}")
        table.warn(
            f"{table.place(name, none.index)}: read as missing, but {problem}",
            f"The word None in column {name!r} is read as missing, but could mean zero.",
        )
    for code in sorted(given & set(cells)) if isinstance(table.reading.missing, list) else ():
        if NUMBER.fullmatch(code) and values.min() < float(code) < values.max():
            table.warn(
                f"{table.place(name, cells.index[cells == code])}: {code} is read as missing, "
                "yet lies among the column's values. If it is real here, give codes by "
                f"column, as in missing = {{ other_column = [{code}] }}.",
                f"A code for missing lies among the values of column {name!r}, and may be real.",
            )
