"""The usual words for urgency, on a department's scale."""

import re

from slotcall.common.spelling import folded
from slotcall.core.departments.models import USUAL_PRIORITY_NAMES, Department

_FROM_LEAST_URGENT = (
    "routine,low,normal,standard,elective,non urgent,not urgent,p4,p5,ordinaria",
    "soon,medium,semi urgent,expedited,p3,preferente",
    "urgent,high,asap,2ww,two week wait,2 week wait,usc,suspected cancer,fast track,p2,urgente",
    "stat,immediate,emergency,very urgent,critical,p1,p1a,p1b",
)
_IN_HL7 = {"S": "stat", "A": "asap", "U": "urgent", "P": "soon", "T": "soon", "R": "routine"}
"""Table 0485, where P is before an operation and T is time-critical. Many senders add U."""
_RANKS = {
    word: rank for rank, words in enumerate(_FROM_LEAST_URGENT, 1) for word in words.split(",")
}


def usual_rank(written: str) -> int | None:
    """A word may have a number or a code beside it, as in "1 - Urgent"."""
    words = " ".join(re.findall(r"[^\W_]+", folded(written)))
    return _RANKS.get(words) or _RANKS.get(re.sub(r"^p?\d+ | p?\d+$", "", words))


def named(written: str, department: Department) -> int | None:
    """A department's own names come first. The usual words hold where it has the usual scale."""
    own = {folded(name): int(number) for number, name in department.priority_names.items()}
    is_usual = max(own.values(), default=0) <= len(_FROM_LEAST_URGENT)
    return own.get(folded(written)) or (usual_rank(written) if is_usual else None)


def ordered(written: str, department: Department) -> int | None:
    """For an order. An urgent one is never taken as routine because the scales differ."""
    word = _IN_HL7.get(written.upper(), written)
    most = max(map(int, department.priority_names or USUAL_PRIORITY_NAMES))
    found, rank = named(written, department) or named(word, department), usual_rank(word)
    if found or not rank:
        return found and min(found, most)
    return most if rank >= _RANKS["urgent"] else min(rank, most)


def choices(department: Department) -> list[str]:
    names = department.priority_names or USUAL_PRIORITY_NAMES
    return [names[number] for number in sorted(names, key=int)]
