"""One line on standard error, once work has gone on long enough to need it."""

from __future__ import annotations

import sys
import time

QUIET_SECONDS = 0.7
BAR = 30


class Progress:
    """Is called with the share that is done, or with words. By default it shows in a terminal or a notebook."""

    __slots__ = ("_shown", "_start", "_wanted", "runs", "runs_done")

    def __init__(self, wanted: bool | None, runs: int = 1) -> None:
        self._wanted, self._shown, self._start = wanted, "", time.monotonic()
        self.runs, self.runs_done = runs, 0

    def __call__(self, share: float, words: str) -> None:
        if self._wanted is None:
            self._wanted = sys.stderr is not None and ("ipykernel" in sys.modules or sys.stderr.isatty())
        if self._wanted and time.monotonic() - self._start > QUIET_SECONDS:
            share = (self.runs_done + share) / self.runs
            self._show(words or f"{'█' * round(BAR * share):░<{BAR}} {share:4.0%}")

    def clear(self) -> None:
        """To be called when the work has ended in any way."""
        if self._shown:
            self._show("")

    def _show(self, line: str) -> None:
        if line != self._shown:
            sys.stderr.write(f"\r{line:<{len(self._shown)}}\r")
            sys.stderr.flush()
            self._shown = line
