"""What every hyper array shares: numpy's indexing, operators and dispatch protocols."""

from __future__ import annotations

import copy
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..errors import DerivativeError
from ..functions.operation import Floats, Operation

Self = TypeVar("Self", bound="HyperArray")

# Methods of ndarray that do what the numpy function of the same name does.
FORWARDED = frozenset(
    "all any argmax argmin argsort clip cumprod cumsum diagonal dot max mean min prod ravel "
    "repeat round squeeze std sum swapaxes take trace var".split()
)

FLOAT = np.dtype(np.float64)
SCALARS = frozenset({float, int, np.float64})

SPARSE_PRODUCTS = ("_matmul_dispatch", "_mul_dispatch")

TO_SCALAR = (
    "float(x), int(x), the math module and storing into an element of a float array all drop "
    "the derivative of x. Use numpy functions (np.sin for math.sin), make arrays to fill with "
    "np.zeros_like(x), wrap code for one point in hyperarray.one_point, or wrap the call in "
    "hyperarray.black_box."
)
TO_FLOATS = (
    "storing a model quantity into a float array, or converting it to one, drops its "
    "derivative. Make the array with np.zeros_like(x) or np.stack([...]), write a = a + x "
    "for a += x, or wrap the call in hyperarray.black_box."
)
TO_INTERPOLATOR = (
    "a SciPy interpolator would drop the derivative of its argument. Wrap it once, as "
    "hyperarray.lift(interpolator), and call that instead."
)


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[[Any, Any], Any]:
    """The usual operands go straight to the arithmetic, and any others by numpy's dispatch."""
    name = "truediv" if ufunc is np.divide else ufunc.__name__[:3]
    general = getattr(NDArrayOperatorsMixin, f"__{'r' * reflected}{name}__")

    def operator(self: HyperArray, other: Any) -> Any:
        kind = type(other)
        if kind in SCALARS:
            other = np.float64(other)
        elif kind is np.ndarray and other.dtype is FLOAT:
            pass
        elif kind is not type(self) or self.radicand is not None or self.boolean:
            if ufunc is np.multiply and is_sparse(other) and hasattr(other, "getformat"):
                return other @ self if reflected else self @ other  # So it is for SciPy's matrices.
            return general(self, other)
        return (
            self.arithmetic(ufunc, other, self)
            if reflected
            else self.arithmetic(ufunc, self, other)
        )

    return operator


