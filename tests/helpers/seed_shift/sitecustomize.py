"""Shifts the seed that each engine is given, for `pytest --shift-seeds N`.

Python runs a module of this name as it starts. So with this folder on PYTHONPATH, the processes
that a test starts get the same chains as the test's own.
"""

import contextlib
import dataclasses
import functools
import os


def shifted(sample, shift):
    @functools.wraps(sample)
    def call(engine, request):
        return sample(engine, dataclasses.replace(request, seed=(request.seed + shift) % 2**31))

    return call


with contextlib.suppress(ModuleNotFoundError):  # a Python without stanmm fits nothing
    from stanmm.engines import ENGINES

    for engine in ENGINES.values():
        engine.sample = shifted(engine.sample, int(os.environ["STANMM_TEST_SEED_SHIFT"]))
