"""A quick set of the generated problems. `python -m bench.generated` solves thousands."""

import pytest

from bench.generated import FAMILIES, trial


@pytest.mark.parametrize("seed", range(12 * len(FAMILIES)))
def test_the_exact_optimum_is_found(seed):
    outcome = trial(seed)
    assert outcome.verdict == "right", outcome


@pytest.mark.parametrize("seed", [10441, 20216])
def test_an_offset_hides_no_miss_of_a_final_value_or_a_limit(seed):
    assert trial(seed).verdict == "right"


@pytest.mark.parametrize("seed", [453, 1756])
def test_a_cost_state_that_outgrows_its_size_is_not_infeasible(seed):
    assert trial(seed).verdict == "right"
