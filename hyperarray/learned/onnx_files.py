"""Reading an ONNX model into plain data. A file is never trusted."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from .function import Learned, required
from .graphs import Graph, Node, compiled
from .operators import REAL
from .tensors import MOST_NUMBERS, room

MOST_BYTES = 1 << 29


def _beside(tensor: Any, folder: Path | None) -> bytes:
    entry = {own.key: own.value for own in tensor.external_data}
    if folder is None:
        raise ValueError(f"{tensor.name!r} is kept in another file. Give lift the model's path.")
    path = (folder / entry.get("location", "")).resolve()
    if not path.is_relative_to(folder) or not path.is_file():
        raise ValueError(
            f"{tensor.name!r} is kept in {entry.get('location')!r}, which is no file in "
            "the model's folder."
        )
    width = required("onnx").helper.tensor_dtype_to_np_dtype(tensor.data_type).itemsize
    with open(path, "rb") as file:
        file.seek(int(entry.get("offset", 0)))
        return file.read(width * math.prod(tensor.dims))


class _Reader:
    def __init__(self, folder: Path | None) -> None:
        self.onnx, self.folder, self.numbers = required("onnx"), folder, 0

    def tensor(self, tensor: Any) -> Any:
        self.numbers += math.prod(room(tuple(tensor.dims)))
        if self.numbers > MOST_NUMBERS:
            raise ValueError(f"it has more than the limit of {MOST_NUMBERS:,} numbers.")
        if tensor.data_location == tensor.EXTERNAL:
            content = _beside(tensor, self.folder)
            tensor = self.onnx.TensorProto(
                dims=tensor.dims, data_type=tensor.data_type, raw_data=content
            )
        array = self.onnx.numpy_helper.to_array(tensor)
        return np.array(array, dtype=None if array.dtype.kind in "iub" else np.float64)

    def attribute(self, attribute: Any) -> Any:
        value = self.onnx.helper.get_attribute_value(attribute)
        if isinstance(value, float):  # It was kept in single precision: 0.01 is meant as 0.01.
            return float(str(np.float32(value)))
        if isinstance(value, self.onnx.TensorProto):
            return self.tensor(value)
        if isinstance(value, self.onnx.GraphProto):
            return self.graph(value)
        return value.decode() if isinstance(value, bytes) else value

    def graph(self, graph: Any) -> Graph:
        constants = {own.name: self.tensor(own) for own in graph.initializer}
        nodes = [
            Node(
                own.op_type
                if own.domain in ("", "ai.onnx", "ai.onnx.ml", "com.microsoft")
                else f"{own.domain}.{own.op_type}",
                own.name or f"number {i}",
                list(own.input),
                list(own.output),
                {each.name: self.attribute(each) for each in own.attribute},
            )
            for i, own in enumerate(graph.node)
        ]
        inputs = [own.name for own in graph.input if own.name not in constants]
        return Graph(nodes, constants, inputs, [own.name for own in graph.output])


def _shapes(model: Any, names: list[str], features: int | None) -> list[list[int]]:
    """A batch of any size is given one sample."""
    found = []
    for own in (own for own in model.graph.input if own.name in names):
        kind = own.type.tensor_type
        dims = [dim.dim_value for dim in kind.shape.dim] if kind.HasField("shape") else [0, 0]
        if kind.elem_type not in REAL:
            raise ValueError(f"its input {own.name!r} is not of real numbers.")
        if len(dims) > 1:
            dims[0] = max(dims[0], 1)
        if dims and dims[-1] <= 0 and features and len(names) == 1:
            dims[-1] = features
        if min(dims, default=1) <= 0:
            raise ValueError(
                f"its input {own.name!r} has no fixed size. Write lift(model, features=...)."
            )
        found.append(list(room(tuple(dims))))
    return found


def from_onnx(source: Any, features: int | None) -> Learned:
    onnx, folder, what = required("onnx"), None, "the ONNX model"
    if isinstance(source, (str, os.PathLike)):
        folder, what = Path(source).absolute().parent.resolve(), os.fspath(source)
        with open(source, "rb") as file:
            content = (
                b""
                if (large := os.fstat(file.fileno()).st_size > MOST_BYTES)
                else file.read(MOST_BYTES)
            )
        if large:
            raise ValueError(f"{what} is larger than the limit of {MOST_BYTES >> 20} MB.")
    try:
        model = onnx.ModelProto.FromString(content) if folder else source
        graph = _Reader(folder).graph(model.graph)
        versions = [own.version for own in model.opset_import if own.domain in ("", "ai.onnx")]
        if not (graph.inputs and graph.outputs and model.opset_import):
            raise EOFError("it has no inputs, no outputs or no version")
        return compiled(graph, _shapes(model, graph.inputs, features), max(versions, default=13))
    except ValueError as error:
        raise ValueError(f"cannot lift {what}: {error}") from None
    except Exception as error:
        raise ValueError(
            f"{what} is damaged, or is no ONNX model ({error}). Export it again."
        ) from None
