"""A pointwise function, with what is needed to check it and to find its sparsity."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..arrays.base import HyperArray, operand
from ..arrays.planar import INSIDE_MODEL
from ..errors import DerivativeError, ModelError, RecordingError, Retry, raising_site
from ..functions.operation import Floats
from ..fused.program import Program
from ..fused.recorded import NEEDS_VALUES, Recorded
from ..fused.recording import MIXING, Recording, record

# The number of sample points: a prime that no vector of a model is likely to have.
SAMPLES = 23
# Values that differ by this share of the largest in their row are the same.
ROUNDING = 1e-11

FROM_OBJECTS = (
    "this function refuses the object array that np.array made of model quantities. "
    "Build the array with np.stack instead."
)


class Kinship(NamedTuple):
    """A model is its family's `template` with some `constants` (k, 1) after its own inputs."""

    template: Model
    constants: Floats
    #: The template's, by the inputs that are varied.
    evaluators: dict[tuple[int, ...], Any]

    def extended(self, x: Floats) -> Floats:
        inputs = np.empty((len(x) + len(self.constants), x.shape[1]))
        inputs[: len(x)], inputs[len(x) :] = x, self.constants
        return inputs


class Model:
    """A map from (n, M) to (m, M) in which each column depends on its own column alone.

    Parameters
    ----------
    function
        Takes floats or a hyper array, and may write into it.
    sample
        Distinct points, (n, SAMPLES), at which the function is checked.
    varied
        The inputs to differentiate by. Default: all.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        sample: Floats,
        varied: Sequence[int] | None = None,
        name: str = "the function",
    ) -> None:
        self.function, self.name = function, name
        self.sample = np.ascontiguousarray(sample, dtype=np.float64)
        self.varied = tuple(range(len(sample)) if varied is None else sorted(varied))
        #: Each input's typical size, which sets the steps of differences. Change it in place.
        self.sizes = np.ones(len(sample))
        self.parts: tuple[Model, ...] = (self,)
        #: The warnings given so far, which the copies made by `varying` do not repeat.
        self.warned: set[str] = set()
        self.kinship: Kinship | None = None
        # Each holds its one item once that is known, for the copies too.
        self._recorded: list[Recording | Exception] = []
        self._program: list[Program] = []
        self._faithful: list[bool] = []

    @classmethod
    def join(cls, models: Sequence[Model]) -> Model:
        """Models of the same inputs as one, with their rows stacked."""
        first = models[0]
        if len(models) == 1:
            return first
        joint = cls(
            lambda x: np.concatenate([model(x) for model in models]),
            first.sample,
            first.varied,
            " and ".join(model.name for model in models),
        )
        joint.parts, joint.sizes = tuple(models), first.sizes
        for model in models:
            model.sizes = first.sizes
        joint.expected = np.concatenate([model.expected for model in models])
        return joint

    def varying(self, inputs: Sequence[int]) -> Model:
        """The same function, and the same recording, differentiated by other inputs."""
        twin = copy.copy(self)
        twin.varied = tuple(sorted(inputs))
        twin.parts = tuple(twin if p is self else p.varying(inputs) for p in self.parts)
        return twin

    def __call__(self, x: Any) -> Any:
        """The rows of the function, of the same kind as x, which is left unchanged."""
        token = INSIDE_MODEL.set(True)
        try:
            with np.errstate(all="ignore"):
                rows = operand(self.function(x if len(self.parts) > 1 else x.copy()))
        except Retry:
            return self(x)
        except TypeError as error:
            if isinstance(x, HyperArray) and "dtype('O')" in str(error):
                raise DerivativeError(FROM_OBJECTS).with_traceback(error.__traceback__) from None
            raise
        except IndexError as error:
            if isinstance(x, Recorded) and "integer" in str(error):
                raise RecordingError(NEEDS_VALUES).with_traceback(error.__traceback__) from None
            raise
        finally:
            INSIDE_MODEL.reset(token)
        if rows.ndim != 2 or rows.shape[1] != x.shape[1]:
            raise ModelError(
                f"{self.name} must return shape (m, {x.shape[1]}) for {x.shape[1]} points, "
                f"not {rows.shape}."
            )
        return x.wrap(x.unwrap(rows)) if isinstance(x, HyperArray) else rows

    @cached_property
    def expected(self) -> Floats:
        """The plain function's values at the sample."""
        return np.asarray(self(self.sample))

    @property
    def outputs(self) -> int:
        return len(self.expected)

    def recording(self) -> Recording:
        """The recording, made on the first call. Raises whatever stopped it."""
        if not self._recorded:
            try:
                self._recorded.append(record(self, self.sample, self.name))
            except Exception as error:
                self._recorded.append(error)
        if isinstance(self._recorded[0], Exception):
            raise self._recorded[0]
        return self._recorded[0]

    def adopt(self, recording: Recording) -> None:
        """Take a recording that was made elsewhere. It is checked as its own would be."""
        self._recorded[:] = [recording]

    @property
    def obstacle(self) -> Exception | None:
        """What stopped the recording, if one was tried."""
        return next((r for r in self._recorded if isinstance(r, Exception)), None)

    def recorded_values(self, x: Floats) -> Floats:
        if self.kinship:
            return self.kinship.template.recorded_values(self.kinship.extended(x))
        if not self._program:
            self._program.append(self.recording().program())
        return self._program[0](x)

    def faithful(self) -> bool:
        """Whether there is a recording, and it has the function's values at the sample."""
        if not self._faithful:
            try:
                self.check_values(self.recorded_values(self.sample), "fused")
            except ModelError:
                raise
            except Exception:
                self._faithful.append(False)
            else:
                self._faithful.append(True)
        return self._faithful[0]

    def at(self, sample: Floats) -> Model:
        """The same function, to be checked at other points."""
        return Model(self.function, sample, self.varied, self.name)

    def check_groups(self, groups: Sequence[slice]) -> None:
        """Raise unless each group of the sample's points keeps its values when it is alone."""
        for group in groups:
            if not self._agrees(self(self.sample[:, group]), group):
                self._refuse_mixing()

    def check_pointwise(self) -> None:
        """Raise unless each point keeps its value among other points and in another place."""
        count = self.sample.shape[1]
        for kept in (np.arange(count) % 2, np.arange(count + 6) % (count - 2) + 2):
            values = self(self.sample[:, kept])
            if self._agrees(values, kept, noisy=False):
                continue
            if not self._agrees(self(self.sample), slice(None), noisy=False):
                raise ModelError(
                    f"{self.name} gives different values for the same input. Take random "
                    "numbers, and anything else that changes between calls, out of it."
                )
            if not self._agrees(values, kept):
                self._refuse_mixing()

    def _refuse_mixing(self) -> NoReturn:
        with suppress(Exception):
            self.recording()
        if isinstance(self.obstacle, ModelError):  # It names the line.
            raise self.obstacle
        site = raising_site(self.obstacle)
        raise ModelError(
            MIXING.format(name=self.name, where=f", perhaps at {site}" if site else "")
        )

    def check_values(self, values: Floats, method: str) -> None:
        """Raise unless a method's values at the sample are those of the plain function."""
        if not self._agrees(values, slice(None)):
            raise DerivativeError(
                f"{self.name} gives other values under the method {method!r} than on floats. "
                "Does it test the type of its arguments, or catch their errors?"
            )

    def _agrees(self, values: Floats, columns: Any, noisy: bool = True) -> bool:
        expected = self.expected[:, columns]
        if values.shape != expected.shape:
            return False
        if values.tobytes() == expected.tobytes():
            return True
        finite = np.isfinite(expected)
        known = np.where(finite, expected, 0.0)
        error = np.abs(np.where(finite, values, 0.0) - known)
        allowed = ROUNDING * np.abs(known).max(axis=1, keepdims=True, initial=0.0)
        return bool((error <= allowed).all() or (noisy and (error <= allowed + self._noise).all()))

    @cached_property
    def _noise(self) -> Floats:
        """Each row's change for a tiny change of input: a measure of its rounding error."""
        jitter = np.random.default_rng(0).uniform(-1e-9, 1e-9, self.sample.shape)
        with np.errstate(invalid="ignore"):
            change = np.abs(self(self.sample * (1 + jitter)) - self.expected)
        return 10 * np.where(np.isfinite(change), change, 0.0).max(axis=1, keepdims=True)
