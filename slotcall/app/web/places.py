"""Let only so many requests go on at once. The others wait in the event loop, on no thread."""

from anyio import Semaphore
from anyio.lowlevel import RunVar


class Places:
    """A semaphore belongs to one event loop, and a process can run several in turn."""

    def __init__(self, count: int) -> None:
        self.count, self._own = count, RunVar[Semaphore]("places")

    def one(self) -> Semaphore:
        if self._own.get(None) is None:
            self._own.set(Semaphore(self.count, fast_acquire=True))
        return self._own.get()
