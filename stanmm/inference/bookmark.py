"""Where the chains of NUTS stopped, as plain values, so that another process can go on from there.

The sampler's coordinates depend on the program and on the pilot fit, which can come out otherwise
on another processor. So a bookmark also records what it was made for.
"""

import hashlib
from dataclasses import fields
from typing import Any

import numpy as np

from stanmm.engines import Request

Bookmark = dict[str, Any]
OF_THE_PROCESS = ("cores", "progress")  # a request's fields that a bookmark leaves out
TOLERANCE = 1e-6  # well above rounding, and well below any change that would matter to a start


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return {"shape": list(value.shape), "array of": np.ravel(value).tolist()}
    if isinstance(value, dict):
        return {name: _plain(one) for name, one in value.items()}
    return [_plain(one) for one in value] if isinstance(value, list) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict) and "array of" in value:
        return np.reshape(value["array of"], value["shape"])
    if isinstance(value, dict):
        return {name: _restored(one) for name, one in value.items()}
    return [_restored(one) for one in value] if isinstance(value, list) else value


def _sketch(values: Any) -> list[float]:
    """A weighted sum that changes with any sign or order, and the size to compare it at."""
    flat = np.nan_to_num(np.ravel(values).astype(float), posinf=0, neginf=0)
    return [float(flat @ np.cos(np.arange(len(flat)))), float(np.linalg.norm(flat))]


class Coordinates:
    """What gives a chain's state and its metric their meaning."""

    def __init__(self, code: str, data: dict[str, Any], method: str) -> None:
        self.program = hashlib.sha256(f"{method}\n{code}".encode()).hexdigest()
        self.data = {name: _sketch(values) for name, values in data.items()}

    def bookmark(self, request: Request) -> Bookmark:
        kept = [field.name for field in fields(request) if field.name not in OF_THE_PROCESS]
        return vars(self) | {"request": {name: _plain(getattr(request, name)) for name in kept}}

    def request(self, bookmark: Bookmark | None, cores: int) -> Request | None:
        """The run that follows a bookmark, or None if that was made in other coordinates."""
        if not bookmark or bookmark["program"] != self.program:
            return None
        for name, sketch in self.data.items():
            if not np.allclose(bookmark["data"][name], sketch, 0, TOLERANCE * sketch[1]):
                return None
        return Request(**_restored(bookmark["request"]), cores=cores)
