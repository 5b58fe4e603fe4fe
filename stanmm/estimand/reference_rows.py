"""The population of the reference arm's margin, as data for the prior from historical controls."""

from typing import Any

import numpy as np

from stanmm.estimand.population import population
from stanmm.estimand.times import require
from stanmm.model.design import Design


def reference_rows(design: Design) -> dict[str, Any]:
    """Earlier studies had clinics and groups of their own, so the margin is over new ones."""
    if (prior := design.historical) is None:
        return {}
    require(design, prior.times.tolist())
    people = population(design, 0, prior.times[prior.free].tolist(), "new")
    rows, shares = people.rows, people.averaging.toarray()
    X = prior.fixed.design(rows, totals=people.totals)
    if not prior.binary:
        return {"reference_X": shares @ X}
    values = {"reference_N": len(rows), "reference_X": X, "reference_share": shares}
    if design.effects:
        values[f"reference_{design.effects.stem}_Z"] = design.effects.columns.on(rows)
    for bound in design.elements:
        columns = bound.columns.on(rows) * bound.uses
        values[f"reference_{bound.stem}_Z"] = columns * np.sqrt(people.loads[bound.stem])
    return values
