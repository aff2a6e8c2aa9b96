import itertools
import pickle

import numpy as np
import pytest
from scipy import interpolate as si

import hyperarray as ha

RNG = np.random.default_rng(5)
EXACT = ["fused", "hd", "bc"]
GRID = np.array([0.0, 0.7, 1.1, 2.0, 3.2, 4.0, 5.0])
DATA = RNG.normal(size=7)
CYCLE = np.append(DATA[:-1], DATA[0])
AT = np.array([[-1.3, 0.3, 1.5, 2.9, 4.6, 6.2]])
KNOTS = np.r_[[0.0] * 4, 1, 2.5, 2.5, 4, [5.0] * 4]

ONE_VARIABLE = {
    "CubicSpline": si.CubicSpline(GRID, DATA),
    "periodic": si.CubicSpline(GRID, CYCLE, bc_type="periodic"),
    "no extrapolation": si.CubicSpline(GRID, DATA, extrapolate=False),
    "Pchip": si.PchipInterpolator(GRID, DATA),
    "Akima": si.Akima1DInterpolator(GRID, DATA),
    "PPoly": si.PPoly(RNG.normal(size=(6, 6)), GRID),
    "descending PPoly": si.PPoly(RNG.normal(size=(4, 6)), GRID[::-1]),
    "PPoly from a spline": si.PPoly.from_spline(si.splrep(GRID, DATA)),
    "BPoly": si.BPoly(RNG.normal(size=(4, 6)), GRID),
    "BSpline": si.BSpline(KNOTS, RNG.normal(size=8), 3),
    "quintic": si.make_interp_spline(GRID, DATA, k=5),
    "periodic BSpline": si.make_interp_spline(GRID, CYCLE, bc_type="periodic"),
    "UnivariateSpline": si.UnivariateSpline(GRID, DATA, k=4, s=0.5),
    "zero outside": si.InterpolatedUnivariateSpline(GRID, DATA, ext=1),
}


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("name", ONE_VARIABLE)
def test_lift_in_one_variable(name, method):
    source, lifted = ONE_VARIABLE[name], ha.lift(ONE_VARIABLE[name])
    defined = np.isfinite(source(AT[0]))
    for order, found in enumerate(ha.derivatives(lambda x: lifted(x[0]), AT, method)):
        expected = source(AT[0], order)
        np.testing.assert_allclose(
            found.ravel()[defined], expected[defined], rtol=1e-11, atol=1e-11
        )
    np.testing.assert_allclose(lifted(AT[0]), source(AT[0]), rtol=1e-11)
    np.testing.assert_allclose(lifted(GRID), source(GRID), atol=1e-12)


@pytest.mark.parametrize("axis", [0, 1])
def test_lift_with_array_values(axis):
    source = si.CubicSpline(GRID, np.moveaxis(RNG.normal(size=(7, 2)), 0, axis), axis=axis)
    z = ha.lift(source)(ha.HyperDual(AT, 1, 1))
    np.testing.assert_allclose([z.real, z.e1, z.e12], [source(AT, k) for k in range(3)])


def grids(count):
    axes = [np.sort(RNG.uniform(0, 5, n)) for n in (7, 6, 8, 6)[:count]]
    return axes, RNG.normal(size=[len(a) for a in axes]), RNG.uniform(0.2, 5.2, (count, 9))


