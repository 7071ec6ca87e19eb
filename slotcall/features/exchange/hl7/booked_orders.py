"""The orders that an SIU message says its booking is for."""

from sqlalchemy import bindparam, select

from slotcall.common.spelling import folded
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import orders, waits
from slotcall.features.exchange.hl7.siu import Siu
from slotcall.features.exchange.models import Order, OrderStatus
from slotcall.features.exchange.names import typed

# It has no referral yet that the booking could take by its type.
_UNTYPED = (
    select(Order)
    .filter_by(patient_id=bindparam("patient_id"), needs_type=True, referral_id=None)
    .where(Order.code.in_(bindparam("codes", expanding=True)))
    .order_by(Order.id)
    .limit(1)
)


def named(tx: Transaction, message: Siu, person: Patient, department: Department) -> list[Order]:
    """The main one first. One that has yet to come is noted, so that it will add no wait."""
    pairs = message.order_ids or [(message.placer_id, message.filler_id)]
    found = orders.numbered(tx, [number for pair in pairs for number in pair if number])
    own = [each for each in found if each.patient_id == person.id]
    types = [typed(tx, department, each).get("visit_type_id") for each in message.services if own]
    chosen: list[Order] = []
    for placer, filler in pairs:
        alike = [
            each for each in own if {each.placer_id, each.filler_id} & {placer, filler} - {None}
        ]
        alike = [each for each in alike if filler and each.filler_id == filler] or alike
        # Several orders can share a placer's number. The booking's visit types tell them apart.
        by_type = ([each for each in alike if _type_of(each) == kind] for kind in types if kind)
        groups = list(filter(None, by_type)) or [alike] * bool(alike)
        chosen += (min(each, key=_is_booked) for each in groups)
        if not alike and message.order_ids:
            ids = {"placer_id": placer, "filler_id": filler, "status": OrderStatus.ACTIVE}
            chosen.append(Order(patient=person, sender=message.sender, **ids))
    if not chosen and (codes := list(map(folded, filter(None, message.visit_type_names)))):
        chosen += tx.db.scalars(_UNTYPED, {"patient_id": person.id, "codes": codes})
    tx.db.add_all(chosen)
    return list(dict.fromkeys(chosen))


def referral_of(message: Siu, found: list[Order]) -> Referral | None:
    """An order can be for several visits, and this must not move another of them."""
    own = found[0].referral if found else None
    booked = own.appointment if own else None
    return None if booked and waits.is_named_by(message.source, booked) else own


def _type_of(order: Order) -> int | None:
    return order.referral.visit_type_id if order.referral else None


def _is_booked(order: Order) -> bool:
    return bool(order.referral and order.referral.appointment)
