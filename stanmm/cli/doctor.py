"""The command `stanmm doctor`."""

import sys

from stanmm.common.files import cache_folder
from stanmm.engines import ENGINES, choose_engine
from stanmm.version import __version__


def doctor() -> None:
    """Say which engines work here, and how to get CmdStan."""
    print(f"stanmm {__version__} on Python {sys.version.split()[0]}")
    for name, engine in ENGINES.items():
        works, detail = engine.status()
        print(f"{name}: {'works' if works else 'not available'}. {detail}")
    print(f"auto uses: {choose_engine('auto').name}")
    print(f"Compiled programs and downloads are kept in {cache_folder()}")
