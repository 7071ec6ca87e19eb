"""Change a surgeon, or retire one and see to their patients."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import select, update

from slotcall.common.clock import short_date
from slotcall.common.errors import Conflict, Invalid
from slotcall.common.name_lists import first_few
from slotcall.core.audit import log
from slotcall.core.departments.models import Surgeon
from slotcall.core.departments.records import NameTaken, require_active
from slotcall.core.departments.schemas import SurgeonChange
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.theatre import days, durations, letters, sessions, surgeries
from slotcall.features.theatre.models import PastCase, Session, Surgery, TheatreDay


class HasSurgeries(Conflict):
    def __init__(self, tx: Transaction, surgeon: Surgeon, coming: Sequence[Surgery]) -> None:
        def named(each: Surgery) -> str:
            return f"{each.patient.name}, {short_date(tx.get(TheatreDay, each.day_id).date)}"

        super().__init__(
            f"{surgeon.name} has surgeries to come: {first_few(coming, named)}. "
            "Give a `successor_id`, or set `displace` to cancel these."
        )
        self.members = {"surgery_ids": [each.id for each in coming]}


class Changed(NamedTuple):
    surgeon: Surgeon
    handed_over: Sequence[Surgery] = ()
    displaced: Sequence[Surgery] = ()


def change(tx: Transaction, surgeon_id: int, details: SurgeonChange) -> Changed:
    tx.lock(Surgeon, filter(None, [surgeon_id, details.successor_id]))
    surgeon = tx.get(Surgeon, surgeon_id, fresh=True)
    given = details.model_dump(exclude_unset=True, exclude={"successor_id", "displace"})
    theirs = update(PastCase).where(PastCase.surgeon == surgeon.name)
    if changed := apply_change(surgeon, given):
        tx.flush(on_clash=NameTaken("surgeon", surgeon.name))
        if "name" in changed:
            tx.db.execute(theirs.values(surgeon=surgeon.name))
        if "changeover_minutes" in changed and details.active is not False:
            for day_id in sorted({each.day_id for each in to_come(tx, surgeon)}):
                tx.lock(TheatreDay, [day_id])
                days.changed(tx, tx.db.get_one(TheatreDay, day_id, populate_existing=True))
        log.record(tx, "surgeon.changed", surgeon.id, fields=sorted(changed))
    if details.active is False:
        return _retire(tx, surgeon, details)
    if details.successor_id:
        raise Invalid("Only a surgeon who is being retired has a successor.", field="active")
    return Changed(surgeon)


def to_come(tx: Transaction, surgeon: Surgeon) -> list[Surgery]:
    own = surgeries.to_come(tx).where(Surgery.surgeon_id == surgeon.id)
    return list(tx.db.scalars(own.execution_options(populate_existing=True)))


def _retire(tx: Transaction, surgeon: Surgeon, details: SurgeonChange) -> Changed:
    own = select(Session).where(Session.surgeon_id == surgeon.id, Session.end > tx.now)
    owned = tx.db.scalars(own).all()
    owned_days = [each.day_id for each in owned]
    tx.lock(TheatreDay, [*owned_days, *(each.day_id for each in to_come(tx, surgeon))])
    coming = to_come(tx, surgeon)
    for what, rows in (("surgeries", coming), ("sessions", owned)):
        if not all(map(tx.sees, rows)):
            raise Conflict(
                f"{surgeon.name} has {what} in a department that your account is not in."
            )
    successor = tx.get(Surgeon, details.successor_id, fresh=True) if details.successor_id else None
    if successor:
        require_active(successor, "successor_id")
    elif coming and not details.displace:
        raise HasSurgeries(tx, surgeon, coming)
    for day_id in owned_days:
        day = tx.db.get_one(TheatreDay, day_id, populate_existing=True)
        sessions.pass_on(tx, day, surgeon, successor)
    by_day = attrgetter("day_id")
    for day_id, group in groupby(sorted(coming, key=by_day), by_day):
        day = tx.get(TheatreDay, day_id, fresh=True)
        with letters.telling(tx, day):
            for surgery in group:
                if successor:
                    _hand_over(tx, surgery, successor)
                else:
                    surgeries.call_off(tx, surgery, displaced=True)
        days.changed(tx, day)
    return Changed(surgeon, coming, []) if successor else Changed(surgeon, [], coming)


def _hand_over(tx: Transaction, surgery: Surgery, successor: Surgeon) -> None:
    surgery.surgeon, surgery.surgeon_ready_at = successor, None
    durations.learn_again(tx, [surgery])
    log.record(tx, "surgery.changed", surgery.id, fields=["surgeon_id"])
