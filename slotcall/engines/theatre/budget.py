"""A search's time limit and progress."""

import time

from slotcall.engines.theatre.options import Progress

_REPORT_EVERY = 0.25


class Budget:
    def __init__(self, seconds: float, progress: Progress | None) -> None:
        self._seconds = seconds
        self._progress = progress
        self._began = self._reported = time.perf_counter()
        self._done = 0.0
        self.hurried = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def spent(self) -> float:
        """The share of the time limit that has gone."""
        return self.elapsed / self._seconds

    def exceeds(self, share: float) -> bool:
        """Whether work that may use this share of the time limit has to stop."""
        self.report(self.spent)
        over = self.spent >= share
        self.hurried |= over
        return over

    def report(self, done: float) -> None:
        self._done = max(self._done, min(done, 1))
        if self._progress and time.perf_counter() >= self._reported + _REPORT_EVERY:
            self._reported = time.perf_counter()
            self._progress(self._done)
