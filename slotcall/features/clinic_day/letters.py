"""What a patient is told about a clinic day. It names neither the clinic nor the pathway."""

from dataclasses import replace
from datetime import datetime, timedelta

from slotcall.common.clock import in_words
from slotcall.common.language import gettext as _
from slotcall.common.language import speaking
from slotcall.core.booking import ics
from slotcall.core.booking.letters import where_to_come
from slotcall.core.messages import outbox
from slotcall.core.messages.routes import route_to
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day.models import ClinicDay, Visit


def send_time(tx: Transaction, day: ClinicDay, visit: Visit) -> None:
    if visit.arrives_at is None:
        return
    with speaking(visit.patient.language):
        paragraphs = [
            _("Please arrive on %(when)s.", when=in_words(visit.arrives_at, day.zone)),
            _(
                "This replaces any time that you were given for that day. "
                "Coming early does not help."
            ),
            *where_to_come(day.clinic.location),
        ]
        subject = _("Your arrival time has changed") if visit.told else _("Your arrival time")
        _send(tx, day, visit, visit.arrives_at, outbox.Letter("arrival", subject, paragraphs))
    visit.told = True


def send_cancelled(tx: Transaction, day: ClinicDay, visit: Visit) -> None:
    if not (visit.told and visit.arrives_at and visit.arrives_at > tx.now):
        return
    with speaking(visit.patient.language):
        paragraphs = [
            _(
                "Your appointment on %(when)s has been cancelled.",
                when=in_words(visit.arrives_at, day.zone),
            ),
            _("If that is not what you expected, please contact us."),
        ]
        letter = outbox.Letter("cancelled", _("Your appointment is cancelled"), paragraphs)
        _send(tx, day, visit, visit.arrives_at, letter)


def _send(
    tx: Transaction, day: ClinicDay, visit: Visit, start: datetime, letter: outbox.Letter
) -> None:
    patient, clinic = visit.patient, day.clinic
    minutes = sum(step["mean_minutes"] for step in clinic.pathways.get(visit.pathway, []))
    end, stands = start + timedelta(minutes=max(1, round(minutes))), letter.kind == "arrival"
    entry = ics.Entry(visit.uid, visit.sequence, start, end, stands, patient.email, clinic.location)
    visit.sequence += 1
    to = outbox.Addressee(
        patient.name,
        route_to(patient, tx.settings),
        day.timezone,
        clinic.phone,
        patient_id=patient.id,
    )
    outbox.send_to(tx, to, replace(letter, calendar=ics.file_of(entry, tx.settings, tx.now)))
