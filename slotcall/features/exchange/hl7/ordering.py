"""Apply the orders in one ORM, OMG or OMI message."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import bindparam, select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments.models import VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import apply_change
from slotcall.features.exchange import order_codes, orders
from slotcall.features.exchange.hl7 import times
from slotcall.features.exchange.hl7.handling import Handling, NoInterest, is_ahead
from slotcall.features.exchange.hl7.parsing import Group
from slotcall.features.exchange.models import Inbound, Order, OrderStatus

KINDS = "ORM", "OMG", "OMI"
_NEW, _CHANGED = ("NW", "SN", "RO", "CH"), ("XO", "XX", "XR")
_CONTROLS = {  # Table 0119: the placer's request, and the filler's word that it is so.
    **dict.fromkeys(("RL", "OE", "OR"), OrderStatus.ACTIVE),
    **dict.fromkeys(("HD", "OH", "HR"), OrderStatus.HELD),
    **dict.fromkeys(("CA", "OC", "CR", "DC", "OD", "DR", "RP", "RU"), OrderStatus.CANCELLED),
    **dict.fromkeys((*_NEW, *_CHANGED, "SC", "OK", "NA")),
}
_NO_NEWS = "UA", "UC", "UD", "UH", "UM", "UR", "UX", "RE", "CN", "PA", "SR", "SS"
"""The filler could not do as it was asked, results follow, or it is only a parent or a query."""
_STATUSES = {  # Table 0038, for the controls that leave it open.
    **dict.fromkeys(("CA", "DC", "RP"), OrderStatus.CANCELLED),
    "HD": OrderStatus.HELD,
    "CM": OrderStatus.DONE,
}
_DEPARTMENTS = orders.NUMBERED.join(Referral).with_only_columns(Referral.department_id)
_NUMBERS = bindparam("numbers", expanding=True, type_=Inbound.placer_id.type)
_BOOKED_UNORDERED = (
    select(Referral.id)
    .filter_by(patient_id=bindparam("patient_id"))
    .join(Appointment)
    .join(Inbound)
    .where(Inbound.placer_id.in_(_NUMBERS) | Inbound.filler_id.in_(_NUMBERS), Appointment.stands)
    .where(~select(Order.id).where(Order.referral_id == Referral.id).exists())
)


class Said(NamedTuple):
    """One order, as the message has it."""

    control: str
    status: OrderStatus | None
    placer_id: str | None
    filler_id: str | None
    code: str
    other_codes: tuple[str, str]
    details: Json
    """None clears one."""

    @property
    def numbers(self) -> list[str]:
        return list(filter(None, (self.placer_id, self.filler_id)))


class Ordering(Handling):
    def apply(self) -> None:
        if not self._message.count("ORC"):
            raise Invalid("It has no ORC segment.")
        person, done = self._known, list[Order]()
        for said in self._orders:
            order = self._find(said, person, done)
            if order is None and not self._is_wanted(said):
                continue
            if not (done and person):
                person = self._copy_patient(person or (order.patient if order else None))
                self._inbound.mrn_key = person.mrn_key
            done.append(self._take(said, order or self._begin(said, person)))
        if not (done or (self._known and self._is_grave)):
            raise NoInterest("It has no order for a visit that is booked here.")

    def _lock_names(self) -> Iterable[str]:
        with suppress(Invalid):
            for said in self._orders:
                yield order_codes.lock_name(said.code)
                yield from (f"order {each}" for each in said.numbers)

    def _touched(self, keys: list[str]) -> Iterable[int]:
        """Those that it asks for a visit in, or did before."""
        with suppress(Invalid):
            yield from (kind.department_id for kind in map(self._type_of, self._orders) if kind)
            numbers = [number for said in self._orders for number in said.numbers]
            yield from self._tx.db.scalars(_DEPARTMENTS, {"numbers": numbers})
        if self._is_grave:
            yield from super()._touched(keys)

    @cached_property
    def _orders(self) -> list[Said]:
        groups = self._message.groups("ORC")
        return [self._read(each) for each in groups if each["ORC"].get(1).upper() not in _NO_NEWS]

    def _read(self, group: Group) -> Said:
        common, timing, request = group["ORC"], group["TQ1"], group["OBR"]
        control = common.get(1).upper()
        if control not in _CONTROLS:
            raise Invalid(f"ORC-1 has {control[:10] or 'nothing'}, which is not understood.")
        numbered = {n: request if request.get(n) else common for n in (2, 3)}
        placer, filler = (each.get(n)[:200] or None for n, each in numbered.items())
        if not (placer or filler):
            raise Invalid("The order has no number in ORC-2 or ORC-3.")
        issuers = zip(("placer_issuer", "filler_issuer"), numbered.items(), strict=True)
        details: Json = {
            name: each.get(n, 2)[:200] for name, (n, each) in issuers if each.get(n, 2)
        }
        procedure = request.get(4, 2)[:200] or None
        interval = (timing.get(3) or common.get(7, 2) or request.get(27, 2)).upper()
        if interval.startswith("Q"):
            self.notes.append("It repeats, and only its first visit waits. Send an order for each.")
            what = (procedure or request.get(4))[:120]
            procedure = f"{what} | The order repeats ({interval[:10]}), so book a series."
        for offset, name in enumerate(("not_before", "due_on", "urgency")):
            places = [(timing, 7 + offset, 1), (common, 7, 4 + offset), (request, 27, 4 + offset)]
            places += [(request, 5, 1)] * (name == "urgency")
            if written := next(filter(None, (each.get(*at) for each, *at in places)), None):
                details[name] = written[:40] if name == "urgency" else _day(written)
            elif any(each.is_null(*at) for each, *at in places):
                details[name] = None
        if made := times.read(common.get(9) or self._message.header.get(7)):
            details["ordered_on"] = made.date()
        code = folded(request.get(4) or request.get(4, 2))[:200]
        if code:
            details |= {"code": code, "procedure": procedure}
        status = _CONTROLS[control] or _STATUSES.get(common.get(5).upper())
        others = request.get(4, 4), request.get(4, 2)
        return Said(control, status, placer, filler, code, others, details)

    def _type_of(self, said: Said) -> VisitType | None:
        return self._types.get(said.code)

    @cached_property
    def _types(self) -> dict[str, VisitType | None]:
        return {
            said.code: order_codes.type_for(
                self._tx, said.code, said.other_codes, self._department_id
            )
            for said in self._orders
            if said.code
        }

    def _find(self, said: Said, person: Patient | None, done: list[Order]) -> Order | None:
        """A filler's number outranks a placer's, which several orders can share."""
        found = [
            each
            for each in orders.numbered(self._tx, said.numbers)
            if each not in done
            and (
                each.filler_id == said.filler_id
                if each.filler_id and said.filler_id
                else said.placer_id and each.placer_id == said.placer_id
            )
        ]
        senders = [each for each in found if each.sender == self._message.sender]
        own = [each for each in found if each.patient is person] if self._claim else senders
        if senders and not own:
            raise Invalid(f"The order {said.numbers[0]} belongs to another patient here.")
        alike = [each for each in own if each.code in (None, said.code)]
        if said.control in _NEW or alike:
            return next(iter(alike), None)
        if len(own) > 1:
            raise Invalid(f"Several orders are {said.numbers[0]}. Send ORC-3 or OBR-4 too.")
        return next(iter(own), None)

    def _is_wanted(self, said: Said) -> bool:
        """For one that we do not have. A cancellation or a hold may have overtaken it."""
        asks = said.control in (*_NEW, *_CHANGED) or said.status is OrderStatus.ACTIVE
        if asks and not said.code:
            raise Invalid("OBR-4 does not say what is ordered.")
        if asks:
            return not order_codes.is_not_ours(self._tx, said.code)
        is_ours = self._type_of(said) if said.code else self._known
        return bool(said.status and self._claim and is_ours)

    def _begin(self, said: Said, person: Patient) -> Order:
        """Its booking may have come first, under the same number."""
        booked = self._tx.db.scalar(
            _BOOKED_UNORDERED, {"patient_id": person.id, "numbers": said.numbers}
        )
        order = Order(patient=person, sender=self._message.sender, status=OrderStatus.ACTIVE)
        order.referral = self._tx.get(Referral, booked) if booked else None
        self._tx.db.add(order)
        return order

    def _take(self, said: Said, order: Order) -> Order:
        """A message that was made before another only fills in what the order lacks."""
        given = said.details | {"placer_id": said.placer_id or order.placer_id}
        given["filler_id"] = said.filler_id or order.filler_id
        given["ordered_on"] = min(
            filter(None, (order.ordered_on, given.get("ordered_on"))), default=None
        )
        made_at = None if is_ahead(self._inbound) else self._inbound.made_at
        if order.made_at and self._made_by and order.made_at > self._made_by:
            self.notes.append("A later message about this order came first.")
            given = {name: value for name, value in given.items() if getattr(order, name) is None}
        else:
            is_renewed = said.control in _NEW and (made_at != order.made_at or order.referral_id)
            given["status"] = said.status or (OrderStatus.ACTIVE if is_renewed else order.status)
            given["made_at"] = made_at or order.made_at
        had_code = order.code
        changed = set(apply_change(order, given))
        if order.due_on and order.not_before and order.due_on < order.not_before:
            raise Invalid("The order's end is before its start.")
        kind = self._type_of(said)
        if order.code and order.code != said.code:
            kind = order_codes.type_for(self._tx, order.code)
        if order.referral and order.referral.visit_type and not had_code:
            changed.discard("code")  # Its booking says what the visit is.
        orders.follow(self._tx, order, changed, kind, self.notes)
        return order


def _day(written: str) -> date:
    if (found := times.read(written)) is None:
        raise Invalid(f"The order has {written[:40]}, which is not a date such as 20310304.")
    return found.date()
