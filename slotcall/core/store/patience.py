"""How long work waits for a lock on PostgreSQL.

While it waits it holds a connection and a thread, which other departments need. So whatever can
start again waits only briefly, lets go of both, and tries later.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

BRIEF_SECONDS = 0.1
QUICK_JOB_SECONDS = 1
"""Long enough for a few clerks at once, as a job that is put off waits for the sweep."""
USUAL_SECONDS = 15
"""All that someone at a screen is kept waiting."""
LONGEST_SECONDS = 300
"""For commands and senders, which hold up nobody. An import can take that long."""


class Busy(Exception):
    """The wait for a lock ran out. The transaction has written nothing."""


@dataclass
class Patience:
    seconds: float
    seconds_once_begun: float
    has_begun: bool = False
    """It has done something that starting again would repeat."""


_current: ContextVar[Patience | None] = ContextVar("patience", default=None)


@contextmanager
def of(seconds: float, once_begun: float | None = None) -> Iterator[Patience]:
    """For each transaction that is opened in this block."""
    own = Patience(seconds, once_begun or seconds)
    before = _current.set(own)
    try:
        yield own
    finally:
        _current.reset(before)


def seconds() -> float:
    if own := _current.get():
        return own.seconds_once_begun if own.has_begun else own.seconds
    return LONGEST_SECONDS


def note_begun() -> None:
    if own := _current.get():
        own.has_begun = True
