"""API keys. A key is shown once, when it is made."""

from sqlalchemy import select

from slotcall.common.errors import NotSignedIn
from slotcall.common.tokens import digest, new_token
from slotcall.core.accounts.models import ApiKey
from slotcall.core.accounts.schemas import ApiKeyIn
from slotcall.core.accounts.users import require_sound_limits
from slotcall.core.audit import log
from slotcall.core.store.service import Transaction

# Lets a person or a secret scanner tell what a leaked string is.
PREFIX = "slotcall_"


def add(tx: Transaction, details: ApiKeyIn) -> str:
    token = PREFIX + new_token()
    key = ApiKey(**details.model_dump(), token_hash=digest(token), created_at=tx.now)
    require_sound_limits(tx, key)
    tx.db.add(key)
    tx.db.flush()
    log.record(tx, "key.added", key.id, **details.model_dump())
    return token


def revoke(tx: Transaction, key_id: int) -> None:
    key = tx.locked(ApiKey, key_id)
    if key.revoked_at is None:
        key.revoked_at = tx.now
        log.record(tx, "key.revoked", key.id, name=key.name)


def key_for(tx: Transaction, token: str) -> ApiKey:
    key = tx.db.scalar(select(ApiKey).where(ApiKey.token_hash == digest(token)))
    if key is None or key.revoked_at is not None:
        raise NotSignedIn("This API key is unknown or has been revoked.")
    return key
