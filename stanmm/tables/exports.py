"""The habits of CDISC ADaM, REDCap and Qualtrics exports, and of attendance registers."""

import contextlib
import re
from collections.abc import Collection

import pandas as pd

from stanmm.errors import InputError, listing
from stanmm.tables.labels import as_label, as_toml
from stanmm.tables.table import Table

STACKING = ("paramcd", "param", "dtype", "redcap_repeat_instrument", "basetype", "anl01fl")
IMPUTED = re.compile(r"OCF|^(LOV|WC|BC|MI|ML|MCMC|ENDPOINT)$|IMPUT|PHANTOM", re.IGNORECASE)
NOT_KEPT, NO_VISIT = "keep", "no visit"  # why a subject has no row among the visits
PRESENT = {"x", "y", "yes", "present", "attended", "\u2713"}
ABSENT = {"n", "no", "absent"}
AWAY = {"absent", "missed", "dna", "no show", "no-show", "did not attend", "excused", "cancelled"}


def cells_of(table: Table, column: str) -> pd.Series:
    """A column as `keep` sees it, without counting it among those that the model uses."""
    named = table.value_labels.get(column, {})
    cells = table.frame.iloc[:, list(table.frame.columns).index(column)]
    spelled = {cell: named.get(as_label(cell), as_label(cell)) for cell in cells.dropna().unique()}
    return cells.map(spelled).astype(object).fillna("")


def drop_extra_headers(table: Table) -> None:
    """Qualtrics puts each question's text, and then its import id, below the header."""
    for count, (_, row) in enumerate(table.frame.head(2).iterrows(), start=1):
        if any(str(cell).startswith('{"ImportId"') for cell in row):
            rows = table.frame.index[:count]
            table.note(f"{table.place(None, rows)}: skipped as Qualtrics' extra headers.")
            table.frame = table.frame.iloc[count:]
            return


def warn_of_derived_rows(table: Table, chosen: Collection[str]) -> None:
    """ADaM marks imputed rows in DTYPE. `chosen` has the columns that `keep` names."""
    for column in table.frame.columns:
        if column.casefold() == "dtype" and "dtype" not in map(str.casefold, chosen):
            kinds = cells_of(table, column)
            if imputed := [kind for kind in kinds.unique() if IMPUTED.search(kind)]:
                others = [kind for kind in kinds.unique() if kind not in imputed]
                table.warn(
                    f"{table.place(column)}: {kinds.isin(imputed).sum()} rows are imputed "
                    f"({listing(imputed)}) and count as observed. To leave them out, set keep = "
                    f"{as_toml({column: others[0] if len(others) == 1 else others})} in [data].",
                    f"Column {column!r} marks {kinds.isin(imputed).sum()} rows as imputed, and "
                    "they count as observed.",
                )


def rows_to_keep(table: Table, visit: pd.DataFrame) -> dict[str, str]:
    """A `keep` that leaves one row at each visit, and most visits; empty if none is found."""
    keep: dict[str, str] = {}
    for name in STACKING:
        for column in (c for c in table.frame.columns if c.casefold() == name):
            cells = cells_of(table, column)[visit.index]
            twice = visit.duplicated().sum()
            if visit.assign(cell=cells).duplicated().sum() < twice:
                usual = {"dtype": "", "redcap_repeat_instrument": "", "anl01fl": "Y"}.get(name)
                keep[column] = str(usual if usual in set(cells) else cells.value_counts().index[0])
                visit = visit[cells == keep[column]]
    if keep or 4 * visit.duplicated().sum() < len(visit):
        return keep
    for column in (c for c in table.frame.columns if c not in table.used):
        cells = cells_of(table, column)[visit.index]
        few = cells.nunique() * len(visit.drop_duplicates()) <= 2 * len(visit)
        if few and not visit.assign(cell=cells).duplicated().any():
            return {column: cells.value_counts().index[0]}
    return {}


def carried(table: Table, name: str, values: pd.Series, rows: pd.DataFrame) -> pd.Series:
    """A column filled in once for each subject, by the first visit, on all the subject's rows."""
    if not {"_id", "_time"} <= set(rows.columns) or values.notna().all():
        return values
    subject, time, filled = rows["_id"], rows["_time"], values.notna()
    late = filled & (time > time.groupby(subject).transform("min"))
    if late.any() or filled.groupby(subject).sum().max() != 1:
        return values
    spread = values.groupby(subject).transform("first")
    if spread.notna().sum() > filled.sum():
        table.note(f"{name!r} is on each subject's first row alone, and was carried to the rest.")
    return spread


def refuse_absences(table: Table, chosen: Collection[str]) -> None:
    """A register lists those who stayed away too. `chosen` has the columns that are dealt with."""
    yes, no = PRESENT | {"1", "true", "p", "t"}, ABSENT | AWAY | {"0", "false", "a", "f", ""}
    for column in table.frame.columns:
        if column.casefold() in map(str.casefold, chosen):
            continue
        cells = cells_of(table, column)
        words = cells.str.casefold()
        seen = set(words)
        if seen & AWAY:
            away = words.isin(AWAY | ABSENT)
        elif not seen <= yes | no or not seen & yes or not seen & no:
            continue
        elif re.search(r"absen|missed|no.?show|^dna$|cancel|not.?attend", column, re.IGNORECASE):
            away = words.isin(yes)
        elif re.search(r"attend|presen|came|showed|^att$|^status$", column, re.IGNORECASE):
            away = words.isin(no)
        else:
            continue
        present = list(cells[~away].unique())
        if not present:
            continue
        table.refuse(
            column,
            away,
            "these look like absences, and each row "
            "counts as attendance. In [[membership]], list the values that mean present: "
            f"keep = {as_toml({column: present[0] if len(present) == 1 else present})}.",
        )


def count_left_out(
    visits: Table, cause: str, source: Table, who: Collection[str], subject: str, arm: str | None
) -> None:
    """Record how many subjects of `source` the visits lack, by arm. An unknown arm is ""."""
    ids = source.texts(subject, as_ids=True)
    arms = pd.Series("" if arm else "all", ids.index, dtype=object)
    with contextlib.suppress(InputError):  # a fault in that column is reported with the others
        arms = source.texts(arm, as_ids=True) if arm else arms
    counts = arms.groupby(ids).first()[list(who)].fillna("").value_counts()
    if visits.left_out is not None and len(counts):
        visits.left_out[cause] = {str(label): int(count) for label, count in counts.items()}


def count_lost_subjects(
    whole: Table, kept: Table, subject: str, arm: str | None, by_visit: bool
) -> None:
    """Say who has no row left. Choosing visits loses the earliest dropouts, which is a warning."""
    lost = set(whole.texts(subject, as_ids=True).dropna()) - set(kept.texts(subject, as_ids=True))
    count_left_out(kept, NOT_KEPT, whole, lost, subject, arm)
    said = f"keep leaves out {len(lost)} subjects altogether ({listing(sorted(lost))})."
    if lost and by_visit:
        mend = "To count them as dropouts, give each a row with an empty outcome."
        kept.warn(f"{said} {mend}", f"keep leaves out {len(lost)} subjects altogether. {mend}")
    elif lost:
        kept.note(said)
