"""Write one of our changes as an SIU message, in HL7 v2.5.1."""

from datetime import timedelta

from sqlalchemy import select

from slotcall.common.spelling import compact, folded
from slotcall.core.changes.models import Outbound
from slotcall.core.patients.identifiers import NHS
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import orders
from slotcall.features.exchange.hl7 import echoes, persons, times
from slotcall.features.exchange.hl7.parsing import Marks, Message
from slotcall.features.exchange.hl7.siu import Siu
from slotcall.features.exchange.identity import as_issued
from slotcall.features.exchange.models import Inbound, InboundStatus, Order

US = "SLOTCALL"
EVENTS = {"booked": "S12", "moved": "S13", "changed": "S14", "cancelled": "S15"}
_MARKS = Marks(*"|^~\\&")

Parts = tuple[str | None, ...]
Field = str | Parts | list[Parts] | None
"""Text, its components, or their repeats."""


def siu(tx: Transaction, change: Outbound) -> str:
    appointment, resource = change.appointment, change.resource
    referral, zone = appointment.referral, resource.department.zone
    event, kind, patient = EVENTS[change.action], referral.visit_type, referral.patient
    visit = (kind.code or kind.name, kind.name) if kind else (resource.department.name,) * 2
    start, end = (times.written(each, zone) for each in (change.start, change.end))
    minutes = str((change.end - change.start) // timedelta(minutes=1))
    status, action = "Cancelled" if change.cancels else "Booked", "A" if event == "S12" else "U"
    receiver, _, facility = (tx.settings.hl7_receiver or "").partition("/")
    order = tx.db.scalar(orders.of_referral(referral.id).limit(1))
    placer, filler = _ids(tx, appointment)
    header = {3: US, 4: facility, 5: receiver, 6: facility, 7: times.written(tx.now, zone)}
    segments: dict[str, dict[int, Field]] = {
        "MSH": {
            **header,
            9: ("SIU", event, "SIU_S12"),
            10: change.control_id,
            11: tx.settings.hl7_processing_id,
            12: "2.5.1",
            18: "UNICODE UTF-8",
        },
        "SCH": {
            **{1: placer, 2: filler, 6: (event, change.action.capitalize()), 7: visit, 8: visit},
            **{9: minutes, 10: "min", 11: (None, None, minutes, start, end)},
            **{16: (US, "Slotcall"), 20: (US, "Slotcall"), 25: status},
            **(_order_numbers(order) if order else {}),
        },
        "TQ1": {1: "1", 6: (minutes, "min"), 7: start, 8: end},
        "PID": {
            **{1: "1", 3: _numbers(patient), 5: _name(tx, patient)},
            7: f"{patient.born_on:%Y%m%d}" if patient.born_on else None,
        },
        "RGS": {1: "1", 2: action},
        "AIS": {1: "1", 2: action, 3: visit, 4: start, 7: minutes, 8: "min", 10: status},
        "AIG": {
            **{1: "1", 2: action, 3: (resource.name, resource.name), 4: "RESOURCE"},
            **{8: start, 11: minutes, 12: "min", 14: status},
        },
        "AIL": {1: "1", 2: action, 3: resource.name, 6: start, 9: minutes, 10: "min", 12: status},
    }
    return "".join(_segment(name, fields) + "\r" for name, fields in segments.items())


def _ids(tx: Transaction, appointment: Appointment) -> tuple[Parts, Parts]:
    """SCH-1 and SCH-2 as the master last gave them, with ours as the placer's if it gave none."""
    ours = echoes.placer_id(appointment), US
    about = select(Inbound).filter_by(appointment_id=appointment.id, status=InboundStatus.APPLIED)
    has_ids = Inbound.filler_id.is_not(None) | Inbound.placer_id.is_not(None)
    named = about.where(has_ids, Inbound.event != "SIU S15")
    if (last := tx.db.scalar(named.order_by(Inbound.id.desc()).limit(1))) is None:
        from_elsewhere = (appointment.reference or "").partition(": ")[2]
        return ours, (from_elsewhere.rpartition("|")[2].removeprefix("Appointment/"),)
    placer: Parts = (last.placer_id,)
    filler: Parts = (last.filler_id,)
    if last.body:
        schedule = Siu(last.body).schedule
        placer, filler = (tuple(schedule.get(n, part) for part in range(1, 5)) for n in (1, 2))
    return placer if last.placer_id else ours, filler


def _numbers(patient: Patient) -> list[Parts]:
    """The record number, and then the latest from each other issuer."""
    shown = as_issued(patient.mrn)
    own = [each for each in patient.identifiers if compact(each.value) == shown]
    value, issuer = (own[0].value, own[0].issuer) if own else (patient.mrn, "")
    others = {each.issuer: each.value for each in patient.identifiers if each not in own}
    return [
        (value, None, None, issuer, "MR"),
        *(
            (number, None, None, name, "NH" if name == NHS else None)
            for name, number in others.items()
            if name not in ("", issuer)
        ),
    ]


def _order_numbers(order: Order) -> dict[int, Field]:
    return {26: (order.placer_id, order.placer_issuer), 27: (order.filler_id, order.filler_issuer)}


def _name(tx: Transaction, patient: Patient) -> Parts:
    """We keep a name whole. Unless a message has its parts, the family name is a guess."""
    name, about = patient.name, select(Inbound.body).filter_by(mrn_key=patient.mrn_key)
    applied = about.filter_by(status=InboundStatus.APPLIED).order_by(Inbound.id.desc())
    for body in tx.db.scalars(applied.limit(5)):
        pid = Message(body).first("PID")
        if folded(persons.name_in(pid, 5)[0]) == folded(name):
            return persons.name_parts(pid, 5)
    family, comma, given = name.partition(",")
    if not comma:
        given, _, family = name.rpartition(" ")
    first, _, middle = given.strip().partition(" ")
    return family, first, middle


def _segment(name: str, fields: dict[int, Field]) -> str:
    head, first = (["MSH", "".join(_MARKS[1:])], 3) if name == "MSH" else ([name], 1)
    written = (_written(fields.get(number)) for number in range(first, max(fields) + 1))
    return _MARKS.field.join([*head, *written]).rstrip(_MARKS.field)


def _written(field: Field) -> str:
    if isinstance(field, list):
        return _MARKS.repeat.join(map(_written, field))
    parts = field if isinstance(field, tuple) else (field,)
    escaped = (_MARKS.escaped(each or "") for each in parts)
    return _MARKS.component.join(escaped).rstrip(_MARKS.component)
