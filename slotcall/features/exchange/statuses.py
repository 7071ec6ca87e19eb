"""What a status means, whether a spreadsheet, HL7 (table 0278) or FHIR gives it."""

import re
from enum import StrEnum
from functools import lru_cache

from slotcall.common.spelling import folded


class State(StrEnum):
    ACTIVE = "active"
    """Whatever its kind of record is by default: waiting, booked, or free."""
    WAITING = "waiting"
    ON_HOLD = "on hold"
    BOOKED = "booked"
    ARRIVED = "arrived"
    DONE = "done"
    MISSED = "missed"
    CANCELLED = "cancelled"
    DEAD = "dead"


TAKES_TIME = (State.ACTIVE, State.BOOKED, State.ARRIVED, State.DONE)

_WHOLE = {
    State.ACTIVE: "active,open,current,live,new,free,available,pending,alive,living,unconfirmed,"
    "provisional,not confirmed,not arrived,"
    "expected,accepted,approved,vetted,ordered,listed,actif,activo,libre",
    State.WAITING: "waiting,waitlist,waitlisted,wait list,waiting list,on waiting list,on list,"
    "proposed,requested,unscheduled,unbooked,not booked,to be booked,to be scheduled,"
    "en attente,en espera",
    State.ON_HOLD: "on hold,hold,held,suspended,deferred,paused,suspendu,suspendido",
    State.BOOKED: "booked,scheduled,confirmed,planned,overbook,overbooked,rebooked,tci,busy,"
    "busy tentative,reserved,confirme,planifie,programme,confirmada,programada,citado",
    State.ARRIVED: "arrived,checked in,started,in progress,arrive",
    State.DONE: "complete,completed,done,attended,seen,fulfilled,finished,checked out,treated,"
    "performed,realise,termine,realizada",
    State.MISSED: "dna,did not attend,no show,noshow,missed,not attended,fta,failed to attend,"
    "wnb,was not brought,absent,no presentado",
    State.CANCELLED: "cancelled,canceled,cancel,canc,can,cna,removed,deleted,dc,discontinued,"
    "inactive,withdrawn,revoked,rejected,declined,discharged,closed,void,voided,merged,duplicate,"
    "entered in error,postponed,blocked,unavailable,not available,busy unavailable,"
    "annule,annulee,supprime,inactif,cancelada,cancelado,anulada,anulado,baja",
    State.DEAD: "deceased,dead,died,rip,decede,decedee,fallecido,fallecida,exitus",
}
_MEANINGS = {word: state for state, words in _WHOLE.items() for word in words.split(",")}
_WITH_A_REASON = re.compile(
    r"(?:(?:patient|pt|hospital|clinic|provider) )?"
    r"(cancell?ed|removed|deleted|withdrawn|dna|did not attend|no show|deceased|died|suspended)\b"
)
_DIED = re.compile(r" (patient |pt )?(has )?(died|deceased|dead|rip)")


@lru_cache(maxsize=1024)
def meaning(written: str) -> State | None:
    """A reason may follow the word, as in "Cancelled by patient"."""
    words = " ".join(re.findall(r"[^\W_]+", folded(written[:200])))
    found = _WITH_A_REASON.match(words)
    if found and _DIED.fullmatch(words[found.end() :]):
        return State.DEAD
    return _MEANINGS.get(found[1] if found else words)
