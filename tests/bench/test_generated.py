"""A quick set of the generated problems. `python -m bench.generated` solves thousands."""

import pytest

from bench.generated import FAMILIES, trial


@pytest.mark.parametrize("seed", range(12 * len(FAMILIES)))
def test_the_exact_optimum_is_found(seed):
    outcome = trial(seed)
    assert outcome.verdict == "right", outcome


def test_an_offset_is_not_taken_for_an_invariant():
    """A final value was released as redundant, and its miss was small beside the offset."""
    assert trial(10441).verdict == "right"
