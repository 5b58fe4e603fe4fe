"""Labels that are probably one label, typed in two ways."""

import difflib
import itertools
import re
import unicodedata

import pandas as pd

MOST_LABELS = 200


def _bare(label: str) -> str:
    """Without accents, spaces and punctuation, except the signs and those inside numbers."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", label.casefold()))
    plain = re.sub(r"(?<=[^\W\d])-(?=\w)|(?<=\d)-(?=[^\W\d])", "", plain)
    return re.sub(r"(?<!\d)[ .,;:_]+(?!\d)|(?<=[^\W\d])[ _]+|[ .,;:_]+(?!\d)", "", plain)


def punctuation_twins(values: pd.Series) -> dict[str, str]:
    """From each rarer spelling to the commonest one."""
    commonest: dict[str, str] = {}
    found = {
        str(label): commonest.setdefault(_bare(str(label)), str(label))
        for label in values.value_counts().index
    }
    return {label: usual for label, usual in found.items() if label != usual}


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
