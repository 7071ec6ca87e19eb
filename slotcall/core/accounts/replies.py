"""Do a request once, however often it is sent under one Idempotency-Key."""

import base64
import hmac
import json
from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple

from cryptography.fernet import Fernet
from pydantic_core import to_json
from sqlalchemy import select, update

from slotcall.common.errors import Invalid
from slotcall.common.tokens import digest
from slotcall.core.accounts.models import Reply
from slotcall.core.store.db import upsert
from slotcall.core.store.service import Transaction

KEPT_FOR = timedelta(days=1)


class IdempotencyKeyReused(Invalid):
    pass


class Repeatable(NamedTuple):
    api_key: str
    idempotency_key: str
    fingerprint: str
    """Of the request's address and body."""

    def derive(self, purpose: str) -> bytes:
        return hmac.digest(
            self.api_key.encode(), f"{purpose} {self.idempotency_key}".encode(), "sha256"
        )


def once(tx: Transaction, request: Repeatable, act: Callable[[Transaction], object]) -> Any:
    """The reply commits with the change. A repeat waits for the first, and gets it as JSON.

    A reply can hold a secret or a patient's details, so only the same two keys can open it.
    """
    key = request.derive("name").hex()
    fingerprint = digest(request.derive("fingerprint").hex() + request.fingerprint)
    seal = Fernet(base64.urlsafe_b64encode(request.derive("seal")))
    new = {"fingerprint": fingerprint, "expires_at": tx.now + KEPT_FOR}
    claim = upsert(tx.db, Reply).values(key=key, **new)
    claim = claim.on_conflict_do_update(
        index_elements=["key"], set_=new, where=Reply.expires_at <= tx.now
    )
    if tx.db.scalar(claim.returning(Reply.id)):
        reply = act(tx)
        sealed = seal.encrypt(to_json(reply)).decode()
        tx.db.execute(update(Reply).where(Reply.key == key).values(sealed=sealed))
        return reply
    earlier = tx.db.scalars(select(Reply).where(Reply.key == key)).one()
    if earlier.fingerprint != fingerprint:
        raise IdempotencyKeyReused("This Idempotency-Key was used for a different request.")
    return json.loads(seal.decrypt(earlier.sealed or ""))
