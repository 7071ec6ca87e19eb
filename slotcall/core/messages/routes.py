"""How a message can reach someone."""

from typing import NamedTuple

from slotcall.core.patients.models import Channel, Patient
from slotcall.core.store.settings import Settings


class Route(NamedTuple):
    channel: Channel
    address: str


def route_to(patient: Patient, settings: Settings) -> Route | None:
    """Their own channel if it can be used, and otherwise the other."""
    if patient.channel is Channel.NONE or patient.deceased:
        return None
    if patient.channel is Channel.EMAIL and patient.email:
        return by_email(patient.email)
    mobile = None if patient.sms_opted_out else _mobile(patient.phone, settings)
    return Route(Channel.SMS, mobile) if mobile else by_email(patient.email)


def channel_in_use(patient: Patient, settings: Settings) -> Channel | None:
    """None for a patient who wants messages and cannot be reached."""
    if route := route_to(patient, settings):
        return route.channel
    return Channel.NONE if patient.channel is Channel.NONE else None


def by_email(address: str | None) -> Route | None:
    return Route(Channel.EMAIL, address) if address else None


def possible(patient: Patient, settings: Settings) -> list[Channel]:
    addresses = {Channel.EMAIL: patient.email, Channel.SMS: _mobile(patient.phone, settings)}
    return [channel for channel, address in addresses.items() if address]


def _mobile(phone: str | None, settings: Settings) -> str | None:
    """In E.164, if a text could be sent to it."""
    if not phone or not settings.sends_texts:
        return None
    import phonenumbers as numbers

    try:
        number = numbers.parse(phone, settings.phone_region)
    except numbers.NumberParseException:
        return None
    kinds = numbers.PhoneNumberType.MOBILE, numbers.PhoneNumberType.FIXED_LINE_OR_MOBILE
    if numbers.number_type(number) not in kinds:
        return None
    return numbers.format_number(number, numbers.PhoneNumberFormat.E164)
