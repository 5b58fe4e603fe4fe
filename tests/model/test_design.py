"""A design does not change once it is built."""

from dataclasses import FrozenInstanceError, replace

import pytest
import small


def test_nothing_can_be_set_on_a_design():
    design = small.design()
    with pytest.raises(FrozenInstanceError, match="'swept' cannot be set"):
        design.swept = True
    other = design.with_sampler(replace(design.model.sampler, chains=7))
    assert other.model.sampler.chains == 7 != design.model.sampler.chains
