"""The formula and the terms for a design whose roles are known."""

import keyword
from dataclasses import dataclass

from stanmm.cli.starter.draft import Draft
from stanmm.cli.starter.families import COUNTS

SUBJECTS_A_VISIT = 3  # the fewest for which an unstructured covariance is written


@dataclass
class Plan:
    """Each column is spelled as in a formula, and is "" where there is none.

    `visit` is the time as categories, if the visits were planned. `common_start` is a condition
    that holds after the baseline visit, where that visit's rows are outcomes. `paired` says that
    every two visits share a subject, and `visits` is how many a subject has at most.
    """

    outcome: str
    family: str
    subjects: int
    visits: int = 1
    arm: str = ""
    time: str = ""
    visit: str = ""
    baseline: str = ""
    common_start: str = ""
    cluster: str = ""
    arm_varies: bool = False
    paired: bool = True
    slopes: bool = False


def quoted(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def on_link_scale(name: str, family: str, lowest: float) -> str:
    """A baseline as it enters the predictor: a count's or an amount's is logged."""
    if family not in (*COUNTS, "lognormal") or not lowest >= 0:
        return quoted(name)
    return f"{'log' if lowest > 0 else 'log1p'}({quoted(name)})"


def _fixed_effects(plan: Plan) -> tuple[list[str], str]:
    """The terms, and the same in words."""
    arm, visit, baseline = plan.arm, plan.visit, plan.baseline
    adjusted = ", adjusted for the baseline" if baseline else ""
    if not plan.time:
        words = "an effect of treatment" if plan.arm_varies else "one outcome for each subject"
        return [arm, baseline], words + adjusted
    if plan.arm_varies:
        return [arm, visit or plan.time, baseline], f"effects of treatment and period{adjusted}"
    if not visit:
        line = " * ".join(filter(None, (arm, plan.time)))
        return [line, baseline], f"a straight line in time for each arm{adjusted}"
    if arm and plan.common_start:
        words = (
            "a mean for each arm at each visit, and one mean at baseline (constrained "
            "longitudinal analysis). That adjusts for the baseline if it came before "
            f"randomisation; if not, write {arm} * {visit}"
        )
        return [visit, f"{arm}:I({plan.common_start}):{visit}"], words
    words = "a mean for each arm at each visit" + adjusted
    slope = f"{baseline} * {visit}" if baseline and plan.family == "gaussian" else baseline
    return [" * ".join(filter(None, (arm, visit))), slope], words


def write_analysis(draft: Draft, plan: Plan) -> None:
    terms, words = _fixed_effects(plan)
    terms += [f"(1 | {plan.cluster})"] if plan.cluster else []
    formula = f"{plan.outcome} ~ {' + '.join(filter(None, terms)) or 1}"
    draft.model = {"formula": formula} | draft.model
    draft.notes.append(f"The model: {words}.")
    if plan.visits == 1 or plan.family == "fractional":  # its bootstrap allows for repeats
        return
    enough = plan.paired and plan.subjects >= SUBJECTS_A_VISIT * plan.visits
    if plan.family == "gaussian" and plan.visit and enough and not plan.arm_varies:
        draft.terms["residual"] = {"correlation": "unstructured"}
    else:
        effects = f"1 + {plan.time}" if plan.slopes else "1"
        draft.terms["subject_effects"] = {"formula": effects, "prior": "normal"}
