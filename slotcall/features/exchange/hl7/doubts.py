"""List a change of ours that the master has accepted, when its feed then says otherwise."""

from datetime import datetime

from sqlalchemy import bindparam, select

from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.referrals.models import Appointment, place_key
from slotcall.core.store.service import Transaction

PASSED_OVER = (
    "The master accepted this, but its last message about the visit says otherwise. That was taken "
    "for a late copy of a change of ours, and has not been applied."
)
REPLACED = (
    "The master accepted this, so the patient may have been told. It has since said otherwise, "
    "and Slotcall has followed that."
)

_LAST = (
    select(Outbound).filter_by(appointment_id=bindparam("id")).order_by(Outbound.id.desc()).limit(1)
)


class Doubts:
    """Make it before a message about the appointment is applied."""

    def __init__(self, tx: Transaction, present: Appointment | None) -> None:
        self._change: Outbound | None = None
        if not (present and present.referral.department.writes_back):
            return
        last = tx.db.scalar(_LAST, {"id": present.id})
        if last and last.status is OutboundStatus.ACCEPTED:
            self._change, self._held = last, last.has_made(present)
            self._left = present.uncopied + ([place_key(*last.left[:2])] if last.left else [])
            self._is_typed_in = last.may_echo and not last.attempts

    def note_echo(self) -> None:
        """Unless it is of our last change, the feed has yet to come to that."""
        if (change := self._change) and change.may_echo:
            _list(change, PASSED_OVER)
        elif change and change.error == PASSED_OVER:
            _list(change, None)

    def note_applied(self, appointment: Appointment, made_by: datetime | None) -> None:
        """Which came last in the master rests on its clock, so only staff can tell."""
        if (change := self._change) is None:
            return
        is_older = made_by and change.settled_at and made_by < change.settled_at
        goes_back = place_key(appointment.resource_id, appointment.start) in self._left
        if change.has_made(appointment):
            if not self._held:
                _list(change, None)
        elif self._held and (is_older or goes_back or self._is_typed_in):
            _list(change, REPLACED)
        elif change.error == PASSED_OVER:
            _list(change, None)


def _list(change: Outbound, cause: str | None) -> None:
    change.error, change.needs_staff = cause, bool(cause)