def check_partials(function, partial, x, method):
    value, first, second = ha.derivatives(lambda x: function(*x), x, method)
    unit, close = np.eye(len(x), dtype=int), {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(value, partial(0 * unit[0]), **close)
    for i, j in itertools.product(range(len(x)), repeat=2):
        np.testing.assert_allclose(first[i], partial(unit[i]), **close)
        np.testing.assert_allclose(second[i, j], partial(unit[i] + unit[j]), **close)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.parametrize(("kind", "degree"), [("cubic", 3), ("linear", 1)])
def test_table_is_the_tensor_product_spline(count, kind, degree, method):
    axes, values, x = grids(count)

    def partial(orders):
        def at(point):
            result = values
            for axis, coordinate, order in zip(axes, point, orders, strict=True):
                result = si.make_interp_spline(axis, result, k=degree)(coordinate, order)
            return result

        return [at(point) for point in x.T]

    check_partials(ha.Table(tuple(axes), values, method=kind), partial, x, method)


@pytest.mark.parametrize("method", EXACT)
def test_lift_in_several_variables(method):
    source, x = si.NdBSpline((KNOTS, KNOTS[1:-1]), RNG.normal(size=(8, 7)), (3, 2)), grids(2)[2]
    check_partials(ha.lift(source), lambda nu: source(x.T, nu=nu), x, method)
    surface = si.RectBivariateSpline(GRID, GRID, RNG.normal(size=(7, 7)), kx=4)
    inside = x.clip(0.1, 4.9)
    check_partials(ha.lift(surface), lambda nu: surface.ev(*inside, *nu), inside, method)


def test_a_clamped_spline_is_flat_outside():
    surface = si.RectBivariateSpline(GRID, GRID, RNG.normal(size=(7, 7)))
    value, first, _ = ha.derivatives(lambda x: ha.lift(surface)(*x), [7.0, 2.0])
    np.testing.assert_allclose([value, *first], [surface.ev(7, 2), 0, surface.ev(5, 2, dy=1)])
    held = ha.lift(si.InterpolatedUnivariateSpline(GRID, DATA, ext=3))(ha.HyperDual(9.0, 1))
    assert (held.real, held.e1) == (pytest.approx(DATA[-1]), 0)


@pytest.mark.parametrize("kind", ["linear", "nearest", "slinear", "cubic", "quintic"])
@pytest.mark.parametrize("fill", [None, np.nan, 3.0])
def test_regular_grid_interpolator(kind, fill):
    axes, values, x = grids(2)
    source = si.RegularGridInterpolator((axes[0][::-1], axes[1]), values, kind, False, fill)
    lifted = ha.lift(source)
    for found in (lifted(*x), lifted(x.T), lifted(tuple(x)), lifted(*ha.HyperDual(x)).real):
        np.testing.assert_allclose(found, source(x.T), rtol=1e-8)


def test_strict_tables_raise_like_scipy():
    for table in (
        ha.lift(si.RegularGridInterpolator((GRID,), DATA)),
        ha.lift(si.UnivariateSpline(GRID, DATA, ext=2)),
        ha.Table(GRID, DATA, outside="raise"),
    ):
        assert np.isfinite(ha.derivatives(lambda x, f=table: f(x[0]), [5.0], "fused")[1])
        with pytest.raises(ValueError, match=r"is 5.5, outside its range \[0, 5\]"):
            table(5.5)


def test_pchip_follows_scipy_along_grid_lines():
    axes, values, x = grids(2)
    table = ha.Table(tuple(axes), values, method="pchip")
    for order, plane in enumerate(("real", "e1", "e12")):
        found = getattr(table(axes[0][2], ha.HyperDual(x[1], 1, 1)), plane)
        np.testing.assert_allclose(
            found, si.PchipInterpolator(axes[1], values[2])(x[1], order), atol=1e-9
        )


def test_short_and_descending_axes():
    assert ha.Table([3, 2, 1], [9, 4, 1])(2.5) == pytest.approx(6.25)
    assert ha.Table([0, 2], [1, 5])(3) == pytest.approx(7)
    assert ha.Table([0, 2], [1, 5], outside="clamp")(3) == pytest.approx(5)
    assert np.isnan(ha.Table(GRID, DATA)(np.nan))


def test_a_table_keeps_its_own_data_and_pickles():
    data = DATA.copy()
    table = ha.Table(GRID, data, method="linear")
    data[:] = 0
    np.testing.assert_allclose(pickle.loads(pickle.dumps(table))(GRID), DATA)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ha.Table([0, 2, 1], [1, 2, 3]), r"axes\[0\] must be finite and strictly"),
        (lambda: ha.Table(([0, 1], [0, 1, 2]), np.ones((3, 2))), "Transpose"),
        (lambda: ha.Table([0, 1], [1, np.nan]), r"values\[1\] is not finite"),
        (lambda: ha.Table([0], [1]), "two or more"),
        (lambda: ha.Table([[0, 1]] * 5, np.ones([2] * 5)), "at most 4"),
        (lambda: ha.Table([0, 1], [0, 1], method="spline"), "method must be one of"),
        (lambda: ha.Table(GRID, DATA)(1, 2), "takes 1 argument"),
        (lambda: ha.lift(np.sin), "cannot lift"),
    ],
)
def test_wrong_tables(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "kind",
    [
        "linear",
        "nearest",
        "nearest-up",
        "previous",
        "next",
        "zero",
        "slinear",
        "quadratic",
        "cubic",
    ],
)
@pytest.mark.parametrize("fill", [np.nan, (-1.0, 7.0), "extrapolate"])
def test_interp1d(kind, fill):
    x, y = np.array([3.0, 0, 1, 2, 5]), np.random.default_rng(0).normal(size=(2, 5))
    at = np.concatenate([np.linspace(-1, 6, 29), [0.3, 4.9]])
    for values in (y, y[0]):
        source = si.interp1d(x, values, kind, bounds_error=False, fill_value=fill)
        np.testing.assert_allclose(ha.lift(source)(at), source(at), atol=1e-12)
        np.testing.assert_allclose(
            ha.lift(source)(ha.HyperDual(at, 1)).real, source(at), atol=1e-12
        )
    with pytest.raises(ValueError, match="outside its range"):
        ha.lift(si.interp1d(x, y, kind))(5.5)


