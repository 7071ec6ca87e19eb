"""What a patient is told about a clinic day. Only a letter by post names the clinic."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.clock import in_words
from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking import ics
from slotcall.core.booking.news import where_to_come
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
    when, end = in_words(news.start, zone), news.start + timedelta(minutes=about["minutes"])
    if news.stands:
        kind = "arrival"
        subject = _("Your arrival time has changed") if news.left else _("Your arrival time")
        paragraphs = [
            _("Please arrive on %(when)s.", when=when),
            _(
                "This replaces any time that you were given for that day. "
                "Coming early does not help."
            ),
            *[_("Please note that the place has changed.")] * (Change.PLACE in news.changes),
            Sealed(_("Department: %(department)s.", department=about["clinic"])),
            *where_to_come(about["location"]),
        ]
    else:
        kind, subject = "cancelled", _("Your appointment is cancelled")
        paragraphs = [
            _("Your appointment on %(when)s has been cancelled.", when=when),
            *(
                _(
                    "It had been moved from %(when)s, so do not come then either.",
                    when=in_words(at, zone),
                )
                for at in news.left
            ),
            _("If that is not what you expected, please contact us."),
        ]
    entry = news.uid, about["sequence"], news.start, end, news.stands, patient.email
    calendar = ics.file_of(ics.Entry(*entry, about["location"]), tx.settings, tx.now)
    return Letter(
        kind,
        subject,
        paragraphs,
        None,
        end,
        calendar,
        about=about,
        news=[news],
        phone=about["phone"],
    )
