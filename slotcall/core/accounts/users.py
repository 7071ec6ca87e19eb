"""Staff accounts and their passwords."""

from pwdlib import PasswordHash
from sqlalchemy import delete, select

from slotcall.common.errors import Conflict, Invalid, NotFound
from slotcall.core.accounts.models import ApiKey, StaffSession, User
from slotcall.core.accounts.roles import Role
from slotcall.core.accounts.schemas import Credentials, NewPassword, UserChange, UserIn
from slotcall.core.audit import log
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction, apply_change

_hasher = PasswordHash.recommended()


class UsernameTaken(Conflict):
    pass


class LastAdmin(Conflict):
    pass


class WrongPassword(Invalid):
    pass


def add(tx: Transaction, details: UserIn) -> User:
    if details.password is None and tx.settings.oidc_issuer is None:
        raise Invalid("Give one, since single sign-on is not set up.", field="password")
    hashed = _hasher.hash(details.password) if details.password else ""
    user = User(**details.model_dump(exclude={"password"}), password_hash=hashed)
    require_sound_limits(tx, user)
    tx.db.add(user)
    taken = f"There is already an account named {details.username}."
    tx.flush(on_clash=UsernameTaken(taken, field="username"))
    log.record(tx, "user.added", user.id, **details.model_dump(exclude={"password"}))
    return user


def named(tx: Transaction, username: str) -> User:
    user = tx.db.scalar(select(User).where(User.username == username.strip().lower()))
    if user is None:
        raise NotFound(f"There is no account named {username}.")
    return user


def change(tx: Transaction, user_id: int, details: UserChange) -> User:
    admins = select(User.id).where(User.role == Role.ADMIN, User.active)
    # Two admins who demote each other at the same moment must not both succeed.
    tx.lock(User, before := tx.db.scalars(admins).all())
    user = tx.get(User, user_id, fresh=True)
    if changed := apply_change(user, details):
        require_sound_limits(tx, user)
        if user.id in before and tx.db.scalar(admins.limit(1)) is None:
            raise LastAdmin("This is the only admin. Make someone else an admin first.")
        if not user.active:
            user.subject = None
            _end_sessions(tx, user)
        log.record(tx, "user.changed", user.id, **changed)
    return user


def set_password(tx: Transaction, user_id: int, new: NewPassword) -> None:
    """Whoever knew the old password is signed out."""
    user = tx.locked(User, user_id)
    user.password_hash = _hasher.hash(new.password)
    _end_sessions(tx, user)
    log.record(tx, "user.password_set", user.id)


def authenticate(tx: Transaction, credentials: Credentials) -> User:
    user = tx.db.scalar(select(User).where(User.username == credentials.username, User.active))
    if user is None or not user.password_hash:
        _hasher.hash(credentials.password)  # An unknown name takes as long as a known one.
    elif _hasher.verify(credentials.password, user.password_hash):
        return user
    raise WrongPassword("The username or password is wrong.")


def require_as_checked(tx: Transaction, checked: User) -> None:
    """A password is checked outside any lock, so a reset can come between that and its use."""
    user = tx.locked(User, checked.id)
    same = (user.password_hash, user.subject) == (checked.password_hash, checked.subject)
    if not (same and user.active):
        raise WrongPassword("The account has just been changed. Sign in again.")


def require_sound_limits(tx: Transaction, holder: User | ApiKey) -> None:
    if holder.role is Role.ADMIN and holder.department_ids:
        raise Invalid("An admin cannot be limited to departments.", field="department_ids")
    for department_id in holder.department_ids:
        tx.get(Department, department_id)


def _end_sessions(tx: Transaction, user: User) -> None:
    tx.db.execute(delete(StaffSession).where(StaffSession.user_id == user.id))
