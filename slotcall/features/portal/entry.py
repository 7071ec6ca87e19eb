"""What it takes to open a patient's link."""

import hmac
from datetime import date
from typing import NamedTuple

from sqlalchemy import bindparam, select
from sqlalchemy.orm import aliased

from slotcall.common.errors import Invalid, NotSignedIn, TooManyTries
from slotcall.common.language import Language, later
from slotcall.common.tokens import digest, new_token
from slotcall.core.accounts import throttle
from slotcall.core.accounts.models import Tally
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Link, Referral
from slotcall.core.store.service import Actor, Service
from slotcall.features.combinations.models import RequestedVisit
from slotcall.features.privacy import confinement

_BLOCKED_UNTIL = select(Tally.expires_at).where(
    Tally.key == bindparam("guesser"), Tally.count >= throttle.LINKS.most
)
_OWN, _OTHER = aliased(RequestedVisit), aliased(RequestedVisit)
_REFERRAL, _DEPARTMENT = aliased(Referral), aliased(Department)
_ASKED_ELSEWHERE = (
    select(_OWN.id)
    .join(_OTHER, _OTHER.request_id == _OWN.request_id)
    .join(_REFERRAL, _REFERRAL.id == _OTHER.referral_id)
    .join(_DEPARTMENT, _DEPARTMENT.id == _REFERRAL.department_id)
    .where(_OWN.referral_id == Link.referral_id, _DEPARTMENT.asks_birth_date, ~Link.confined)
    .exists()
)
"""A link also opens the visits that were booked with its own."""
_LOOK_UP = (
    select(Link.id, Link.referral_id, Link.salt, Link.expires_at, Link.made_by, Link.confined)
    .add_columns(Patient.language, Patient.born_on, Patient.deceased, Referral.department_id)
    .add_columns((Department.asks_birth_date | _ASKED_ELSEWHERE).label("asks_birth_date"))
    .add_columns(_BLOCKED_UNTIL.scalar_subquery().label("blocked_until"))
    .join_from(Link, Referral)
    .join(Patient)
    .join(Department)
    .where(Link.token_hash == bindparam("token_hash"))
)


class UnknownLink(NotSignedIn):
    pass


class ExpiredLink(UnknownLink):
    pass


class BirthDateNeeded(NotSignedIn):
    pass


class WrongBirthDate(Invalid):
    pass


class Entry(NamedTuple):
    link_id: int
    referral_id: int
    language: Language
    born_on: date | None
    """None if it is not asked for."""
    salt: str | None
    actor: Actor

    def is_proven_by(self, token: str, proof: str) -> bool:
        if self.born_on is None or self.salt is None:
            return self.born_on is None
        return hmac.compare_digest(digest(proof), digest(_proof(self.salt, token)))


def look_up(service: Service, token: str, address: str) -> Entry:
    """An address that keeps guessing is refused even a good link, or it would learn as much."""
    asked = {"token_hash": digest(token), "guesser": throttle.LINKS.key(address)}
    link, now = service.glance(_LOOK_UP, asked), service.clock()
    if link is None:
        throttle.count_try(service, throttle.LINKS, address)
        raise UnknownLink("This link is not recognised.")
    if link.blocked_until and link.blocked_until > now:
        raise throttle.LINKS.refusal(link.blocked_until - now)
    if link.expires_at <= now or link.deceased:
        raise ExpiredLink("This link has expired.")
    born_on = link.born_on if link.asks_birth_date else None
    actor = Actor("patient", f"referral {link.referral_id}")
    if link.made_by:  # Its maker can use it too, so the log must not simply blame the patient.
        actor = Actor("link", f"{actor.name}, made by {link.made_by}")
    actor = confinement.limited(actor, [link.department_id] * link.confined)
    return Entry(link.id, link.referral_id, link.language, born_on, link.salt, actor)


def prove(service: Service, entry: Entry, token: str, born_on: date) -> str:
    """Check the date, and return a proof that the link's holder could not have made up."""
    try:
        throttle.count_try(service, throttle.BIRTH_DATES, entry.referral_id)
    except TooManyTries as refusal:
        advice = later("There have been too many tries. Please wait an hour, or contact us.")
        raise TooManyTries(advice, refusal.seconds) from None
    if born_on != entry.born_on:
        raise WrongBirthDate(later("That is not the date of birth that we have."), field="born_on")
    with service.writing() as tx:
        throttle.take_back(tx, throttle.BIRTH_DATES, entry.referral_id)
        link = tx.locked(Link, entry.link_id)
        link.salt = salt = link.salt or new_token()
    return _proof(salt, token)


def _proof(salt: str, token: str) -> str:
    return digest(salt + token)
