"""A top-level prior: one whose numbers are fixed, and not other parameters of the model."""

from dataclasses import dataclass

from stanmm.common.arrays import Array


@dataclass(frozen=True)
class StatedPrior:
    """`name` is the parameter's, as the summary has it, and `text` is its distribution.

    Priors of one `group` are reported together; by default each is its own. `line` is a line of the
    model file that would state a weaker one, if there is such a setting, and `place` is where it
    goes. A `borrowed` prior holds earlier studies' evidence, and so is meant to move the effect.
    """

    name: str
    text: str
    line: str = ""
    group: str = ""
    borrowed: bool = False
    place: str = ""


LogPriors = dict[StatedPrior, Array]
