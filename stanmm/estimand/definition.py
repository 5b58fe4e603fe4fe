"""What is to be estimated, as one value that does not change."""

from dataclasses import dataclass, replace
from typing import Self

Key = tuple[str, float, str]
"""An effect's contrast, time and scale."""


@dataclass(frozen=True)
class Estimand:
    """Everything that a margin or an effect depends on, apart from the design and the draws.

    Attributes
    ----------
    times, scales
        When, and on which of the family's scales.
    arms
        The codes of two arms, the first to be compared with the second. None compares each arm
        with the reference.
    elements
        Which sessions or clinics people meet: "new", "delivered" or "zero".
    by, subgroup, other_subgroup
        The covariate of the subgroups, and the one level that is meant. With no `subgroup`, the
        whole trial is meant. With `other_subgroup`, the effect is compared with that level's.
    dropout, delta
        The strategy for outcomes after a subject's last one, and a shift that is added to them.
    change_from
        The time that changes are counted from, or None for levels.
    measure
        How two arms are compared: "difference", "ratio", "odds_ratio" or "standardised".
    reread
        A covariate that is given its other role, to see whether that matters: averaged arm by arm
        if it is a baseline covariate, and over everyone if it follows the assignment.
    """

    times: tuple[float, ...]
    scales: tuple[str, ...]
    arms: tuple[int, int] | None = None
    elements: str = "new"
    by: str | None = None
    subgroup: str | None = None
    other_subgroup: str | None = None
    dropout: str = "mar"
    delta: float = 0.0
    change_from: float | None = None
    measure: str = "difference"
    reread: str | None = None

    @property
    def at_random(self) -> bool:
        """Whether outcomes after dropout are taken as missing at random."""
        return self.dropout == "mar" and not self.delta

    @property
    def is_ratio(self) -> bool:
        return self.measure in ("ratio", "odds_ratio")

    @property
    def comparator(self) -> int:
        """The code of the arm that the others are compared with."""
        return self.arms[1] if self.arms else 0

    def for_margins(self) -> Self:
        """Without what margins do not depend on, so that like requests can share their work."""
        compares_people = self.comparator and "chance_higher" in self.scales
        return replace(
            self,
            arms=self.arms if compares_people else None,
            by=None if self.subgroup is None else self.by,
            other_subgroup=None,
            change_from=None,
            measure="difference",
        )
