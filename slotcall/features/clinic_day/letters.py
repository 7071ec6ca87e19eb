"""What a patient is told about a clinic day. Only a letter by post names the clinic."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking import arrivals
from slotcall.core.messages import outbox
from slotcall.core.messages.letter import Change, Letter, News, Sealed
from slotcall.core.messages.models import Message
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day.models import ClinicDay, Visit


def send_time(
    tx: Transaction, day: ClinicDay, visit: Visit, was: datetime | None, *changes: Change
) -> None:
    if visit.arrives_at is None:
        return
    left = [was] if visit.told and was and was != visit.arrives_at else []
    new = frozenset(changes if visit.told else [Change.BOOKED])
    news = News(visit.uid, day.clinic.department_id, visit.arrives_at)
    _send(tx, day, visit, news._replace(left=left, changes=new))
    if tx.silent and left and (owed := outbox.unheard_details(tx, visit.uid)):
        _send(replace(tx, silent=False), day, visit, news._replace(changes=owed))
    visit.told = True


def send_cancelled(tx: Transaction, day: ClinicDay, visit: Visit) -> None:
    if visit.told and visit.arrives_at and visit.arrives_at > tx.now:
        _send(tx, day, visit, News(visit.uid, day.clinic.department_id, visit.arrives_at, False))


def news_now(tx: Transaction, message: Message, unheard: Sequence[News]) -> Letter:
    """A cancelled visit is gone, so its message has kept what it needs."""
    [news], about = unheard, message.about or {}
    if news.stands:
        visit = tx.db.scalars(select(Visit).where(Visit.uid == news.uid)).one()
        about = _about(tx.get(ClinicDay, visit.day_id), visit) | {"sequence": about["sequence"]}
    return _letter(tx, tx.get(Patient, message.patient_id or 0), news, about, message.zone)


def _send(tx: Transaction, day: ClinicDay, visit: Visit, news: News) -> None:
    with speaking(visit.patient.language):
        letter = _letter(tx, visit.patient, news, _about(day, visit), day.zone)
        outbox.send_to(
            tx, outbox.Addressee(day.timezone, news.department_id, visit.patient), letter
        )
    visit.sequence += 1


def _about(day: ClinicDay, visit: Visit) -> Json:
    clinic = day.clinic
    minutes = sum(step["mean_minutes"] for step in clinic.pathways.get(visit.pathway, []))
    place = {"clinic": clinic.name, "location": clinic.location, "phone": clinic.phone}
    return place | {"minutes": max(1, round(minutes)), "sequence": visit.sequence}


def _letter(tx: Transaction, patient: Patient, news: News, about: Json, zone: ZoneInfo) -> Letter:
    more = [
        _("This replaces any time that you were given for that day. Coming early does not help."),
        Sealed(_("Department: %(department)s.", department=about["clinic"])),
    ]
    return arrivals.letter(tx, patient, news, about, zone, more if news.stands else [])
