"""What a fit shows as it runs: one bar at a terminal or in a notebook, or a few lines in a log."""

import sys
from contextlib import suppress
from time import monotonic
from typing import Any, Self

from tqdm.auto import tqdm

LABEL = "Sampling"
LOG_LINE = LABEL + ": {percentage:.0f}%, or {n:,} of {total:,} iterations [{elapsed}<{remaining}]"
FIRST_LINE_SECONDS = 15  # then the wait doubles, so a day's log has 13 such lines


def _can_redraw() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


class Progress:
    """Counts iterations over all chains, rounds and studies. The total grows as they are added."""

    def __init__(self, shown: bool = False) -> None:
        self.shown = shown
        self.bar: Any = None
        self.done = self.total = self.skipped = 0
        self.began, self.next_line = monotonic(), FIRST_LINE_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self.bar is not None:
            self.bar.close()

    def say(self, text: str) -> None:
        if self.shown and text:
            with suppress(OSError):  # a log that is closed or full must not end the fit
                tqdm.write(text, file=sys.stderr)

    def expect(self, iterations: int) -> None:
        """Set how many iterations are known to be still to come."""
        if not self.total:  # the time spent compiling says nothing of how long the rest will take
            self.began = monotonic()
        self.total = self.done + iterations
        if self.bar is not None:
            self.bar.total = self.total
        elif self.shown and _can_redraw():
            self.bar = tqdm(
                desc=LABEL, total=self.total, initial=self.done, mininterval=1, smoothing=0
            )

    def skip(self, iterations: int) -> None:
        """Count iterations that an earlier run made, which say nothing of this one's speed."""
        self.done, self.skipped = self.done + iterations, self.skipped + iterations
        if self.bar is not None:
            self.bar.n, self.bar.initial = self.done, self.skipped

    def advance(self, iterations: int) -> None:
        self.done += iterations
        elapsed = monotonic() - self.began
        if self.bar is not None:
            self.bar.update(iterations)
        elif self.shown and elapsed >= self.next_line:
            self.next_line = int(2 * elapsed)
            style: dict[str, Any] = {"bar_format": LOG_LINE, "initial": self.skipped}
            self.say(tqdm.format_meter(self.done, self.total, elapsed, **style))
