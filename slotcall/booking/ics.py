"""An appointment as an iCalendar message (RFC 5545 and 5546)."""

from datetime import UTC, datetime

from icalendar import Calendar, Event

from slotcall.booking.models import Appointment
from slotcall.settings import Settings


def calendar_file(appointment: Appointment, settings: Settings, now: datetime) -> str:
    """Calendars are shared and synced, so this holds no clinical detail and no private link."""
    referral = appointment.referral
    event = Event()
    event.add("uid", appointment.uid)
    event.add("sequence", appointment.sequence)
    event.add("dtstamp", now.astimezone(UTC))
    event.add("dtstart", appointment.start.astimezone(UTC))
    event.add("dtend", appointment.end.astimezone(UTC))
    event.add("summary", "Hospital appointment")
    event.add("status", "CONFIRMED" if appointment.stands else "CANCELLED")
    event.add("class", "PRIVATE")
    event.add("organizer", f"mailto:{settings.mail_from}", {"cn": settings.hospital_name})
    if referral.patient.email:
        accepted = {"partstat": "ACCEPTED", "rsvp": "FALSE"}
        event.add("attendee", f"mailto:{referral.patient.email}", accepted)
    if referral.department.location:
        event.add("location", referral.department.location)
    calendar = Calendar()
    calendar.add("prodid", "-//Slotcall//Slotcall//EN")
    calendar.add("version", "2.0")
    calendar.add("method", "REQUEST" if appointment.stands else "CANCEL")
    calendar.add_component(event)
    content: bytes = calendar.to_ical()
    return content.decode()
