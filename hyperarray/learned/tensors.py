"""The operators that make and rearrange tensors, each of which has a last axis of points."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

Attributes = dict[str, Any]
#: Of a model's weights, and of any tensor for one sample.
MOST_NUMBERS = 50_000_000


def room(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape, unless a tensor of it would be too large."""
    if math.prod(shape) > MOST_NUMBERS or min(shape, default=0) < 0:
        raise ValueError(
            f"a tensor of shape {shape} is beyond the limit of {MOST_NUMBERS:,} numbers."
        )
    return shape


def axis_of(axis: int, x: Any, added: int = 0) -> int:
    return range(x.ndim - 1 + added)[axis]


def reshaped(x: Any, shape: Any) -> Any:
    return x.reshape(*shape, x.shape[-1])


def reshape(a: Attributes, x: Any) -> Any:
    shape = [
        x.shape[i] if n == 0 and not a.get("allowzero") else n for i, n in enumerate(a["shape"])
    ]
    rest = math.prod(x.shape[:-1]) // max(abs(math.prod(shape)), 1)
    return reshaped(x, [rest if n == -1 else n for n in shape])


def flatten(a: Attributes, x: Any) -> Any:
    shape, axis = x.shape[:-1], a.get("axis", 1)
    return reshaped(x, (math.prod(shape[:axis]), math.prod(shape[axis:])))


def squeeze(a: Attributes, x: Any) -> Any:
    """PyTorch may name a longer axis, which it leaves."""
    axes = (axis_of(own, x) for own in a.get("axes", range(x.ndim - 1)))
    return np.squeeze(x, tuple(own for own in axes if x.shape[own] == 1))


def concat(a: Attributes, *parts: Any) -> Any:
    room((sum(math.prod(own.shape[:-1]) for own in parts),))
    points = max(own.shape[-1] for own in parts)
    full = [
        own if own.shape[-1] == points else np.broadcast_to(own, (*own.shape[:-1], points))
        for own in parts
    ]
    return np.concatenate(full, axis=axis_of(a["axis"], parts[0]))


def split(a: Attributes, x: Any) -> Any:
    axis = axis_of(a.get("axis", 0), x)
    sizes = a.get("split") or [-(-x.shape[axis] // a["results"])] * a["results"]
    return list(np.split(x, np.cumsum(sizes)[:-1].tolist(), axis=axis))


def sliced(a: Attributes, x: Any) -> Any:
    index, count = [slice(None)] * x.ndim, len(a["starts"])
    for axis, *span in zip(
        a.get("axes", range(count)),
        a["starts"],
        a["ends"],
        a.get("steps", [1] * count),
        strict=True,
    ):
        index[axis_of(axis, x)] = slice(*span)
    return x[tuple(index)]


def gather(a: Attributes, x: Any) -> Any:
    axis, indices = axis_of(a.get("axis", 0), x), np.array(a["indices"], dtype=np.intp)
    room((*x.shape[:axis], *indices.shape, *x.shape[axis + 1 : -1]))
    return np.take(x, indices, axis=axis)


def gather_by_rows(a: Attributes, x: Any) -> Any:
    if a.get("batch_dims"):
        raise ValueError("batch_dims is not supported")
    indices = np.moveaxis(np.array(a["indices"], dtype=np.intp), -1, 0)
    room((*indices.shape[1:], *x.shape[len(indices) : -1]))
    return x[tuple(indices)]


def einsum(a: Attributes, *operands: Any) -> Any:
    terms, arrow, result = a["equation"].replace(" ", "").partition("->")
    if not arrow or "." in terms:
        raise ValueError("its equation must name every axis, and those of the result")
    pairs = zip(terms.split(","), operands, strict=True)
    room(tuple({i: n for term, x in pairs for i, n in zip(term, x.shape, strict=False)}.values()))
    return np.einsum(f"{terms.replace(',', '...,')}...->{result}...", *operands)


def expand(a: Attributes, x: Any) -> Any:
    return np.broadcast_to(
        x, (*room(np.broadcast_shapes(x.shape[:-1], tuple(a["shape"]))), x.shape[-1])
    )


def tile(a: Attributes, x: Any) -> Any:
    room(tuple(n * k for n, k in zip(x.shape, a["repeats"], strict=False)))
    return np.tile(x, (*a["repeats"], 1))


def constant(a: Attributes) -> Any:
    (value,) = (own for name, own in a.items() if name.startswith("value"))
    return np.array(value)[..., None]


def filled(a: Attributes, shape: Any) -> Any:
    return np.full((*room(tuple(shape[:, 0].tolist())), 1), np.ravel(a.get("value", 0.0))[0])
