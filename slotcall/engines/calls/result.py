"""What a round decided."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from slotcall.engines.calls.problem import Method, Span


class Reason(StrEnum):
    NO_FIT = "no_fit"
    """None of the bidder's choices held enough free time for the visit."""
    OUTBID = "outbid"
    """The time that they chose went to other bidders."""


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
    """No valid result scores more than this."""
    proven_optimal: bool
    ties_settled: bool
    """Whether every tie-break after the score was proven too."""
    seconds: float
