"""Labels that are probably one label, typed in two ways."""

import difflib
import itertools
import re
import unicodedata
from collections.abc import Callable

import pandas as pd

MOST_LABELS = 200


def _bare(label: str) -> str:
    """Without accents, spaces and punctuation, except the signs and those inside numbers."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", label.casefold()))
    plain = re.sub(r"(?<=[^\W\d])-(?=\w)|(?<=\d)-(?=[^\W\d])", "", plain)
    return re.sub(r"(?<!\d)[ .,;:_]+(?!\d)|(?<=[^\W\d])[ _]+|[ .,;:_]+(?!\d)", "", plain)


def _twins(values: pd.Series, key: Callable[[str], str]) -> dict[str, str]:
    """From each rarer spelling to the commonest one that has the same key."""
    commonest: dict[str, str] = {}
    found = {
        str(label): commonest.setdefault(key(str(label)), str(label))
        for label in values.value_counts(sort=False)
        .sort_values(ascending=False, kind="stable")
        .index
    }
    return {label: usual for label, usual in found.items() if label != usual}


def case_twins(values: pd.Series) -> dict[str, str]:
    return _twins(values, str.casefold)


def punctuation_twins(values: pd.Series) -> dict[str, str]:
    return _twins(values, _bare)


def odd_ones(values: pd.Series, owners: pd.Series) -> pd.DataFrame:
    """The rows whose label, `own`, is not the `usual` one of their subject or session.

    Where two labels are equally common for an owner, the usual one is the commoner overall.
    """
    rows = pd.DataFrame({"owner": owners, "own": values}).dropna()
    rows = rows[rows.groupby("owner")["own"].transform("nunique") > 1]
    here = rows.groupby(["owner", "own"])["own"].transform("size")
    ranked = rows.assign(here=here, overall=rows["own"].map(values.value_counts()))
    ranked = ranked.sort_values(["here", "overall"], ascending=False, kind="stable")
    rows = rows.assign(usual=rows["owner"].map(ranked.groupby("owner")["own"].first()))
    return rows[rows["own"] != rows["usual"]]


def typing_twins(values: pd.Series) -> dict[str, str]:
    """From each rare label to a common one that is a slip of the keys away."""
    counts, found = values.value_counts().to_dict(), {}
    for usual, rare in itertools.combinations(counts if len(counts) <= MOST_LABELS else (), 2):
        words = [re.findall(r"[^\W\d_]{4,}", str(label).casefold()) for label in (usual, rare)]
        if (
            3 * counts[rare] <= counts[usual]
            and words[0] != words[1]
            and re.findall(r"\d+", str(usual)) == re.findall(r"\d+", str(rare))
            and difflib.SequenceMatcher(None, str(usual), str(rare)).ratio() > 0.82
        ):
            found[str(rare)] = str(usual)
    return found
