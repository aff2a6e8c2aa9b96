"""Named scalars and vectors, laid out as consecutive rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import Any

from ..errors import UnknownNameError, listing, suggestion


class Names:
    """From each name and its size (None for a scalar), where its rows are."""

    def __init__(self, sizes: Mapping[str, int | None], kind: str) -> None:
        self.sizes, self.kind = dict(sizes), kind
        #: Indexes a scalar's row, or a vector's rows.
        self.index: dict[str, int | slice] = {}
        self.rows: dict[str, slice] = {}
        self.count = 0
        for name, size in self.sizes.items():
            self.rows[name] = slice(self.count, self.count + (size or 1))
            self.index[name] = self.rows[name] if size else self.count
            self.count += size or 1

    @property
    def labels(self) -> list[str]:
        """A label for each row, such as "m" or "r[2]"."""
        return [
            f"{name}[{i}]" if size else name
            for name, size in self.sizes.items()
            for i in range(size or 1)
        ]

    def split(self, rows: Any) -> dict[str, Any]:
        """The rows by name."""
        return {name: rows[index] for name, index in self.index.items()}

    def variables(self, rows: Any, unpacked: int | None = None) -> Variables:
        """The rows as a user's function gets them."""
        return Variables(self.split(rows), self.kind, unpacked)


class Variables:
    """Values by attribute or `["name"]`, which unpack in the order of their definition."""

    __slots__ = ("__dict__", "__kind", "__unpacked", "__values")

    def __init__(self, values: dict[str, Any], kind: str, unpacked: int | None = None) -> None:
        """Only the first so many are `unpacked`, and the rest are read by name."""
        object.__setattr__(self, "_Variables__unpacked", unpacked)
        object.__setattr__(self, "_Variables__values", values)
        object.__setattr__(self, "__dict__", values)  # Python then finds them by itself.
        object.__setattr__(self, "_Variables__kind", kind)

    def __getitem__(self, name: str | int | slice) -> Any:
        if not isinstance(name, str):
            return tuple(self)[name]
        if name not in self.__values:
            raise UnknownNameError(
                f"there is no {self.__kind} {name!r}. The {self.__kind}s are "
                f"{listing(self.__values)}.{suggestion(name, self.__values)}"
            )
        return self.__values[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith(("__", "_Variables__")):
            raise AttributeError(name)
        return self[name]

    def __setitem__(self, name: str, value: Any) -> None:
        """So that `y.x += 1` works. It changes this call's own copy and nothing else."""
        self[name]
        self.__values[name] = value

    __setattr__ = __setitem__

    def __reduce__(self) -> Any:
        return Variables, (self.__values, self.__kind, self.__unpacked)

    def __map__(self, change: Callable[[Any], Any]) -> Variables:
        """How `one_point` takes each point's own values."""
        return Variables(change(self.__values), self.__kind, self.__unpacked)

    def __iter__(self) -> Iterator[Any]:
        return islice(self.__values.values(), self.__unpacked)

    def __len__(self) -> int:
        return len(self.__values) if self.__unpacked is None else self.__unpacked

    def __contains__(self, name: object) -> bool:
        return name in self.__values

    def __dir__(self) -> list[str]:
        return list(self.__values)

    def __repr__(self) -> str:
        return f"<{self.__kind}s {listing(self.__values)}>"
