"""Making sure that an exception from a signal handler reaches the program.

Python runs a handler between any two bytecodes. What it raises, such as a time-out, is dropped in a
function that C has called, and elsewhere may be taken for a model's refusal of a point. So while a
`guarded` function runs, the program's handlers are wrapped. Their exception is kept back where it
would do harm, and is raised again at each `check` until it has left that function.
"""

from __future__ import annotations

import ctypes
import functools
import os
import signal
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any, ParamSpec, TypeVar

from .errors import is_users_code

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
Function = TypeVar("Function", bound=Callable[..., Any])

# The module `signal` converts to enumerations, which for all signals costs a tenth of a re-solve.
_plain: Any = getattr(signal, "_signal", signal)
NUMBERS = sorted(map(int, signal.valid_signals()))

# The C library's call, and more room than any system's `struct sigaction` takes.
_sigaction = ctypes.PyDLL(None).sigaction if os.name == "posix" else lambda *_: -1
_Action = ctypes.c_int64 * 64

#: Whether handlers may raise in a function and all that it calls. The innermost decides.
_may_raise: dict[CodeType, bool] = {}
#: The handlers whose exception has yet to leave. They all run in the main thread.
_owing: list[_Handler] = []


def shielded(function: Function) -> Function:
    """Mark a function in which handlers do not raise. Call `check` after it."""
    _may_raise[function.__code__] = False
    return function


def exposed(function: Callable[..., Value], *args: Any) -> Value:
    """A call in which handlers do raise, from a shielded function that is ready for that."""
    if _owing:
        check()
    return function(*args)


_may_raise[exposed.__code__] = True


class _Handler:
    """Stands in for one of the program's."""

    def __init__(self, number: int, own: Callable[..., Any], before: Callable[..., Any]) -> None:
        self.number, self.own, self.before = number, own, before
        self.error: BaseException | None = None

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.own(number, frame)
        except BaseException as error:
            self.error = error
            _owing.append(self)
            while frame is not None and frame.f_code not in _may_raise:
                frame = frame.f_back
            if frame is None or _may_raise[frame.f_code]:
                raise

    def owed(self) -> BaseException | None:
        """The exception, unless the user's own code has caught it."""
        if self.error is None or self.error.__traceback__ is None:
            return self.error
        catcher = self.error.__traceback__.tb_frame
        caught = is_users_code(catcher.f_globals.get("__name__"), catcher.f_code.co_filename)
        return None if caught else self.error


def check() -> None:
    """Raise what a handler has raised, if it was kept back or swallowed."""
    if _owing and threading.current_thread() is threading.main_thread():
        for handler in _owing:
            if (error := handler.owed()) is not None:
                raise error


@shielded
def _replace(number: int, handler: Callable[..., Any]) -> None:
    """Python's handler alone. Any that C code has put over it stays, as do the signal's flags."""
    known = _sigaction(number, None, action := _Action()) == 0
    try:
        _plain.signal(number, handler)
    finally:
        if known:
            _sigaction(number, action, None)


@shielded
def _release(handlers: list[_Handler]) -> None:
    """Each of the program's handlers may raise as soon as it is back, so the rest go on anyway."""
    if handlers:
        try:
            if _plain.getsignal(handlers[0].number) is handlers[0]:
                _replace(handlers[0].number, handlers[0].before)
        finally:
            _release(handlers[1:])


@shielded
def _run(call: Callable[[], Value], on_interrupt: Callable[..., None] | None) -> Value:
    handlers: list[_Handler] = []
    try:
        for number, found in zip(NUMBERS, map(_plain.getsignal, NUMBERS), strict=True):
            if callable(found):
                own = found.own if isinstance(found, _Handler) else found
                own = on_interrupt if on_interrupt and own is signal.default_int_handler else own
                if not (isinstance(found, _Handler) and found.own is own):
                    handlers.append(_Handler(number, own, found))
                    _replace(number, handlers[-1])
        return exposed(call)
    finally:
        try:
            _release(handlers)
            check()
        finally:
            for handler in handlers if _owing else ():
                handler.error = None
            _owing[:] = [handler for handler in _owing if handler.error is not None]


def guarded(call: Callable[[], Value], on_interrupt: Callable[..., None] | None = None) -> Value:
    """`on_interrupt` takes the place of Python's own handler of Ctrl-C, but not the program's."""
    if threading.current_thread() is not threading.main_thread():
        return call()
    return _run(call, on_interrupt)


def guarding(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Make every call of a function guarded."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **options: Arguments.kwargs) -> Value:
        return guarded(functools.partial(function, *args, **options))

    return call