NODES, LEVELS = np.array([0.0, 1, 2]), np.array([10.0, 20, 50])
PLACES = np.array([-1, 0, 0.4, 1, 1.7, 2, 3])
OPEN = {"bounds_error": False, "fill_value": None}
DEGENERATE = {
    "degree 0": (si.make_interp_spline(NODES, LEVELS, k=0), PLACES),
    "degree 0, closed": (si.BSpline([0, 0, 1, 1, 2, 2], [1, 2, 3, 4, 5], 0, extrapolate=False), PLACES),
    "degree 0 of two": (si.NdBSpline((np.r_[NODES, 2], NODES), np.outer(LEVELS, [1, 2]), 0), np.c_[PLACES, PLACES[::-1]]),
    "empty end cells": (si.PPoly([[1.0, 2, 3, 4], [5, 6, 7, 8]], [0, 0, 1, 2, 2]), PLACES),
    "one-point axis": (si.RegularGridInterpolator((NODES, [1.0]), LEVELS[:, None]), np.c_[NODES, [1, 1, 1]]),
    "one-point axis, open": (si.RegularGridInterpolator(([1.0], NODES), LEVELS[None], **OPEN), np.c_[PLACES, PLACES]),
    "one-point axis, filled": (si.RegularGridInterpolator(([1.0], NODES), LEVELS[None], bounds_error=False), np.c_[PLACES, PLACES]),
    "one-point axis, nearest": (si.RegularGridInterpolator(([1.0], NODES), LEVELS[None], "nearest", **OPEN), np.c_[PLACES, PLACES]),
    "column": (si.RegularGridInterpolator((NODES,), LEVELS, **OPEN), PLACES[:, None]),
    "row": (si.RegularGridInterpolator((NODES,), LEVELS, **OPEN), PLACES),
    "columns of vectors": (si.RegularGridInterpolator((NODES,), np.c_[LEVELS, NODES], "nearest", **OPEN), PLACES[:6].reshape(2, 3, 1)),
    "column of a spline": (si.NdBSpline((np.r_[0, NODES, 2],), LEVELS, 1), PLACES[:, None]),
}  # fmt: skip


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_interpolators(name):
    source, at = DEGENERATE[name]
    np.testing.assert_allclose(ha.lift(source)(at), source(at), atol=1e-12, strict=True)
    np.testing.assert_allclose(ha.lift(source)(ha.HyperDual(at, 1)).real, source(at), atol=1e-12)


def test_a_table_with_several_outputs_gives_rows():
    table = ha.Table(GRID, [GRID**2, 1 - GRID**3])
    np.testing.assert_allclose(table(AT[0]), [AT[0] ** 2, 1 - AT[0] ** 3])
    np.testing.assert_allclose(table(ha.HyperDual(AT[0], 1)).e1, [2 * AT[0], -3 * AT[0] ** 2])
