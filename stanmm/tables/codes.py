"""Numbers that are more likely to be codes for missing than measurements."""

import re

import pandas as pd

from stanmm.tables.labels import as_label

USUAL = (-9999.0, -999.0, -99.0, 999.0, 9999.0)
RUN = re.compile(r"-?(?:9+[5-9](?:\.9+)?|88+(?:\.8+)?|77+(?:\.7+)?|666+)")
TIME_RUN = re.compile(r"-?(?:99+|888+|777+)")
NO_ANSWER = re.compile(
    r"missing|refus|declined|unknown|do(n.?| no)t know|no (answer|response|data)|skipped|"
    r"not (applicable|available|answered|asked|assessed|done|known|recorded)|^(n/?a|dk)$",
    re.IGNORECASE,
)
SHORT_SCALE = 5
RARE = 0.25


def usual_codes(values: pd.Series) -> pd.Series:
    """The commonest codes, where they lie a whole range away from the other values."""
    coded = values.isin(USUAL)
    low, high = values[~coded].min(), values[~coded].max()
    apart = (values < 2 * low - high) | (values > 2 * high - low) | (values < 0) & (low >= 0)
    return coded & apart & bool(high > low)


def _runs(values: pd.Series, pattern: re.Pattern[str]) -> list[float]:
    """Runs of one digit that lie beyond a gap wider than the range of all that is inside it.

    Half of that gap is enough for a value that repeats.
    """
    distinct = sorted(values.unique())
    inner = [value for value in distinct if not pattern.fullmatch(as_label(value))]
    if len(inner) < 2:
        return []
    found = []
    for sign in (1, -1):
        far, edge = sorted((sign * inner[0], sign * inner[-1]))
        middle = sign * values[values.between(inner[0], inner[-1])].median()
        # A long tail, as of costs, throws up lone values at several times the next.
        long_tail = edge - middle > 3 * (middle - far) and len(inner) > SHORT_SCALE + 1
        for value in sorted(sign * v for v in distinct if sign * v > edge):
            lone = (values == sign * value).sum() == 1
            heaped = not (lone or long_tail) and len(inner) > 2 * SHORT_SCALE
            if value - edge > (edge - far) * (9 if long_tail and lone else 0.5 if heaped else 1):
                found.append(sign * value)
            else:
                edge = value
    return found


def _off_a_short_scale(values: pd.Series) -> list[float]:
    """A 9, perhaps with 8 and 7, beside a rating that stops well short of them."""
    coded, rest = values[values.isin((7, 8, 9))], values[~values.isin((7, 8, 9))]
    rating = rest.isin(range(SHORT_SCALE + 1)).all() and rest.nunique() > 1
    if not rating or not (coded == 9).any() or len(coded) > RARE * len(values):
        return []
    counts = rest.value_counts()
    thins_out = rest.min() == 0 and counts[rest.max()] < counts.max() / 4  # as counts do
    if thins_out and len(coded) <= counts[rest.max()] + 1:
        return []
    return list(coded.unique()) if 9 - rest.max() >= rest.max() - rest.min() else []


def _negative(values: pd.Series) -> list[float]:
    """Negative codes in a scale that has no other negative value, and does not run on to them."""
    coded, rest = values[values < 0], values[values >= 0]
    codes = list(coded.unique())
    runs = [code for code in codes if RUN.fullmatch(as_label(code))]
    small = set(codes) - set(runs)
    if rest.nunique() < 2 or not small <= set(range(-9, 0)):
        return []
    if not small & {-1, -7, -8, -9} or len(coded) > RARE * len(values):
        return runs
    lowest = rest.drop_duplicates().nsmallest(6)
    step = lowest.diff().median()
    apart = rest.min() - max(small) >= 2 * step
    near_zero = max((rest == 0).sum(), (rest == 1).sum(), 1)
    heaped = coded.value_counts().max() > 2 * near_zero
    return codes if apart or heaped else runs


def suspect_codes(values: pd.Series, labels: dict[str, str], clock: bool = False) -> list[float]:
    """The values to ask about. Times are often negative or far apart, so a `clock` has fewer."""
    values = values.dropna()
    found = [*values[usual_codes(values)].unique(), *_runs(values, TIME_RUN if clock else RUN)]
    silent = {code for code, label in labels.items() if NO_ANSWER.search(label)}
    found += [value for value in values.unique() if silent and as_label(value) in silent]
    if not clock:
        found += _negative(values[~values.isin(found)])
        found += _off_a_short_scale(values[~values.isin(found)])
    return sorted(set(map(float, found)))
