"""Progress on the terminal, and stopping at Ctrl-C."""

from __future__ import annotations

import sys
import time

from hyperarray import signals

from ..results.solution import Pass
from ..results.text import HISTORY_HEADER, history_line

# Seconds between redraws of the live line, and between lines where there is no terminal.
REDRAW, REMIND = 0.1, 5.0


def on_terminal() -> bool:
    return bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """A line on standard error for each pass, and during a pass a live one or one now and then."""

    def __init__(self, verbose: bool | None) -> None:
        self.visible = on_terminal() if verbose is None else verbose
        self.live = self.visible and on_terminal()
        self.interrupted = False
        self._number, self._points, self._drawn = 0, 0, 0.0

    def start(self, number: int, action: str, points: int) -> None:
        self._number, self._points, self._drawn = number, points, time.monotonic() * (not self.live)
        if number == 1:
            self._write(HISTORY_HEADER + "\n")
        if self.live:
            self._write(f"{number:4d} {points:6d} {'':32} {action}")

    def update(self, iteration: int, objective: float, infeasibility: float) -> bool:
        """Returns whether to go on."""
        signals.check()
        if self.visible and time.monotonic() > self._drawn + (REDRAW if self.live else REMIND):
            self._drawn = time.monotonic()
            self._write(
                f"{self._number:4d} {self._points:6d} {iteration:5d} {objective:16.9g}  "
                f"infeasibility {infeasibility:.1e}" + "\n" * (not self.live)
            )
        return not self.interrupted

    def finish(self, record: Pass) -> None:
        if self.visible:
            self._write(history_line(self._number, record) + "\n")

    def _write(self, text: str) -> None:
        if self.visible:
            print("\r\x1b[K" * self.live + text, end="", file=sys.stderr, flush=True)

    def interrupt(self, *_: object) -> None:
        """Handles Ctrl-C. The first stops the solve at its next iteration, and a second raises."""
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True
