"""What a fit was started with, so that `--resume` can refuse to go on with anything else."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from stanmm.api.model import Model
from stanmm.model.model_file import map_sources
from stanmm.version import __version__


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=str, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Inputs:
    """Digests of the data, the model and any `--stan` program, with the settings of the run.

    This is kept in results without patients' data too. The model can name a subject, which trying
    every id would uncover, so its digest is taken together with the whole of the data.
    """

    data: str
    model: str
    program: str
    sampler: dict[str, Any]
    flags: dict[str, Any]
    without_data: bool
    version: str = __version__

    @classmethod
    def of(cls, model: Model, code: str | None, flags: dict[str, Any], without_data: bool) -> Self:
        """`model` holds its tables. Their names and folders do not count, nor do `cores`."""
        contents: list[str] = []

        def read(table: Any, role: str, _: Any) -> str:
            contents.append(_digest(table.frame.to_csv(), table.factors, table.value_labels))
            return role

        spec = map_sources(model.to_dict(), read)
        spec.pop("sampler", None)
        if previous := spec.get("stages", {}).pop("previous", None):
            file = Path(previous, "fit.nc") if Path(previous).is_dir() else Path(previous)
            contents += [hashlib.sha256(file.read_bytes()).hexdigest()] if file.is_file() else []
        sampler = {k: v for k, v in asdict(model.sampler).items() if k != "cores"}
        program = _digest(code and code.split())
        return cls(
            _digest(contents), _digest(contents, spec), program, sampler, flags, without_data
        )

    def changes_since(self, earlier: Self) -> list[str]:
        """Each difference, as a clause."""
        found = []
        if self.data != earlier.data:
            found.append("the data have changed")
        elif self.model != earlier.model:
            found.append("the model has changed")
        if self.program != earlier.program:
            found.append("the program of --stan has changed")
        for name, now in self.sampler.items():
            if now != (before := earlier.sampler.get(name)):
                words = ["not set" if value is None else value for value in (before, now)]
                found.append(f"{name} was {words[0]} and is now {words[1]}")
        if self.without_data != earlier.without_data:
            found.append("it was started without --without-data")
        if self.version != earlier.version:
            found.append(f"it was started by stanmm {earlier.version}")
        return found

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | None) -> Self | None:
        """None for what `to_json` did not write."""
        try:
            return cls(**json.loads(text or ""))
        except ValueError, TypeError:
            return None
