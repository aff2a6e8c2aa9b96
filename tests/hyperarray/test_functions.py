"""Every supported scalar function on every exact method, against mpmath."""

import itertools

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import hyperarray as ha

EXACT = ["fused", "hd", "bc"]
NEAR_ONE = 1 - 2.0**-30
LINE = [-37.5, -2.3, -1e-9, 0.0, 1e-12, 0.4, 3.7, 120.25]
WIDE = [-1e120, -1e9, *LINE, 1e9, 1e120]
POSITIVE = [1e-40, 1e-9, 0.3, 1.0, 7.5, 1e9, 1e80]
NONZERO = [-1e9, -2.3, -1e-9, 1e-30, 0.4, 120.25]
UNIT = [-NEAR_ONE, -0.6, -1e-9, 0.0, 0.3, NEAR_ONE]
OFF_GRID = [-7.3, -0.2, 0.3, 1.7, 1e6 + 0.25]


def pairs(first, second):
    return list(itertools.product(first, second))


PLANE = pairs([-3.1, -1e-7, 0.7, 40.0], [-2.2, 0.45, 3e5])
AXES = [(0.0, 2.0), (3.0, 0.0), (-1.0, 0.0), (1e160, 3e160), (1e-40, -2e-40)]

# name: (function, its mpmath twin, points)
TABLE = {
    "add": (np.add, lambda x, y: x + y, PLANE),
    "subtract": (np.subtract, lambda x, y: x - y, PLANE),
    "multiply": (np.multiply, lambda x, y: x * y, PLANE + AXES[:3]),
    "divide": (np.divide, lambda x, y: x / y, [*PLANE, (0.0, 2.0)]),
    "negative": (np.negative, lambda x: -x, LINE),
    "positive": (np.positive, lambda x: x, LINE),
    "conjugate": (np.conjugate, lambda x: x, LINE),
    "square": (np.square, lambda x: x * x, LINE),
    "reciprocal": (np.reciprocal, lambda x: 1 / x, NONZERO),
    "sqrt": (np.sqrt, mp.sqrt, POSITIVE),
    "cbrt": (np.cbrt, lambda x: mp.sign(x) * mp.cbrt(abs(x)), NONZERO),
    "power": (np.power, mp.power, pairs([1e-9, 0.3, 1.0, 25.0], [-2.5, 0.0, 1.0, 2.0, 3.3])),
    "float_power": (np.float_power, mp.power, pairs([0.3, 25.0], [-2.5, 2.0])),
    "x**2.5": (lambda x: x**2.5, lambda x: x**2.5, POSITIVE),
    "x**-3": (lambda x: x**-3, lambda x: x**-3, NONZERO),
    "x**7": (lambda x: x**7, lambda x: x**7, LINE),
    "x**101": (lambda x: x**101.0, lambda x: x**101, [-2.0, -1.0, 0.0, 0.9]),
    "x**-12": (lambda x: x**-12, lambda x: x**-12, [-2.0, 0.9]),
    "3**x": (lambda x: 3**x, lambda x: 3**x, LINE),
    "x**x": (lambda x: x**x, lambda x: x**x, [1e-9, 0.3, 1.0, 7.5]),
    "exp": (np.exp, mp.exp, [-800.0, *LINE, 700.0]),
    "exp2": (np.exp2, lambda x: 2**x, LINE),
    "expm1": (np.expm1, mp.expm1, [-800.0, *LINE]),
    "log": (np.log, mp.log, POSITIVE),
    "log2": (np.log2, lambda x: mp.log(x, 2), POSITIVE),
    "log10": (np.log10, mp.log10, POSITIVE),
    "log1p": (np.log1p, mp.log1p, [-NEAR_ONE, -1e-20, 0.0, *POSITIVE]),
    "logaddexp": (
        np.logaddexp,
        lambda x, y: mp.log(mp.exp(x) + mp.exp(y)),
        [*PLANE, (900.0, 900.0)],
    ),
    "logaddexp2": (np.logaddexp2, lambda x, y: mp.log(2**x + 2**y, 2), [*PLANE, (0.0, 0.0)]),
    "sin": (np.sin, mp.sin, [*LINE, np.pi, 1e5, -1e15]),
    "cos": (np.cos, mp.cos, [*LINE, np.pi / 2, 1e5, -1e15]),
    "tan": (np.tan, mp.tan, [*LINE, 1.5707963]),
    "arcsin": (np.arcsin, mp.asin, UNIT),
    "arccos": (np.arccos, mp.acos, UNIT),
    "arctan": (np.arctan, mp.atan, WIDE),
    "arctan2": (np.arctan2, mp.atan2, PLANE + AXES),
    "hypot": (np.hypot, mp.hypot, PLANE + AXES),
    "sinh": (np.sinh, mp.sinh, [*LINE, -700.0]),
    "cosh": (np.cosh, mp.cosh, [*LINE, -700.0]),
    "tanh": (np.tanh, mp.tanh, [-800.0, *LINE, 1e9]),
    "arcsinh": (np.arcsinh, mp.asinh, WIDE),
    "arccosh": (np.arccosh, mp.acosh, [2 - NEAR_ONE, 1.5, 1e9, 1e200]),
    "arctanh": (np.arctanh, mp.atanh, UNIT),
    "deg2rad": (np.deg2rad, mp.radians, LINE),
    "radians": (np.radians, mp.radians, LINE),
    "rad2deg": (np.rad2deg, mp.degrees, LINE),
    "degrees": (np.degrees, mp.degrees, LINE),
    "absolute": (np.absolute, abs, NONZERO),
    "fabs": (np.fabs, abs, NONZERO),
    "sign": (np.sign, mp.sign, NONZERO),
    "floor": (np.floor, mp.floor, OFF_GRID),
    "ceil": (np.ceil, mp.ceil, OFF_GRID),
    "rint": (np.rint, mp.nint, OFF_GRID),
    "trunc": (np.trunc, lambda x: mp.mpf(int(x)), OFF_GRID),
    "floor_divide": (np.floor_divide, lambda x, y: mp.floor(x / y), PLANE),
    "remainder": (np.remainder, lambda x, y: x - mp.floor(x / y) * y, PLANE),
    "fmod": (np.fmod, lambda x, y: x - int(x / y) * y, PLANE),
    "divmod": (lambda x, y: divmod(x, y)[1], lambda x, y: x - mp.floor(x / y) * y, PLANE),
    "modf": (lambda x: np.modf(x)[0], lambda x: x - int(x), OFF_GRID),
    "ldexp": (lambda x: np.ldexp(x, -5), lambda x: x / 32, LINE),
    "copysign": (np.copysign, lambda x, y: abs(x) * mp.sign(y), PLANE),
    "heaviside": (np.heaviside, lambda x, y: mp.mpf(x > 0), PLANE),
    "maximum": (np.maximum, max, PLANE),
    "minimum": (np.minimum, min, PLANE),
    "fmax": (np.fmax, max, PLANE),
    "fmin": (np.fmin, min, PLANE),
    "sinc": (np.sinc, mp.sincpi, [*LINE, 0.15, 0.16, 1e-4]),
    "erf": (special.erf, mp.erf, WIDE),
    "erfc": (special.erfc, mp.erfc, LINE),
    "ndtr": (special.ndtr, mp.ncdf, LINE),
    "expit": (special.expit, lambda x: 1 / (1 + mp.exp(-x)), [-800.0, *LINE, 800.0]),
    "gammaln": (
        special.gammaln,
        lambda x: mp.log(abs(mp.gamma(x))),
        [-2.5, -0.3, 1e-9, 1.0, 7.5, 1e9],
    ),
    # Intermediate values near overflow, whose second derivatives underflow.
    "softplus": (lambda x: np.log(1 + np.exp(x)), lambda x: mp.log(1 + mp.exp(x)), [-400.0, 400.0]),
    "ratio": (lambda x: np.exp(x) / (1 + np.exp(x)), lambda x: 1 / (1 + mp.exp(-x)), [0.5, 400.0]),
}

