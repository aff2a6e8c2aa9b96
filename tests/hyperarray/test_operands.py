"""Kernels read numpy's objects themselves, so every layout must give what numpy's own loops do."""

import operator

import numpy as np
import pytest

import hyperarray as ha


def in_some_layout(random, shape, dtype):
    """Strided, reversed, transposed, unaligned or read-only."""
    order, steps = random.permutation(len(shape)), random.choice([1, 2, -1], len(shape))
    padded = [shape[axis] * abs(step) for axis, step in zip(order, steps, strict=True)]
    values = random.uniform(1, 2, int(np.prod(padded)) * np.dtype(dtype).itemsize // 8)
    offset = random.integers(2)
    array = np.frombuffer(bytes(offset) + values.tobytes(), dtype, offset=offset).reshape(padded)
    return array[(*(slice(None, None, step) for step in steps), ...)].transpose(np.argsort(order))


@pytest.mark.parametrize("seed", range(60))
def test_arithmetic_in_any_layout(seed):
    random = np.random.default_rng(seed)
    shape = random.choice([1, 2, 3, 0], random.integers(6), p=[0.2, 0.4, 0.35, 0.05])
    other = shape if seed % 2 else np.where(random.random(len(shape)) < 0.3, 1, shape)[seed % 3 :]
    a, b = (
        ha.HyperDual(0).wrap(in_some_layout(random, s, ha.HyperDual.DTYPE)) for s in (shape, other)
    )
    plain = in_some_layout(random, other, float)
    slopes = {
        operator.add: lambda x, dx, y, dy: dx + dy,
        operator.sub: lambda x, dx, y, dy: dx - dy,
        operator.mul: lambda x, dx, y, dy: dx * y + x * dy,
        operator.truediv: lambda x, dx, y, dy: (dx - x / y * dy) / y,
        np.maximum: lambda x, dx, y, dy: np.where(x >= y, dx, dy),
    }
    for function, slope in slopes.items():
        for c in (b, plain, 1.5, np.float64(1.5), 2):
            for pair in ((a, c), (c, a)):
                x, y = ((z.real, z.e1) if isinstance(z, ha.HyperDual) else (z, 0) for z in pair)
                result = function(*pair)
                np.testing.assert_allclose(result.real, function(x[0], y[0]), strict=True)
                np.testing.assert_allclose(result.e1, slope(*x, *y) + 0 * result.real, atol=1e-14)
    np.testing.assert_array_equal(a.copy().data, a.data)
    np.testing.assert_allclose(np.sin(a).e2, np.cos(a.real) * a.e2)
    if a.ndim:
        np.testing.assert_allclose(np.sum(a, axis=0).e12, a.e12.sum(axis=0))
        np.testing.assert_array_equal(
            np.concatenate([a, 2 * a.real]).e1, np.concatenate([a.e1, 0 * a.e1])
        )


GAIN = 2.0


def gain():
    return GAIN


def test_a_model_reads_a_global_that_has_changed(monkeypatch):
    from hyperarray.backend import Adaptable

    call, x = Adaptable(lambda x: GAIN * gain() * x), ha.HyperDual(1.0, 1.0)
    assert call(x, x).e1 == 4
    monkeypatch.setitem(globals(), "GAIN", 3.0)
    assert call(x, x).e1 == 9
