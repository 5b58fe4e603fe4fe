"""The pieces of a fit, saved as they are sampled, from which a killed fit goes on.

Given its seed, a fit asks for the same pieces in the same order. So a resumed fit simply runs
again, and is handed each piece that was saved in place of sampling it. Rounds, restarts and stages
need no state of their own.
"""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stanmm.common.arrays import Draws
from stanmm.common.files import replacing


@dataclass
class Piece:
    """The kept draws of a stretch of every chain. `record` has the rest, as plain values."""

    draws: Draws
    statistics: Draws
    record: dict[str, Any]


def saved_pieces(folder: Path) -> list[Path]:
    return sorted(folder.glob("piece-*.npz"))


class Journal:
    """A numbered file for each piece, with the `key` that says what was asked for.

    `whole` is whether every piece so far is saved.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.count, self.whole = folder, 0, True

    def _path(self) -> Path:
        return self.folder / f"piece-{self.count:07d}.npz"

    def replay(self, key: str) -> Piece | None:
        """The next piece, unless it is lacking, is damaged, or answers another key."""
        try:
            with self._path().open("rb") as file, np.load(file, allow_pickle=False) as saved:
                record = json.loads(saved["record"].tobytes())
                if record["key"] != key:
                    return None
                draws, statistics = (
                    {
                        name.removeprefix(kind): saved[name]
                        for name in saved
                        if name.startswith(kind)
                    }
                    for kind in ("draws.", "statistics.")
                )
        except OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile:
            return None
        self.count += 1
        return Piece(draws, statistics, record)

    def prepare(self) -> None:
        """Make way for the next piece. Any later ones followed draws that it replaces."""
        for path in reversed(saved_pieces(self.folder)):
            if path >= self._path():
                path.unlink()

    def save(self, key: str, piece: Piece) -> str:
        """Returns a warning, once, if the disk refuses. That must not stop the sampling."""
        if not self.whole:
            return ""
        text = json.dumps(piece.record | {"key": key})
        arrays: dict[str, Any] = {"record": np.frombuffer(text.encode(), np.uint8)}
        arrays |= {f"draws.{name}": values for name, values in piece.draws.items()}
        arrays |= {f"statistics.{name}": values for name, values in piece.statistics.items()}
        try:
            self.prepare()
            with replacing(self._path()) as temporary:
                np.savez(temporary, **arrays)
        except OSError as error:
            self.whole = False
            return (
                f"Warning: the draws cannot be saved in {self.folder} as they come "
                f"({error.strerror or error}). The fit goes on, but a kill would lose them."
            )
        self.count += 1
        return ""