PREDICATES = (
    "less less_equal greater greater_equal equal not_equal logical_and logical_or logical_xor "
    "logical_not isnan isinf isfinite signbit"
).split()
PRODUCTS = {"matmul", "vecdot", "matvec", "vecmat"}  # In test_array_functions.py.
EXCLUDED = {
    **dict.fromkeys(
        "bitwise_and bitwise_or bitwise_xor invert".split(), "for booleans, on which they work"
    ),
    **dict.fromkeys("bitwise_count left_shift right_shift gcd lcm".split(), "for integers only"),
    **dict.fromkeys(["nextafter", "spacing"], "about the floating-point grid, not the reals"),
    "isnat": "for dates only",
}


def truth(function, point):
    """The value, gradient and Hessian, with steps relative to each coordinate."""
    with mp.workdps(150):
        sizes = [mp.mpf(min(abs(x), 1e300) or 1.0) for x in point]

        def partial(*by):
            def scaled(*d):
                return function(*(x + s * e for x, s, e in zip(point, sizes, d, strict=True)))

            orders = [by.count(i) for i in range(len(point))]
            slope = mp.diff(scaled, [0] * len(point), orders, h=mp.mpf(10) ** -45)
            return float(slope / mp.fprod(sizes[i] for i in by))

        n = range(len(point))
        return partial(), [partial(i) for i in n], [[partial(i, j) for j in n] for i in n]


