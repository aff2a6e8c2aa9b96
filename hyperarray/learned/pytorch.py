"""PyTorch's modules, through its own exporter."""

from __future__ import annotations

import copy
from contextlib import suppress
from typing import Any

from ..quiet import quietly
from .function import Learned, agree, required, samples
from .onnx_files import from_onnx

# If the first layer does not tell the number of features, up to so many are tried.
MOST_TRIED = 64
# The exporter rounds some constants to single precision.
PRECISION = 1e-6


def _run(torch: Any, module: Any, x: Any) -> Any:
    with torch.no_grad():
        found = module(torch.from_numpy(x.T.copy()))
    parts = found if isinstance(found, (tuple, list)) else [found]
    return torch.cat([own.reshape(x.shape[1], -1) for own in parts], 1).numpy().T


def from_torch(source: Any, features: int | None) -> Learned:
    torch = required("torch", "torch")
    if not isinstance(source, torch.nn.Module):
        raise TypeError(f"cannot lift a {type(source).__name__}. Of PyTorch, lift takes a Module.")
    required("onnxscript", "onnxscript")
    module = copy.deepcopy(source).cpu().double().eval()
    first = [own.in_features for own in module.modules() if hasattr(own, "in_features")][:1]
    for count in [features] if features else [*first, *range(1, MOST_TRIED + 1)]:
        with suppress(RuntimeError, IndexError, ValueError, TypeError, AssertionError):
            wanted = _run(torch, module, x := samples(count))
            break
    else:
        raise ValueError(
            f"the {type(source).__name__} does not run on one tensor of shape (points, "
            f"{features or 'features'}). Give their number, as in lift(module, features=3)."
        )
    try:
        with quietly():
            example = (torch.from_numpy(x.T[:1].copy()),)
            model = torch.onnx.export(module, example, dynamo=True, verbose=False).model_proto
    except Exception as error:
        raise ValueError(f"PyTorch cannot export the {type(source).__name__}.") from error
    lifted = from_onnx(model, count)
    if not agree(lifted(x), wanted, PRECISION):
        raise ValueError(
            f"the exported {type(source).__name__} does not give the module's own values. It must "
            "treat each sample by itself, and draw no random numbers."
        )
    return lifted
