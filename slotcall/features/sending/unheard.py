"""What a message about visits has left to say, given all that has happened since."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Bundle, aliased

from slotcall.core.messages.letter import Change, News
from slotcall.core.messages.models import Mention, Message, MessageStatus
from slotcall.core.messages.routes import addresses_of
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.store import due
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day.models import Visit
from slotcall.features.theatre.models import Surgery

KINDS = "booked", "moved", "changed", "cancelled", "itinerary", "arrival"

_LATER, _OTHER = aliased(Mention), aliased(Mention)
_IS_REPLACED = (
    select(_LATER.id)
    .where(_LATER.uid == Mention.uid, _LATER.is_copy == Mention.is_copy, _LATER.id > Mention.id)
    .exists()
)
# Another system, or staff who send nothing, can change a visit without a later message.
IS_CURRENT = ~_IS_REPLACED & (
    ~Mention.stands
    | due.any_row(
        Appointment,
        Appointment.uid == Mention.uid,
        Appointment.start == Mention.start,
        ~Appointment.set_aside,
        (Appointment.status == AppointmentStatus.BOOKED)
        | (Appointment.status == AppointmentStatus.NO_SHOW),
    )
    | due.any_row(Visit, Visit.uid == Mention.uid, Visit.arrives_at == Mention.start)
    | due.any_row(Surgery, Surgery.uid == Mention.uid, Surgery.arrives_at == Mention.start)
)
"""It is the last word on its visit, and the visit is as it says."""

HAS_NEWS = due.any_row(Mention, Mention.message_id == Message.id, IS_CURRENT)

_DELIVERY = Bundle[Any](
    "delivery", Message.status, Message.recipient, Message.tell_by, Message.told_at
)
_WITH_EARLIER = (
    select(Mention.message_id, _OTHER, _DELIVERY)
    .select_from(Mention)
    .join(_OTHER, (_OTHER.uid == Mention.uid) & (_OTHER.is_copy == Mention.is_copy))
    .join(Message, Message.id == _OTHER.message_id)
    .where(Mention.message_id.in_(bindparam("ids", expanding=True)), IS_CURRENT)
    .order_by(Mention.id, _OTHER.id.desc())
)


def of(tx: Transaction, messages: Sequence[Message]) -> dict[int, list[News]]:
    """By message. Each takes over what earlier ones about the same visit failed to say."""
    by_id = {each.id: each for each in messages}
    runs: dict[tuple[int, str], list[Mention]] = defaultdict(list)
    heard = set()
    for number, mention, delivery in tx.db.execute(_WITH_EARLIER, {"ids": list(by_id)}):
        key = number, mention.uid
        if key in runs and _arrived(tx, by_id[number].patient, delivery):
            heard.add(key)
        if key not in heard:
            runs[key].append(mention)
    found: dict[int, list[News]] = {number: [] for number in by_id}
    for (number, _uid), run in runs.items():
        found[number].append(_as_one(run))
    return found


def _arrived(tx: Transaction, patient: Patient | None, earlier: Message) -> bool:
    """Not a letter that may come too late, nor what went to an address that was then corrected."""
    if earlier.told_at:
        return True
    went = earlier.status is MessageStatus.SENT and earlier.tell_by is None
    return bool(
        went and patient and earlier.recipient.lower() in addresses_of(patient, tx.settings)
    )


def _as_one(latest_first: Sequence[Mention]) -> News:
    last = latest_first[0]
    left = {
        each.left: None for each in reversed(latest_first) if each.left not in (None, last.start)
    }
    changes = frozenset(Change(name) for each in latest_first for name in each.changes)
    return News(
        last.uid, last.department_id, last.start, last.stands, list(filter(None, left)), changes
    )
