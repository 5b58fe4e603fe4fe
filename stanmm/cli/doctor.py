"""The command `stanmm doctor`."""

import sys

from stanmm.common.files import cache_folder
from stanmm.engines import ENGINES, choose_engine, cmdstan
from stanmm.version import __version__


def doctor() -> None:
    """Say which engines work here, and how to get CmdStan."""
    print(f"stanmm {__version__} on Python {sys.version.split()[0]}")
    for name, engine in ENGINES.items():
        works, detail = engine.status()
        print(f"{name}: {'works' if works else 'not available'}. {detail}")
    if note := cmdstan.whereabouts():
        print(note)
    chosen = choose_engine("auto")
    print(f"auto uses: {chosen.name if chosen.status()[0] else 'none, so nothing can be fitted'}")
    print(f"Compiled programs and downloads are kept in {cache_folder()}")
