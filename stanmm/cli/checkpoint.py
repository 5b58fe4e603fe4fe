"""Where `stanmm fit` keeps a fit that is under way."""

import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path

from stanmm.cli.inputs import Inputs
from stanmm.common.files import cache_folder, replacing
from stanmm.inference.journal import Journal, saved_pieces
from stanmm.report.results import CHECKPOINT

ABANDONED_DAYS = 30


def _private_folder() -> Path:
    return cache_folder() / "checkpoints"


def _clear_abandoned() -> None:
    """Nothing else would remove the draws of an unfinished fit whose results were deleted."""
    for folder in _private_folder().glob("*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > ABANDONED_DAYS * 24 * 3600:
                shutil.rmtree(folder)


class Checkpoint(Journal):
    """The journal of one run, with `NAME.json` in the results' hidden folder for its inputs.

    The draws hold each subject's effects. So for results without patients' data they are kept in
    the user's cache, where only the user can read them, and otherwise beside the inputs.
    """

    def __init__(self, out: Path, inputs: Inputs, name: str | None = None) -> None:
        self.out, self.inputs, self.name = out, inputs, name or secrets.token_hex(8)
        self.file = out / CHECKPOINT / f"{self.name}.json"
        super().__init__(
            (_private_folder() if inputs.without_data else out / CHECKPOINT) / self.name
        )

    @classmethod
    def found_in(cls, out: Path) -> list[Checkpoint]:
        """The unfinished fits in a folder of results, from the first to be started to the last."""
        found = []
        for file in sorted((out / CHECKPOINT).glob("*.json"), key=lambda f: f.stat().st_mtime_ns):
            inputs = Inputs.from_json(file.read_text("utf-8", errors="replace"))
            if inputs and file.stem.isalnum():
                found.append(cls(out, inputs, file.stem))
        return found

    @property
    def has_draws(self) -> bool:
        return bool(saved_pieces(self.folder))

    def begin(self) -> None:
        with replacing(self.file) as temporary:
            temporary.write_text(self.inputs.to_json(), encoding="utf-8")

    def prepare(self) -> None:
        """An earlier unfinished fit is given up only now, in case --resume was forgotten."""
        if not self.count:
            for other in self.found_in(self.out):
                if other.name != self.name:
                    other.remove()
        if self.inputs.without_data and not self.folder.exists():
            _clear_abandoned()
            self.folder.mkdir(0o700, parents=True)
        super().prepare()

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            self.file.unlink(missing_ok=True)
            if not any(self.file.parent.glob("*.json")):
                shutil.rmtree(self.file.parent)
