"""Fields of a frozen dataclass that are worked out when they are first read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from hyperarray.signals import guarded

Record = TypeVar("Record", bound="Deferring")
MAKERS = "_makers"


class Deferring:
    """Such a field must have no plain default, which would be found on the class instead.

    One with a default factory may be missing, as it is in a pickle from an older version.
    """

    @classmethod
    def deferring(cls: type[Record], makers: dict[str, Callable[[], Any]], **known: Any) -> Record:
        """Some fields are `known`, some have `makers`, and the rest take their defaults."""
        record = object.__new__(cls)
        vars(record).update(known, **{MAKERS: makers})
        return record

    def amended(self: Record, makers: dict[str, Callable[[], Any]], **known: Any) -> Record:
        """A copy with some other fields, which works out no more than is read."""
        own = vars(self)
        kept = {name: value for name, value in own.items() if name not in (*makers, MAKERS)}
        inherited = {name: partial(getattr, self, name) for name in own.get(MAKERS, ())}
        return self.deferring(inherited | makers, **kept | known)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            own, field = vars(self), self.__dataclass_fields__.get(name)
            make = own.get(MAKERS, {}).get(name) or getattr(field, "default_factory", None)
            if not callable(make):
                raise AttributeError(f"a {type(self).__name__} has no attribute {name!r}")
            return own.setdefault(name, guarded(make))

    def completed(self: Record) -> Record:
        """Work out every field, and let go of all that their makers held."""
        for field in fields(self):  # type: ignore[arg-type]
            getattr(self, field.name)
        vars(self).pop(MAKERS, None)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.completed())
