"""What a round decided."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from slotcall.engines.calls.problem import Method, Span


class Reason(StrEnum):
    NO_FIT = "no_fit"
    """None of the bidder's choices held enough time that was free, or came free."""
    OUTBID = "outbid"
    """The time that they chose went to other bidders."""


class Rivals(StrEnum):
    """Who got an outbid bidder's times. Of their times, this is the one most nearly theirs."""

    MORE_URGENT = "more_urgent"
    AS_URGENT = "as_urgent"
    LESS_URGENT = "less_urgent"


@dataclass(frozen=True)
class Assignment:
    patient: str
    resource: str
    start: datetime
    end: datetime
    choice: int
    """The rank of the window that holds it, from 1."""


@dataclass(frozen=True)
class Unassigned:
    patient: str
    reason: Reason
    lost_to: Rivals | None = None


@dataclass(frozen=True)
class CallResult:
    method: Method
    assignments: tuple[Assignment, ...]
    unassigned: tuple[Unassigned, ...]
    free: tuple[Span, ...]
    """Every free block afterwards, vacated time included."""
    score: int
    """Priority times slots, summed over the assignments (eq. 8)."""
    bound: int
    """No result under the same options scores more than this."""
    proven_optimal: bool
    ties_settled: bool
    """Whether every tie-break after the score was proven too."""
    seconds: float
