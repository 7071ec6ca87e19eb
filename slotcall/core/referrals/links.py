"""Private links. Each belongs to a referral, and only its hash is stored."""

from datetime import datetime, timedelta

from sqlalchemy import update

from slotcall.common.tokens import digest, new_token
from slotcall.core.audit import log
from slotcall.core.patients.records import require_living
from slotcall.core.referrals.models import Link, Referral
from slotcall.core.referrals.schemas import LinkOut
from slotcall.core.store.service import Transaction

GRACE = timedelta(days=30)


def issue(tx: Transaction, referral_id: int, needed_until: datetime) -> LinkOut:
    token = new_token()
    expires_at = max(tx.now, needed_until) + GRACE
    tx.db.add(Link(referral_id=referral_id, token_hash=digest(token), expires_at=expires_at))
    return LinkOut(url=f"{tx.settings.public_url}/p/{token}", expires_at=expires_at)


def issue_to_staff(tx: Transaction, referral_id: int) -> LinkOut:
    """Make a link for staff to pass on. It lets them act as the patient, so it is logged."""
    referral = tx.get(Referral, referral_id)
    require_living(referral.patient)
    appointment = referral.appointment
    log.record(tx, "referral.link_issued", referral_id)
    return issue(tx, referral_id, appointment.end if appointment else tx.now)


def extend(tx: Transaction, referral_id: int, needed_until: datetime) -> None:
    """Keep the working links alive, so that a patient can always take back their consent."""
    lasts_until = needed_until + GRACE
    short = Link.referral_id == referral_id, Link.expires_at > tx.now, Link.expires_at < lasts_until
    tx.db.execute(update(Link).where(*short).values(expires_at=lasts_until))


def revoke(tx: Transaction, referral_id: int) -> None:
    """End every link made so far. Later messages bring new ones."""
    working = update(Link).where(
        Link.referral_id == tx.get(Referral, referral_id).id, Link.expires_at > tx.now
    )
    tx.db.execute(working.values(expires_at=tx.now))
    log.record(tx, "referral.links_revoked", referral_id)
