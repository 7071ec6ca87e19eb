from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.accounts.roles import Role
from slotcall.core.store.db import Table


class User(Table):
    __tablename__ = "users"

    username: Mapped[str] = mapped_column(unique=True)
    role: Mapped[Role]
    password_hash: Mapped[str]
    """Empty for an account that uses only single sign-on."""
    active: Mapped[bool] = mapped_column(default=True)
    department_ids: Mapped[list[int]] = mapped_column(default=list, server_default="[]")
    """Empty for the whole hospital."""
    subject: Mapped[str | None]
    """Who it is at the sign-on provider, from its first sign-in there."""


class StaffSession(Table):
    __tablename__ = "staff_sessions"

    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    token_hash: Mapped[str] = mapped_column(unique=True)
    expires_at: Mapped[datetime]

    user: Mapped[User] = relationship(lazy="joined")


class ApiKey(Table):
    __tablename__ = "api_keys"

    name: Mapped[str]
    role: Mapped[Role]
    department_ids: Mapped[list[int]] = mapped_column(default=list, server_default="[]")
    token_hash: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]


class Tally(Table):
    """How often someone has tried something lately."""

    __tablename__ = "tallies"

    key: Mapped[str] = mapped_column(unique=True)
    count: Mapped[int]
    expires_at: Mapped[datetime]


class Reply(Table):
    """What a request with an Idempotency-Key was answered."""

    __tablename__ = "replies"

    key: Mapped[str] = mapped_column(unique=True)
    fingerprint: Mapped[str]
    sealed: Mapped[str | None]
    expires_at: Mapped[datetime] = mapped_column(index=True)
