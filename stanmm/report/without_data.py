"""The parts of a report that differ when it is written without patients' data."""

from typing import Any

import numpy as np

from stanmm.model.design import Design
from stanmm.posterior.posterior import Posterior
from stanmm.storage import sharing

FEWEST, WITHHELD = 5, "withheld"


def too_few(counts: Any) -> bool:
    """Whether any of these counts of subjects is so small that it could point to one."""
    counts = np.asarray(counts)
    return bool(((counts > 0) & (counts < FEWEST)).any())


def _designs(fit: Any) -> list[Design]:
    return [fit.design] if isinstance(fit, Posterior) else [f.design for f in fit.fits.values()]


def shareable_warnings(fit: Any) -> list[str]:
    """The warnings of a single or staged fit, without ids, row numbers or one patient's values."""
    of_studies = [text for stage in getattr(fit, "history", ()) for text in stage.warnings]
    texts = sharing.shareable_texts([*of_studies, *fit.warnings], _designs(fit))
    return list(dict.fromkeys(texts[len(of_studies) :]))


def shareable_model_file(fit: Any) -> str:
    return sharing.shareable_model_file(fit.model, _designs(fit))


def elements_name_subjects(design: Design) -> bool:
    """Whether a plot of the elements would show ids, as where each control is a cluster of one."""
    return any(
        sharing.labels_name_subjects(design, term, groups)
        for term in design.elements
        for groups in (False, True)
    )
