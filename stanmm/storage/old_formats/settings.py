"""The settings and warnings of formats 1 and 2, so that each fit opens as the model it was."""

import copy
import re
from typing import Any

from stanmm.errors import PrivateMessage
from stanmm.priors.presets import PRESETS

# How those warnings of formats 1 and 2 begin that were about the draws or the model.
ABOUT_NO_SUBJECT = re.compile(
    r"The (chains|clusters|truncation|bootstrap|program|model|mean curve|posterior|formula) "
    r"|There are too few effective|This (is the posterior|fit is unfinished)|No term depends"
    r"|\d+ (of \d+ )?transitions |\d+% of trajectories|Subjects have repeated rows"
    r"|The (times follow no|effects of|prior of the subject)|Arm '[^']*' has (no|only) "
    r"|\S+ (changes after baseline|differs between the arms)"
)


def old_warning(text: str) -> str:
    """Formats 1 and 2 kept warnings as plain text, so each is private unless known not to be."""
    about_cells = ", column " in text  # such a warning starts with a file's name, which is anything
    return text if ABOUT_NO_SUBJECT.match(text) and not about_cells else PrivateMessage(text)


def model_from_version_2(spec: dict[str, Any]) -> dict[str, Any]:
    """Writes out the settings whose defaults have changed since."""
    if spec["model"].get("missing_covariates") == "indicator" and "by" in spec.get("effects", {}):
        return spec | {"model": spec["model"] | {"missing_subgroup": False}}
    return spec


def model_from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Writes out the settings whose defaults have changed since."""
    spec = {name: copy.copy(table) for name, table in record.items()}
    options, time = spec["model"], spec["data"]["time"]
    options["time_origin"] = "zero"
    if options.get("family") == "fractional" and options.get("method") != "quasi":
        options["corrected"] = False
    if spec.get("subject_effects", {}).get("prior") == "dp":
        spec["subject_effects"]["weights"] = "shared"
    free = PRESETS[options.get("priors", "default")].islands == "free"
    for section in {"membership", "session"} & set(spec):
        spec.setdefault("effects", {})["elements"] = "zero"
        spec[section] = [term | {"mean": False} for term in spec[section]]
        for term in spec[section]:
            if term["prior"] in ("car", "bym") and not free:
                term.setdefault("islands", "centred")
            if term["prior"] == "dp":
                term.setdefault("atoms", 10)
    if "pattern_mixture" in spec:
        spec["pattern_mixture"].setdefault("formula", f"1 + `{time}`")
        spec["pattern_mixture"]["completers"] = "last_time"
    if spec.get("stages", {}).get("pooling") == "carry":
        spec["stages"]["intercepts"] = "shared"
    return spec
