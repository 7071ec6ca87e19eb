"""What a patient is told about a clinic day. It names neither the clinic nor the pathway."""

from dataclasses import replace
from datetime import datetime, timedelta

from slotcall.booking import ics
from slotcall.clinic_day.models import ClinicDay, Visit
from slotcall.clock import in_words
from slotcall.messages import outbox
from slotcall.service import Transaction


def send_time(tx: Transaction, day: ClinicDay, visit: Visit) -> None:
    if visit.arrives_at is None:
        return
    paragraphs = [
        f"Please arrive on {in_words(visit.arrives_at, day.zone)}.",
        "This replaces any time that you were given for that day. Coming early does not help.",
    ]
    if day.clinic.location:
        paragraphs.append(f"Where to come: {day.clinic.location}")
    subject = "Your arrival time has changed" if visit.told else "Your arrival time"
    _send(tx, day, visit, visit.arrives_at, outbox.Letter("arrival", subject, paragraphs))
    visit.told = True


def send_cancelled(tx: Transaction, day: ClinicDay, visit: Visit) -> None:
    if visit.told and visit.arrives_at and visit.arrives_at > tx.now:
        paragraphs = [
            f"Your visit on {in_words(visit.arrives_at, day.zone)} has been cancelled.",
            "If that is not what you expected, please contact us.",
        ]
        letter = outbox.Letter("cancelled", "Your visit is cancelled", paragraphs)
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
        patient.name, patient.email, day.timezone, clinic.phone, patient_id=patient.id
    )
    outbox.send_to(tx, to, replace(letter, calendar=ics.file_of(entry, tx.settings, tx.now)))
