"""Private links. Each belongs to a referral, and only its hash is stored."""

from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import func, select, update

from slotcall.common.tokens import digest, new_token
from slotcall.core.audit import log
from slotcall.core.patients.records import require_living
from slotcall.core.referrals.models import Link, Referral
from slotcall.core.referrals.schemas import LinkOut
from slotcall.core.store.service import Transaction

GRACE = timedelta(days=30)
KNOWN_FOR = timedelta(days=90)
"""So long after it has expired, a link still says so. Then it is removed."""


def issue(tx: Transaction, referral_id: int, needed_until: datetime, **origin: object) -> LinkOut:
    """`origin` is where it is sent, or who made it."""
    token = new_token()
    expires_at = max(tx.now, needed_until) + GRACE
    tx.db.add(
        Link(referral_id=referral_id, token_hash=digest(token), expires_at=expires_at, **origin)
    )
    return LinkOut(url=f"{tx.settings.public_url}/p/{token}", expires_at=expires_at)


def issue_to_staff(tx: Transaction, referral_id: int) -> LinkOut:
    """Make a link for staff to pass on. It lets them act as the patient, so it is logged."""
    referral = tx.get(Referral, referral_id)
    require_living(referral.patient)
    appointment = referral.appointment
    log.record(tx, "referral.link_issued", referral_id)
    maker = {"made_by": f"{tx.actor.kind} {tx.actor.name}", "confined": bool(tx.actor.confine)}
    return issue(tx, referral_id, appointment.end if appointment else tx.now, **maker)


def extend(tx: Transaction, referral_id: int, needed_until: datetime) -> None:
    """Keep the working links alive, so that a patient can always take back their consent."""
    lasts_until = needed_until + GRACE
    short = Link.referral_id == referral_id, Link.expires_at > tx.now, Link.expires_at < lasts_until
    tx.db.execute(update(Link).where(*short).values(expires_at=lasts_until))


def revoke(tx: Transaction, referral_id: int, others: Collection[int] = ()) -> None:
    """End every link made so far, and those of `others`. Later messages bring new ones."""
    ended = [tx.get(Referral, referral_id).id, *others]
    working = update(Link).where(Link.referral_id.in_(ended), Link.expires_at > tx.now)
    tx.db.execute(working.values(expires_at=tx.now))
    log.record(tx, "referral.links_revoked", referral_id)


def revoke_sent_elsewhere(tx: Transaction, patient_id: int, addresses: Collection[str]) -> set[int]:
    """Return their referrals. One from before schema 0011 does not say where it went, and ends."""
    theirs = Link.referral_id.in_(select(Referral.id).where(Referral.patient_id == patient_id))
    astray = Link.made_by.is_(None) & func.lower(func.coalesce(Link.sent_to, "")).not_in(addresses)
    working = update(Link).where(theirs, astray, Link.expires_at > tx.now)
    if ended := set(tx.db.scalars(working.values(expires_at=tx.now).returning(Link.referral_id))):
        log.record(tx, "patient.links_revoked", patient_id, referral_ids=sorted(ended))
    return ended
