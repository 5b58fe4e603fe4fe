"""What a report is made of, whatever its format. All text is plain, and each writer escapes it."""

import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from stanmm.model.names import printable

ROWS_KEPT_TOGETHER = 20
LETTERS_ACROSS, MOST_LETTERS = 92, 112  # in a line of a table, at ease and in smaller type
LONGEST_WORD, LONGEST_CELL = 16, 48


def _with_minus(text: str) -> str:
    """A word processor can break a line after a hyphen, and so part a number from its sign."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "\u2212", text)


@dataclass
class Paragraph:
    text: str
    style: Literal["plain", "lead", "aside"] = "plain"

    @property
    def typeset(self) -> str:
        return _with_minus(self.text)


@dataclass
class Items:
    """A list under an `opening`. A "caution" is set off so that it cannot be missed."""

    opening: str
    items: list[str]
    style: Literal["plain", "caution", "aside"] = "plain"


@dataclass
class Table:
    """The first `stubs` columns of `frame` say what a row is. The others hold its numbers."""

    caption: str
    frame: pd.DataFrame
    note: str = ""
    stubs: int = 1

    def as_frame(self) -> pd.DataFrame:
        frame = self.frame.copy()
        frame.attrs = {"caption": self.caption, "note": self.note}
        return frame

    @property
    def headings(self) -> list[str]:
        together = r"(?<=\(n) |(?<=\(n =) |(?<=\(95%) "
        return [re.sub(together, "\u00a0", printable(name)) for name in self.frame.columns]

    @functools.cached_property
    def rows(self) -> list[list[str]]:
        """The cells, with true minus signs, and with no line break inside an interval."""

        def typeset(cell: str) -> str:
            return re.sub(r"(?<=\d,) |(?<=[<>]) (?=\d)| (?=/ )", "\u00a0", _with_minus(cell))

        return [
            [printable(c) if j < self.stubs else typeset(printable(c)) for j, c in enumerate(row)]
            for row in self.frame.to_numpy(object)
        ]

    @property
    def repeats(self) -> list[bool]:
        """The rows that go on with the group above, and so need not show their first cell."""
        first = self.frame.iloc[:, 0]
        return (first.eq(first.shift()) & (self.stubs > 1)).tolist()

    def _letters(self, longest: float = LONGEST_WORD) -> tuple[np.ndarray, np.ndarray]:
        """How wide each column must be for its longest word, and for its longest cell."""
        columns = list(zip(self.headings, *self.rows, strict=True))
        words = [max(len(word) for cell in cells for word in cell.split(" ")) for cells in columns]
        least = np.minimum(words, longest).astype(int)
        for j, (_, *cells) in list(enumerate(columns))[self.stubs :]:  # a number is never broken
            least[j] = max(least[j], *(len(word) for cell in cells for word in cell.split(" ")))
        least += 3
        whole = [max(len(own[0]) // 2, *map(len, own[1:])) for own in columns]
        return least, np.maximum(least, np.minimum(whole, LONGEST_CELL) + 3)

    @property
    def narrowest(self) -> int:
        """The fewest letters that a line needs, if no word is to be broken."""
        return int(self._letters(np.inf)[0].sum())

    @property
    def crowded(self) -> bool:
        return bool(self._letters()[0].sum() > LETTERS_ACROSS)

    @property
    def widths(self) -> list[float]:
        """Each column's share of a page's width."""
        least, whole = self._letters()
        spare = np.clip((LETTERS_ACROSS - least.sum()) / max((whole - least).sum(), 1), 0, 1)
        letters = least + spare * (whole - least)
        return (letters / letters.sum()).tolist()

    def pieces(self) -> list[Table]:
        """The table cut by columns, where it is too wide for a page."""
        stubs, numbers = list(range(self.stubs)), np.arange(self.stubs, self.frame.shape[1])
        least = self._letters()[0]
        for count in range(1, max(len(numbers), 1) + 1):
            groups = np.array_split(numbers, count)
            if all(least[[*stubs, *own]].sum() <= MOST_LETTERS for own in groups):
                break
        return [
            replace(
                self,
                caption=self.caption + " (continued)" * (k > 0),
                frame=self.frame.iloc[:, [*stubs, *own]],
                note=self.note * (k == len(groups) - 1),
            )
            for k, own in enumerate(groups)
        ]


@dataclass
class Figure:
    """`make` returns a ggplot, and `alt` describes it to someone who cannot see it."""

    caption: str
    alt: str
    make: Callable[[], Any]


@dataclass
class Code:
    text: str


@dataclass
class Equation:
    """Text in which _ij or _{s(i, j)} is a subscript."""

    text: str

    @property
    def runs(self) -> list[tuple[str, str]]:
        """Runs of text, each with the subscript that follows it."""
        pairs = re.findall(r"([^_]+)(?:_(\{[^}]*\}|[a-z]+))?", self.text)
        return [(text, subscript.strip("{}")) for text, subscript in pairs]


Block = Paragraph | Items | Table | Figure | Code | Equation


@dataclass
class Section:
    """One without blocks is left out. One that is `screen_only` is too long for paper."""

    title: str
    blocks: list[Block]
    screen_only: bool = False

    def __post_init__(self) -> None:
        given, self.blocks = self.blocks, []
        for block in given:
            if isinstance(block, Table):
                self.blocks += block.pieces() if len(block.frame) else []
            elif not isinstance(block, Items) or block.items:
                self.blocks.append(block)


@dataclass
class Document:
    """`private` says that it may hold patients' data, as the text of an error can."""

    title: str
    sections: list[Section]
    appendix: list[Section] = field(default_factory=list)
    private: bool = True

    def __post_init__(self) -> None:
        self.sections = [section for section in self.sections if section.blocks]
        self.appendix = [section for section in self.appendix if section.blocks]

    def on_paper(self) -> Document:
        return replace(self, appendix=[s for s in self.appendix if not s.screen_only])

    def _each(self, kind: type) -> Iterator[Any]:
        for section in (*self.sections, *self.appendix):
            yield from (block for block in section.blocks if isinstance(block, kind))

    @property
    def figures(self) -> list[Figure]:
        return list(self._each(Figure))

    def number(self, block: Table | Figure) -> int:
        return 1 + [own is block for own in self._each(type(block))].index(True)
