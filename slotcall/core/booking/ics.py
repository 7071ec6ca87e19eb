"""An appointment as an iCalendar message (RFC 5545 and 5546)."""

from datetime import UTC, datetime
from typing import NamedTuple

from icalendar import Calendar, Event

from slotcall.common.language import gettext as _
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.settings import Settings


class Entry(NamedTuple):
    uid: str
    sequence: int
    start: datetime
    end: datetime
    stands: bool
    email: str | None
    location: str | None


def calendar_file(appointment: Appointment, settings: Settings, now: datetime) -> str:
    referral = appointment.referral
    when = appointment.uid, appointment.sequence, appointment.start, appointment.end
    entry = Entry(*when, appointment.stands, referral.patient.email, referral.department.location)
    return file_of(entry, settings, now)


def file_of(entry: Entry, settings: Settings, now: datetime) -> str:
    """Calendars are shared and synced, so this holds no clinical detail and no private link."""
    event = Event()
    event.add("uid", entry.uid)
    event.add("sequence", entry.sequence)
    event.add("dtstamp", now.astimezone(UTC))
    event.add("dtstart", entry.start.astimezone(UTC))
    event.add("dtend", entry.end.astimezone(UTC))
    event.add("summary", _("Hospital appointment"))
    event.add("status", "CONFIRMED" if entry.stands else "CANCELLED")
    event.add("class", "PRIVATE")
    event.add("organizer", f"mailto:{settings.mail_from}", {"cn": settings.hospital_name})
    if entry.email:
        accepted = {"partstat": "ACCEPTED", "rsvp": "FALSE"}
        event.add("attendee", f"mailto:{entry.email}", accepted)
    if entry.location:
        event.add("location", entry.location)
    calendar = Calendar()
    calendar.add("prodid", "-//Slotcall//Slotcall//EN")
    calendar.add("version", "2.0")
    calendar.add("method", "REQUEST" if entry.stands else "CANCEL")
    calendar.add_component(event)
    content: bytes = calendar.to_ical()
    return content.decode()
