"""What a search may spend, the threads that it works on, and its line to the caller."""

import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from slotcall.engines.clinic_day.days import Days
from slotcall.engines.clinic_day.layout import Flags, Floats, Ints, Network
from slotcall.engines.clinic_day.result import Ending
from slotcall.engines.clinic_day.simulation import mean_aims

# The paper's replications of one schedule.
DAYS_PER_EVALUATION = 30
POLL_SECONDS = 0.25

Outcome = TypeVar("Outcome")


@dataclass
class Budget:
    """Only the thread that started the search uses this, so the callbacks run on that thread."""

    threads: Executor
    seconds: float
    evaluations: int | None = None
    progress: Callable[[float], None] | None = None
    should_stop: Callable[[], bool] | None = None
    days: int = 0
    """Simulated so far."""
    interruption: Ending | None = None
    halt: Flags = field(default_factory=lambda: np.zeros(1, dtype=bool))
    """Raised on an interruption, for work on the other threads to see."""
    _began: float = field(default_factory=time.perf_counter)
    _next_poll: float = -math.inf

    def seconds_left(self) -> float:
        return self._began + self.seconds - time.perf_counter()

    def days_left(self) -> float:
        return self.evaluations * DAYS_PER_EVALUATION - self.days if self.evaluations else math.inf

    def spent(self) -> float:
        """The share gone. Given a number of evaluations it ignores the clock, so runs repeat."""
        if self.evaluations:
            return self.days / (self.evaluations * DAYS_PER_EVALUATION)
        return self._time_spent()

    def limit(self) -> Ending:
        """The limit that paces the search."""
        return Ending.EVALUATIONS if self.evaluations else Ending.TIME_LIMIT

    def interrupted(self) -> bool:
        """Whether time is up or the caller wants to stop. This also reports progress."""
        if self.interruption is None and time.perf_counter() >= self._next_poll:
            if self.progress:
                self.progress(min(max(self.spent(), self._time_spent()), 0.99))
            if self.should_stop and self.should_stop():
                self.interruption = Ending.STOPPED
            self._next_poll = time.perf_counter() + POLL_SECONDS
        if self.interruption is None and self.seconds_left() <= 0:
            self.interruption = Ending.TIME_LIMIT
        self.halt[0] = self.interruption is not None
        return self.interruption is not None

    def run(self, work: Callable[..., Outcome], *arguments: Iterable[Any]) -> list[Outcome]:
        """Like `map`, on all the threads, watching for an interruption meanwhile."""
        futures = [self.threads.submit(work, *each) for each in zip(*arguments, strict=True)]
        while wait(futures, timeout=POLL_SECONDS / 5).not_done:
            self.interrupted()
        return [future.result() for future in futures]

    def score(self, network: Network, days: Days, schedules: Ints) -> Floats:
        """The mean aims of each schedule, shaped (schedules, 2)."""
        self.days += len(schedules) * len(days.durations)
        return mean_aims(network, days, schedules, self.threads)

    def _time_spent(self) -> float:
        return (time.perf_counter() - self._began) / self.seconds