@pytest.mark.parametrize("name", TABLE)
def test_against_mpmath(name):
    function, twin, points = TABLE[name]
    x = np.reshape(points, (len(points), -1)).T
    expected = [
        np.moveaxis(a, 0, -1) for a in zip(*(truth(twin, p) for p in x.T.tolist()), strict=True)
    ]
    # Relative, but for the cancellation of terms as large as the gradient.
    slack = 1e-14 * np.minimum(np.abs(expected[1]).max(axis=0), 1e3) + 1e-50
    slack += 1e-15 * (name in ("softplus", "ratio"))  # Their terms are of order one.
    for method in EXACT:
        for order, found in enumerate(ha.derivatives(lambda x: function(*x), x, method)):
            error = np.abs(found - expected[order])
            assert (error <= 1e-12 * np.abs(expected[order]) + slack * (order > 0) + 1e-50).all(), (
                f"{method}, order {order}: {found} is not {expected[order]}"
            )


@pytest.mark.parametrize("name", PREDICATES)
@pytest.mark.parametrize("method", EXACT)
def test_predicates(name, method):
    ufunc, x = getattr(np, name), np.array([[-1.0, 0.0, 2.0, 3.0], [0.0, 0.0, 5.0, -3.0]])
    _, first, _ = ha.derivatives(lambda x: np.where(ufunc(*x[: ufunc.nin]), x[0], 0.0), x, method)
    np.testing.assert_array_equal(first[0], ufunc(*x[: ufunc.nin]))


@pytest.mark.parametrize("number", [ha.HyperDual, ha.Bicomplex])
def test_frexp(number):
    mantissa, exponent = np.frexp(number(12.0, 1e-20))
    assert (mantissa.real, mantissa.data.item()[1], exponent) == (0.75, 1e-20 / 16, 4)


def test_every_numpy_ufunc_is_supported_or_excluded():
    ufuncs = {u.__name__ for u in vars(np).values() if isinstance(u, np.ufunc)}
    assert ufuncs - {*TABLE, *PREDICATES, *PRODUCTS, *EXCLUDED, "frexp"} == set()
    for name in EXCLUDED.keys() & ufuncs:
        ufunc = getattr(np, name)
        with pytest.raises(ha.DerivativeError, match=f"{name} is not supported"):
            ufunc(*[ha.HyperDual(1.0)] * ufunc.nin)


@pytest.mark.parametrize(
    "name", ["sin", "tan", "exp", "log", "sqrt", "arctan", "arcsin", "tanh", "erf"]
)
def test_bicomplex_is_the_real_thing_at_a_large_step(name):
    """f(a + i2 b) follows from the complex values f(a - ib) and f(a + ib)."""
    function, (a, b) = TABLE[name][0], (0.6 + 0.05j, 0.04 - 0.03j)
    minus, plus = function(a - 1j * b), function(a + 1j * b)
    z = function(ha.Bicomplex(a.real, a.imag, b.real, b.imag))
    assert z.real + 1j * z.i1 == pytest.approx((minus + plus) / 2, abs=1e-14)
    assert z.i2 + 1j * z.i12 == pytest.approx(1j * (minus - plus) / 2, abs=1e-14)
