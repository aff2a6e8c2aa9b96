"""Subtrees on threads give the very same factors."""

import threading

import numpy as np
import pytest
from scipy import sparse

from lgr.optimisers import ldl
from lgr.optimisers.ldl import threads


@pytest.fixture(scope="module")
def plate():
    """A grid with random entries and few on the diagonal, so that many pivots are delayed."""
    random, line = np.random.default_rng(0), sparse.eye_array(60, k=-1)
    lower = (sparse.kronsum(line, line) + sparse.eye_array(3600)).tocoo()
    lower.data = random.normal(size=lower.nnz) * np.where(lower.row == lower.col, 1e-3, 1)
    pattern = ldl.joined([lower.coords])
    analysis = ldl.analyse(3600, *pattern, *ldl.minimum_fill(*pattern, np.arange(3600))[:2])
    return analysis, lower.data, lower + sparse.tril(lower, -1).T


def outcome(plate, monkeypatch, count, cramped=False):
    analysis, values, matrix = plate
    monkeypatch.setattr(threads, "LEAST_WORK", 1.0)
    monkeypatch.setenv("OMP_NUM_THREADS", str(count))
    factors = ldl.Factors(analysis)
    assert len(factors.storages) == count
    if cramped:
        factors.lengths[:] = 64
        factors._allocate(factors.storage.triangle, factors.storage.scale)
    inertia, x = factors.factor(values), factors.solve(matrix @ np.ones(3600))
    np.testing.assert_allclose(x, 1, atol=1e-7)
    return inertia, x.tobytes()


@pytest.mark.parametrize(("count", "cramped"), [(2, False), (3, True), (5, False)])
def test_any_number_of_threads(plate, monkeypatch, count, cramped):
    before = threading.active_count()
    assert outcome(plate, monkeypatch, count, cramped) == outcome(plate, monkeypatch, 1)
    assert threading.active_count() == before


def test_a_system_that_gives_no_thread(plate, monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert outcome(plate, monkeypatch, 3) == outcome(plate, monkeypatch, 1)


def test_a_singular_subtree_is_reported(plate, monkeypatch):
    analysis, values, _ = plate
    monkeypatch.setattr(threads, "LEAST_WORK", 1.0)
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    factors = ldl.Factors(analysis)
    unknown = analysis.starts[factors.shares[1][0]]
    columns = np.arange(3600).repeat(np.diff(analysis.column_starts))
    touched = ((columns == unknown) | (analysis.rows == unknown))[analysis.places]
    assert factors.factor(values * ~touched) is None and factors.factor(values) is not None


@pytest.mark.parametrize(("setting", "count"), [("3", 3), ("4,2", 4), ("64", 8), ("", 6), ("x", 6)])
def test_the_setting(setting, count, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads.allowed_threads() == count
