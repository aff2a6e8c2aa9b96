"""Cheap copies, by which a change of values leaves earlier results as they were."""

from __future__ import annotations

from typing import TypeVar

Thing = TypeVar("Thing")


def altered(thing: Thing, *forgotten: str, **attributes: object) -> Thing:
    """A shallow copy with some other attributes, and without some cached ones."""
    twin = object.__new__(type(thing))
    own = vars(twin)
    own.update(vars(thing), **attributes)
    for name in forgotten:
        own.pop(name, None)
    return twin
