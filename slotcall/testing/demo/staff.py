"""Who did what, and when, as the audit log tells it."""

import random
from dataclasses import replace
from datetime import date, datetime, timedelta
from operator import itemgetter

from slotcall.core.accounts.models import User
from slotcall.core.accounts.roles import Role
from slotcall.core.audit import log
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Actor, Transaction
from slotcall.testing.demo import open_days

CLERKS = Actor("user", "j.patel"), Actor("user", "s.murphy")
THEATRE_DESK = Actor("user", "t.nowak")
# Each step has its own hours, so that those of one day fall in order.
REFERRING, BOOKING, CANCELLING = range(9, 12), range(12, 15), range(15, 17)


def add_accounts(tx: Transaction) -> None:
    """Nobody signs in as them, and hashing a password is slow."""
    roles = dict.fromkeys(CLERKS, Role.SCHEDULER) | {THEATRE_DESK: Role.THEATRE}
    for actor, role in roles.items():
        tx.db.add(User(username=actor.name, role=role, password_hash=""))


def clerk_at(tx: Transaction, now: datetime, draw: random.Random) -> Transaction:
    return replace(tx, now=now, actor=draw.choice(CLERKS))


def clerk_on(tx: Transaction, day: date, hours: range, draw: random.Random) -> Transaction:
    """On the last open day until then. Whatever they sent has long arrived."""
    hour = open_days.at(open_days.on_or_before(day), draw.choice(hours))
    return clerk_at(replace(tx, silent=True), hour + timedelta(minutes=draw.randrange(60)), draw)


def as_patient(tx: Transaction, referral: Referral) -> Transaction:
    return replace(tx, actor=Actor("patient", f"referral {referral.id}"))


def put_log_in_order(tx: Transaction) -> None:
    """The past is made up one department at a time, but the log is read as it was written."""
    log.pending(tx).sort(key=itemgetter("at"))
