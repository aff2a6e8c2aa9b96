"""The kernels of Gaussian processes and support vector machines, against fixed centres."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..functions.operation import Floats

# Added to a squared distance before its root is taken, so that it has derivatives at a centre.
NEAR = 1e-16
MACHINES = "linear", "poly", "polynomial", "rbf", "sigmoid"


def squared_distances(centres: Floats, x: Any) -> Any:
    """From (centres, features) and (features, points) to (centres, points)."""
    return sum((x[i] - own[:, None]) ** 2 for i, own in enumerate(centres.T))


def machine_kernel(
    kind: str, gamma: float, offset: float, degree: float, centres: Floats, x: Any
) -> Any:
    if kind == "rbf":
        return np.exp(-gamma * squared_distances(centres, x))
    if kind == "linear":
        return centres @ x
    inner = gamma * (centres @ x) + offset
    return np.tanh(inner) if kind == "sigmoid" else inner**degree


def _matern(nu: float, squares: Any) -> Any:
    if np.isinf(nu):
        return np.exp(-0.5 * squares)
    r = np.sqrt(2 * nu * squares + NEAR)
    return (1 + r * (nu > 1) + r**2 / 3 * (nu > 2)) * np.exp(-r)


@dataclass(frozen=True)
class Covariance:
    """A copy of one of scikit-learn's kernels."""

    kind: str
    values: dict[str, Any]

    @classmethod
    def of(cls, kernel: Any) -> Covariance:
        kind, values = type(kernel).__name__, kernel.get_params(deep=False)
        known = "Sum Product Exponentiation ConstantKernel WhiteKernel DotProduct RBF Matern"
        if kind not in (*known.split(), "RationalQuadratic", "ExpSineSquared") or (
            values.get("nu", np.inf) not in (0.5, 1.5, 2.5, np.inf)
        ):
            raise ValueError(f"cannot lift the kernel {kernel}. Use RBF, or Matern with nu=2.5.")
        own = {
            name: cls.of(value) if hasattr(value, "get_params") else np.array(value, dtype=float)
            for name, value in values.items()
            if not name.endswith("bounds")
        }
        return cls(kind, own)

    def __call__(self, centres: Floats, x: Any) -> Any:
        kind, own = self.kind, self.values
        if kind in ("Sum", "Product"):
            first, second = own["k1"](centres, x), own["k2"](centres, x)
            return first + second if kind == "Sum" else first * second
        if kind == "Exponentiation":
            return own["kernel"](centres, x) ** float(own["exponent"])
        if kind in ("ConstantKernel", "WhiteKernel"):
            return np.full((len(centres), 1), own.get("constant_value", 0.0))
        if kind == "DotProduct":
            return centres @ x + own["sigma_0"] ** 2
        length = own["length_scale"]
        if kind == "ExpSineSquared":
            angle = np.pi / own["periodicity"] * np.sqrt(squared_distances(centres, x) + NEAR)
            return np.exp(-2 * (np.sin(angle) / length) ** 2)
        squares = squared_distances(centres / length, x / length.reshape(-1, 1))
        if kind == "RationalQuadratic":
            return (1 + squares / (2 * own["alpha"])) ** -float(own["alpha"])
        return _matern(float(own.get("nu", np.inf)), squares)