class HyperArray(NDArrayOperatorsMixin):
    """An array of numbers that carry derivatives, one per element of `data`.

    Whatever only moves elements acts on `data`. A subclass supplies the arithmetic, and
    `hyperarray.numpy_api` builds the rest of numpy from the two. Operands of the hooks
    are arrays of the subclass or plain float arrays. It is no `ABC`, whose `isinstance` is slow.
    """

    data: np.ndarray[Any, Any]
    #: Set on a norm: its data when made, and the sum of squares under its root.
    radicand: tuple[Any, HyperArray] | None = None
    boolean: ClassVar[bool] = False

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.divide), _operator(np.divide, True)

    def __matmul__(self, other: Any) -> Any:
        return DISPATCH["matmul"](self, other if is_sparse(other) else operand(other))

    def __rmatmul__(self, other: Any) -> Any:
        return DISPATCH["matmul"](other if is_sparse(other) else operand(other), self)

    def __pow__(self, other: Any) -> Any:
        return (
            self * self
            if type(other) is int and other == 2 and not self.boolean
            else np.power(self, other)
        )

    def __neg__(self) -> Any:
        return np.negative(self) if self.boolean else self * -1.0

    @abstractmethod
    def wrap(self: Self, data: Any) -> Self:
        """An array of this kind around `data`."""

    @abstractmethod
    def encode(self, values: Floats) -> Any:
        """The `data` of constants."""

    @abstractmethod
    def values(self) -> Floats:
        """The real values, for decisions."""

    @abstractmethod
    def arithmetic(self, ufunc: np.ufunc, a: Any, b: Any) -> HyperArray:
        """Add, subtract, multiply or divide."""

    @abstractmethod
    def apply(self, operation: Operation, args: Sequence[Any]) -> HyperArray:
        """A smooth function, by the chain rule."""

    @abstractmethod
    def test(self, ufunc: np.ufunc, args: Sequence[Any]) -> Any:
        """A function with a boolean result."""

    @abstractmethod
    def step(self, ufunc: np.ufunc, args: Sequence[Any]) -> HyperArray:
        """A piecewise constant function."""

    @abstractmethod
    def select(self, condition: Any, a: Any, b: Any) -> HyperArray:
        """`np.where`, taking nothing at all from the branch not chosen."""

    def total(self, axes: tuple[int, ...]) -> HyperArray | None:
        """The sum over some axes, if this kind has a better way than term by term."""
        return None

    def joined(self, arrays: Sequence[Any]) -> HyperArray | None:
        """Arrays, this one among them, along the first axis, if this kind has a way of its own."""
        return None

    def mapped(self, matrix: Any) -> HyperArray | None:
        """A dense or sparse constant matrix times this one, if this kind has a way of its own."""
        return None

    def solved(self, a: Any, b: Any) -> HyperArray | None:
        """The solutions for like stacks of matrices, if this kind has a way of its own."""
        return None

    def movable(self, data: Any) -> Any:
        """Some `data` in the form in which numpy copies it fastest."""
        return data

    def moved(self: Self, movable: Any) -> Self:
        return self.wrap(movable)

    def unwrap(self, value: Any) -> Any:
        """The `data` of a hyper array of this kind, or of anything that converts to one."""
        if not isinstance(value := operand(value), HyperArray):
            return self.encode(value)
        if value.data.dtype != self.data.dtype:
            raise DerivativeError(
                f"cannot combine {type(self).__name__} with {type(value).__name__}. Use one "
                "kind, and do not keep a model's arguments from one call to the next."
            )
        return value.data

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def ndim(self) -> int:
        return self.data.ndim

    @property
    def size(self) -> int:
        return self.data.size

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64: the type of the numbers that the array stands for."""
        return FLOAT

    @property
    def T(self: Self) -> Self:
        return self.wrap(self.data.T)

    @property
    def mT(self: Self) -> Self:
        return self.wrap(self.data.swapaxes(-1, -2))

    def reshape(self: Self, *shape: Any, **options: Any) -> Self:
        return self.wrap(self.data.reshape(*shape, **options))

    def transpose(self: Self, *axes: Any) -> Self:
        return self.wrap(self.data.transpose(*axes))

    def flatten(self: Self, order: Any = "C") -> Self:
        return self.moved(self.movable(self.data).flatten(order))

    def copy(self: Self, order: Any = "C") -> Self:
        return self.moved(self.movable(self.data).copy(order))

    def fill(self, value: Any) -> None:
        self[...] = value

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        """A copy for a float type. Whole numbers and booleans have no derivative to lose."""
        if np.dtype(dtype).kind in "iub":
            return self.values().astype(dtype)
        if np.dtype(dtype) not in (np.float64, object):
            raise DerivativeError(f"astype({np.dtype(dtype)}) is not supported: keep float64.")
        return self.copy()

    def __copy__(self: Self) -> Self:
        return self.copy()

    def __deepcopy__(self: Self, memo: Any) -> Self:
        return copy.copy(self)

    def __len__(self) -> int:
        return len(self.data)

    def __iter__(self: Self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self: Self, index: Any) -> Self:
        if type(index) in (list, np.ndarray):
            return self.moved(self.movable(self.data)[index])
        item = self.data[index]
        return self.wrap(item if isinstance(item, np.ndarray) else np.array(item))

    def __setitem__(self, index: Any, value: Any) -> None:
        self.data[index] = self.unwrap(value)

    def __bool__(self) -> bool:
        return bool(self.values())

    def __float__(self) -> NoReturn:
        raise DerivativeError(TO_SCALAR)

    def __int__(self) -> NoReturn:
        raise DerivativeError(TO_SCALAR)

    def item(self, *index: Any) -> NoReturn:
        raise DerivativeError(TO_SCALAR)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        """An object array of scalars, which is how `np.array([a, b])` keeps derivatives."""
        caller = sys._getframe(1)
        while ".array_api_" in (module := str(caller.f_globals.get("__name__"))) and caller.f_back:
            caller = caller.f_back  # SciPy converts through these wrappers.
        if module.startswith("scipy.interpolate"):
            raise DerivativeError(TO_INTERPOLATOR)
        if module.startswith("scipy.sparse") and caller.f_code.co_name in SPARSE_PRODUCTS:
            return np.array(None)  # What it takes for a foreign type, whose own operator it tries.
        if dtype is not None and np.dtype(dtype) != object:
            raise DerivativeError(TO_FLOATS)
        scalars = np.fromiter(self.reshape(-1), dtype=object, count=self.size)
        return scalars.reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return DISPATCH["ufunc"](self, ufunc, method, args, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return DISPATCH["function"](self, function, args, options)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Callable[..., Any]: ...


def _forwarded(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *args, **options: function(self, *args, **options)


# On object arrays numpy evaluates np.sin(a) as a.sin(), element by element. These are methods,
# since a `__getattr__` would slow the look-up of every other attribute.
for _name, _function in vars(np).items():
    if _name in FORWARDED or isinstance(_function, np.ufunc):
        setattr(HyperArray, _name, _forwarded(_function))

# Filled by `hyperarray.numpy_api`, which is built on this module.
DISPATCH: dict[str, Callable[..., Any]] = {}


def is_sparse(value: Any) -> bool:
    """Whether it is from scipy.sparse, which is not imported to find out."""
    return type(value).__module__.startswith("scipy.sparse")


def find_hyper(value: Any) -> HyperArray | None:
    """The first hyper array in a value, a nested sequence or an object array."""
    if isinstance(value, HyperArray):
        return value
    if isinstance(value, np.ndarray):
        if not value.dtype.hasobject:
            return None
        items: Any = value.flat
    elif isinstance(value, (list, tuple)):
        items = value
    else:
        return None
    for item in items:
        if (found := find_hyper(item)) is not None:
            return found
    return None


def operand(value: Any) -> Any:
    """A hyper array if the value holds any, and otherwise a float array.

    The items of a sequence broadcast against each other, so that `[x, 0]` has two rows.
    """
    if isinstance(value, HyperArray):
        return value
    if type(value) in SCALARS:
        return np.array(value, dtype=np.float64)
    if type(value) is np.ndarray and value.dtype is FLOAT:
        return value
    like = find_hyper(value)
    if like is None:
        array = np.asarray(value)
        if array.dtype.kind not in "fiubO" or value is None:
            raise DerivativeError(f"expected real numbers, not {value!r:.60}.")
        return array.astype(np.float64, copy=False)
    if isinstance(value, np.ndarray):
        rows = operand(list(value.flat))
        return rows.reshape(value.shape + rows.shape[1:])
    return like.moved(stacked(value, lambda item: like.movable(like.unwrap(item))))


def stacked(items: Any, convert: Callable[[Any], Any] = np.asarray) -> Any:
    """Nested lists as one array, in which constants are spread over the points."""
    nested = [isinstance(item, (list, tuple)) and len(item) > 0 for item in items]
    arrays = [stacked(i, convert) if n else convert(i) for i, n in zip(items, nested, strict=True)]
    rank = max(array.ndim for array in arrays)
    # A list of constants, such as one row of a matrix, lacks the axis of points at its end.
    aligned = (
        array[..., None] if is_list and array.ndim == rank - 1 else array
        for array, is_list in zip(arrays, nested, strict=True)
    )
    if all(array.shape == arrays[0].shape for array in arrays):
        return np.concatenate([array[None] for array in arrays])
    return np.stack(np.broadcast_arrays(*aligned))
