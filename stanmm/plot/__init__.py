"""Plots. Each returns a plotnine ggplot, whose `data` holds the numbers drawn.

Where a function takes `fits`, it takes one fit, a list, or a mapping from names to fits.
"""

from stanmm.plot._checks import check, clusters, trace
from stanmm.plot._data import attendance, histogram, observed
from stanmm.plot._effects import contrasts, effects, intervals, profiles, subgroups
from stanmm.plot._elements import elements, trajectories
from stanmm.plot._growth import growth
from stanmm.plot._historical import historical
from stanmm.plot._stages import forest, sensitivity
from stanmm.plot._study import study
from stanmm.plot._tipping import tipping_point

__all__ = [
    "attendance",
    "check",
    "clusters",
    "contrasts",
    "effects",
    "elements",
    "forest",
    "growth",
    "histogram",
    "historical",
    "intervals",
    "observed",
    "profiles",
    "sensitivity",
    "study",
    "subgroups",
    "tipping_point",
    "trace",
    "trajectories",
]
