"""The `stanmm` command."""

from stanmm.cli.main import main

__all__ = ["main"]
