"""Whether all that the service needs is working. Anyone may ask, so no cause has an address."""

from datetime import timedelta

from sqlalchemy import select, text
from sqlalchemy.exc import SQLAlchemyError

from slotcall.common import tls
from slotcall.core.store.db import upsert
from slotcall.core.store.service import Service, Transaction
from slotcall.features.operations.models import Heartbeat

OK = "ok"
BEAT_EVERY, SILENT_AFTER = timedelta(seconds=10), timedelta(seconds=60)
BROKER_SECONDS = 2


def beat(service: Service) -> None:
    with service.writing() as tx:
        first = upsert(tx.db, Heartbeat).values(id=1, at=tx.now)
        tx.db.execute(first.on_conflict_do_update(index_elements=["id"], set_={"at": tx.now}))


def silence(tx: Transaction) -> timedelta | None:
    last = tx.db.scalar(select(Heartbeat.at))
    return tx.now - last if last else None


def is_sweeping(tx: Transaction) -> bool:
    since = silence(tx)
    return since is not None and since < SILENT_AFTER


def checks(service: Service, revision: str) -> dict[str, str]:
    found = {"database": "cannot be reached", "migrations": "unknown", "sweep": "unknown"}
    try:
        with service.reading() as tx:
            stored = tx.db.scalar(text("SELECT version_num FROM alembic_version"))
            found["database"] = OK
            found["migrations"] = OK if stored == revision else "run: slotcall migrate"
            alive = is_sweeping(tx)
            found["sweep"] = OK if alive else "has not run in the last minute; start a worker"
    except SQLAlchemyError:
        pass
    if url := service.settings.broker_url:
        found["broker"] = "cannot be reached" if broker_trouble(url) else OK
    return found


def broker_trouble(broker_url: str) -> str | None:
    """The client's own words, which may have the address."""
    import redis

    patience = {"socket_timeout": BROKER_SECONDS, "socket_connect_timeout": BROKER_SECONDS}
    trust = {"ssl_ca_certs": tls.PUBLIC_ROOTS} if broker_url.startswith("rediss:") else {}
    try:
        with redis.Redis.from_url(broker_url, retry=None, **patience, **trust) as broker:
            broker.ping()
    except (redis.RedisError, ValueError) as error:
        return str(error) or type(error).__name__
    return None
