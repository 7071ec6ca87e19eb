"""Staff sessions. They live in the database, so any server can end one."""

from datetime import timedelta

from sqlalchemy import delete, select

from slotcall.common.errors import NotSignedIn
from slotcall.common.tokens import digest, new_token
from slotcall.core.accounts import users
from slotcall.core.accounts.models import StaffSession, User
from slotcall.core.audit import log
from slotcall.core.store.service import Transaction

LIFETIME = timedelta(hours=12)


def start(tx: Transaction, user: User) -> str:
    users.require_as_checked(tx, user)
    token = new_token()
    tx.db.execute(delete(StaffSession).where(StaffSession.expires_at <= tx.now))
    tx.db.add(StaffSession(user_id=user.id, token_hash=digest(token), expires_at=tx.now + LIFETIME))
    log.record(tx, "user.signed_in", user.id)
    return token


def user_for(tx: Transaction, token: str) -> User:
    session = tx.db.scalar(select(StaffSession).where(StaffSession.token_hash == digest(token)))
    if session is None or session.expires_at <= tx.now or not session.user.active:
        raise NotSignedIn("Sign in to go on.")
    return session.user


def end(tx: Transaction, token: str) -> None:
    log.record(tx, "user.signed_out", user_for(tx, token).id)
    tx.db.execute(delete(StaffSession).where(StaffSession.token_hash == digest(token)))
