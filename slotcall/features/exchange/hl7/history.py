"""The messages that the same sender has sent before about one appointment."""

from datetime import datetime

from sqlalchemy import bindparam, select

from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.hl7.handling import is_ahead
from slotcall.features.exchange.hl7.siu import Siu
from slotcall.features.exchange.models import Inbound, InboundStatus

NOT_HERE = "There is no such appointment here. If its booking comes late, that is passed over."

_FROM_SENDER = select(Inbound).filter_by(sender=bindparam("sender")).order_by(Inbound.id.desc())
_WITH_EITHER_ID = _FROM_SENDER.where(
    (Inbound.filler_id == bindparam("filler")) | (Inbound.placer_id == bindparam("placer"))
)
_ABOUT = _FROM_SENDER.filter_by(status=InboundStatus.APPLIED, appointment_id=bindparam("id"))


class History:
    """The visits of a series can share a placer's id, so a filler's id outranks that."""

    def __init__(self, tx: Transaction, message: Siu, inbound: Inbound) -> None:
        self._tx, self._message, self._inbound = tx, message, inbound
        filler = message.filler_id
        asked = {"sender": message.sender, "filler": filler, "placer": message.placer_id}
        found = tx.db.scalars(_WITH_EITHER_ID, asked)
        self._all = [each for each in found if not filler or each.filler_id in (None, filler)]

    @property
    def applied(self) -> list[Inbound]:
        """Under the message's ids, the last first."""
        return [each for each in self._all if each.status is InboundStatus.APPLIED]

    def about(self, appointment: Appointment) -> list[Inbound]:
        """Those that were applied to it, under any ids."""
        asked = {"sender": self._message.sender, "id": appointment.id}
        return list(self._tx.db.scalars(_ABOUT, asked))

    def outdates(self, present: Appointment | None, made_by: datetime | None) -> bool:
        """By MSH-7 and, where that does not tell, by the order of arrival."""
        own = self._inbound
        for other in self.applied + (self.about(present) if present else []):
            is_comparable = is_ahead(other) == is_ahead(own) and other.made_at != own.made_at
            if made_by and other.made_at and is_comparable:
                if other.made_at > made_by:
                    return True
            elif other.id > (own.id or other.id) or (
                self._message.event == "S12" and NOT_HERE in (other.cause or "")
            ):
                return True
        return False

    def next_failed(self) -> Inbound | None:
        made_at = self._inbound.made_at
        failed = (each for each in self._all if each.status is InboundStatus.FAILED)
        later = {each: at for each in failed if made_at and (at := each.made_at) and at > made_at}
        return min(later, key=later.__getitem__, default=None)
