"""Which column is the arm, which arm is the reference, and what was randomised."""

import re

from stanmm.cli.starter import names
from stanmm.cli.starter.choices import NONE, Choices, Question
from stanmm.cli.starter.columns import Column, Columns, distinct, names_of

# The planned treatment comes before the one received, as intention to treat requires.
STANDARD = ("trtp", "trt01p", "arm", "armcd", "trta", "trt01a", "actarm")
MOST_ARMS, MOST_DOSES = 12, 6


def _by_evidence(
    columns: Columns, subject: Column | None, time: Column | None
) -> tuple[list[Column], bool]:
    people = subject.count if subject else len(columns.table.frame)
    few = [c for c in columns.besides(subject, time) if c.count <= min(MOST_ARMS, people / 2)]
    few = [c for c in few if not names.TIME.names(c.name.rstrip("0123456789"))]
    few = [c for c in few if not names.FOLLOWED.names(c.name)]
    few = [c for c in few if names.ARM.names(c.name) or not (time and c.same_as(time))]
    few.sort(key=lambda column: column.numeric)  # words say more than their codes
    changes = {c: c.varies_in(subject) if subject else 0.0 for c in few}
    plain = [c for c in few if names.ARM.names(c.name)]
    controlled = [c for c in few if any(map(names.CONTROL.is_in, c.levels))]
    given = [c for c in few if names.GIVEN.names(c.name)]
    groups = [c for c in few if names.GROUP.names(c.name)]
    # In a crossover trial nearly everyone changes treatment, and a group is a sequence.
    if crossing := distinct(c for c in plain + controlled + given if changes[c] > 0.5):
        found = distinct(crossing + [c for c in plain if c not in crossing])
        return found, len(found) == 1 and (found[0] in plain + controlled or not groups)
    steady = [c for c in few if not changes[c]]
    named = distinct(plain + [c for c in controlled + given + groups if c in steady])
    others = [c for c in steady if not (c.fractional and c.count > MOST_DOSES)]
    others = [c for c in others if not any(map(c.same_as, named))]
    traits = [c for c in others if names.TRAIT.names(c.name) or names.CLUSTER.names(c.name)]
    rivals = [c for c in others if c not in traits and not names.BEFORE.is_in(c.name)]
    if len(named) == 1 and (named[0] in plain + controlled or not rivals):
        return named, True
    return named if len(named) > 1 else distinct(named + rivals + traits * (not named)), False


def _names_groups(name: str) -> bool:
    return names.ARM.names(name) or names.GROUP.names(name)


def choose_arm(
    columns: Columns, subject: Column | None, time: Column | None, choices: Choices
) -> Column | None:
    """None where there is one arm."""
    text = f"Which column is the arm? With {NONE}, there is one arm."
    standard = columns.called(*STANDARD) if columns.called("usubjid") else []
    if standard:
        found, sure = [standard[0].name if standard[0].count > 1 else NONE], True
    else:
        candidates, sure = _by_evidence(columns, subject, time)
        clearly = any(names.ARM.names(column.name) for column in candidates)
        found, sure = names_of(candidates) + [NONE] * (not clearly), sure or not candidates
    empty = [c.name for c in columns.values() if not c.count and _names_groups(c.name)]
    if empty and not standard and not any(map(_names_groups, found)):
        text += f" {empty[0]} is empty on the rows that are kept. If it is the arm, give a table "
        text, sure = f"{text}that has it for each subject as --subjects.", False
    elif found == [NONE] and not standard:
        if columns.called("usubjid"):
            text, sure = f"{text} If the arm is in DM or ADSL, give that file as --subjects.", False
        elif time and not time.numeric and assigned(time):
            text += f" {time.name} is the time. To compare its values as arms, add a column of "
            text, sure = f"{text}periods, or one that numbers those values, as the time.", False
        elif time and len(set(re.findall(r"_arm_(\d+)", " ".join(time.levels)))) > 1:
            text, sure = f"{text} The events name several arms: add a column for them.", False
    return columns.get(choices.choose(Question("arm", text, found, [*columns, NONE]), sure))


def choose_reference(arm: Column, choices: Choices) -> str:
    """The one arm that is named as a control. A 0 is one only where 1 would mean treated."""
    levels = arm.levels
    controls = [level for level in levels if names.CONTROL.is_in(level)]
    # "Drug + usual care" and "non-standard" hold a control's word, and are not the control.
    controls = [c for c in controls if not re.search(r"\+|\b(plus|and|with|non?|not)\b", c.lower())]
    amount = names.GIVEN.names(arm.name) or (
        names.ARM.names(arm.name) and not {"arm", "group", "grp"} & set(names.words_of(arm.name))
    )
    nothing = [level for level in levels if names.NOTHING.fullmatch(level)]
    controls += [level for level in nothing if amount or len(level) > len("false")]
    spelled = {level: "".join(names.words_of(level)) for level in levels}
    opposites = {no + word for word in spelled.values() for no in ("no", "non", "not", "un")}
    controls += [v for v in levels if spelled[v] in opposites and v not in controls]
    text = f"Which arm of {arm.name} is the reference, with which the others are compared?"
    candidates = list(dict.fromkeys(controls + nothing + levels))
    return choices.choose(Question("reference", text, candidates), sure=len(controls) == 1)


def assigned(arm: Column) -> bool:
    """Whether the groups are named as treatments are. Others, such as smokers, differ at time 0.

    The name "group" does not show it, nor does a control group beside one of patients.
    """
    if names.ARM.names(arm.name) or names.GIVEN.names(arm.name):
        return True
    observed = any(map(names.UNWELL_OR_WELL.is_in, arm.levels))
    return any(map(names.CONTROL.is_in, arm.levels)) and not observed


def assigned_by(columns: Columns, arm: Column, time: Column | None) -> Column | None:
    """A column of clinics, where all in a clinic at one time have the same arm."""
    for column in columns.besides(arm, time):
        named = names.CLUSTER.names(column.name) and column.count > max(3, arm.count)
        if named and not arm.varies_in(column, *filter(None, [time])):
            return column
    return None
