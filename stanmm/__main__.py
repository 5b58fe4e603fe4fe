"""`python -m stanmm` is the `stanmm` command."""

import sys

from stanmm.cli import main

sys.exit(main())
