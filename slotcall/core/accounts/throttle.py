"""Limits on guessing. They are counted in the database, so they hold across servers."""

from datetime import timedelta
from math import ceil
from typing import NamedTuple

from sqlalchemy import case, update

from slotcall.common.errors import TooManyTries
from slotcall.common.tokens import digest
from slotcall.core.accounts.models import Tally
from slotcall.core.store.db import upsert
from slotcall.core.store.service import Service, Transaction


class Limit(NamedTuple):
    name: str
    most: int
    within: timedelta

    def key(self, who: object) -> str:
        """Hashed, since a mistyped username is often a password."""
        return digest(f"{self.name} {who}")

    def refusal(self, wait: timedelta) -> TooManyTries:
        minutes = ceil(wait / timedelta(minutes=1))
        advice = f"Try again in {minutes} minute{'s' * (minutes != 1)}."
        return TooManyTries(f"There have been too many tries. {advice}", ceil(wait.total_seconds()))


PASSWORDS = Limit("username", 10, timedelta(minutes=15))
SIGN_INS = Limit("sign-in address", 50, timedelta(minutes=15))
LINKS = Limit("link address", 30, timedelta(minutes=1))
BIRTH_DATES = Limit("birth date", 5, timedelta(hours=1))


def count_try(service: Service, limit: Limit, who: object) -> None:
    """Call this before checking a guess, so that guesses sent together cannot outrun it."""
    with service.writing() as tx:
        over, fresh = Tally.expires_at <= tx.now, tx.now + limit.within
        adding = upsert(tx.db, Tally).values(key=limit.key(who), count=1, expires_at=fresh)
        counted = {
            "count": case((over, 1), else_=Tally.count + 1),
            "expires_at": case((over, adding.excluded.expires_at), else_=Tally.expires_at),
        }
        counting = adding.on_conflict_do_update(index_elements=["key"], set_=counted)
        count, until = tx.db.execute(counting.returning(Tally.count, Tally.expires_at)).one()
        if count > limit.most:
            raise limit.refusal(until - tx.now)


def take_back(tx: Transaction, limit: Limit, who: object) -> None:
    """The try was right, so it does not count."""
    tx.db.execute(update(Tally).where(Tally.key == limit.key(who)).values(count=Tally.count - 1))
