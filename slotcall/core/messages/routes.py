"""How a message can reach someone."""

from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from slotcall.common import phones
from slotcall.core.patients.models import CarerGets, Channel, Contact, Patient
from slotcall.core.store.settings import Settings

IN_THE_POST = timedelta(days=5)
"""A letter is not counted on to arrive sooner."""

# Whoever chose post may never read mail or texts, so they are phoned instead.
_IN_TURN = {
    Channel.EMAIL: (Channel.EMAIL, Channel.SMS, Channel.POST),
    Channel.SMS: (Channel.SMS, Channel.EMAIL, Channel.POST),
    Channel.POST: (Channel.POST,),
    Channel.NONE: (),
}


class Route(NamedTuple):
    channel: Channel
    address: str


def contact_of(patient: Patient, *, copy: bool = False) -> Contact:
    """Who is written to or phoned about them."""
    if copy or patient.carer_gets is CarerGets.ALL:
        name = patient.carer_name or ""
        return Contact(name, patient.carer_email, patient.carer_phone, patient.carer_address)
    return Contact(patient.name, patient.email, patient.phone, patient.address)


def routes_to(patient: Patient, settings: Settings, *, copy: bool = False) -> Iterator[Route]:
    """The best first. Without a mail server, mail comes last."""
    if patient.deceased or (copy and patient.carer_gets is not CarerGets.COPIES):
        return
    contact, channels = (
        contact_of(patient, copy=copy),
        _IN_TURN[Channel.EMAIL if copy else patient.channel],
    )
    is_stopped = patient.sms_opted_out and contact.phone == patient.phone
    for channel in sorted(
        channels, key=lambda each: each is Channel.EMAIL and not settings.smtp_url
    ):
        if not (channel is Channel.SMS and is_stopped) and (
            address := _address(contact, channel, settings)
        ):
            yield Route(channel, address)


def route_to(patient: Patient, settings: Settings) -> Route | None:
    return next(routes_to(patient, settings), None)


def is_reached_at_once(patient: Patient, settings: Settings) -> bool:
    return any(each.channel is not Channel.POST for each in routes_to(patient, settings))


def channel_in_use(patient: Patient, settings: Settings) -> Channel | None:
    """None for a patient who wants messages and cannot be reached."""
    if route := route_to(patient, settings):
        return route.channel
    return Channel.NONE if patient.channel is Channel.NONE else None


def possible(patient: Patient, settings: Settings) -> list[Channel]:
    contact = contact_of(patient)
    return [each for each in _IN_TURN[Channel.EMAIL] if _address(contact, each, settings)]


def addresses_of(patient: Patient, settings: Settings) -> set[str]:
    """Every one that a message about them may rightly have gone to, in lower case."""
    contacts = [Contact(patient.name, patient.email, patient.phone, patient.address)]
    if patient.carer_gets is not CarerGets.NOTHING:
        contacts.append(contact_of(patient, copy=True))
    return {
        address.lower()
        for _name, email, phone, postal in contacts
        for address in (email, phone and phones.normal(phone, settings.phone_region), postal)
        if address
    }


def _address(contact: Contact, channel: Channel, settings: Settings) -> str | None:
    if channel is not Channel.SMS:
        return contact.email if channel is Channel.EMAIL else contact.address
    if contact.phone and settings.sends_texts:
        return phones.mobile(contact.phone, settings.phone_region)
    return None
