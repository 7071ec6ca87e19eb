"""A PostgreSQL database must be UTF-8, since a patient's name may have any letter in it."""

from shlex import quote
from typing import Any

from sqlalchemy import Engine, event

from slotcall.common.errors import Invalid


class NotUtf8(Invalid):
    pass


def require_utf8(engine: Engine) -> None:
    if engine.dialect.name == "postgresql":
        # Ahead of SQLAlchemy's own first query, which fails obscurely on SQL_ASCII.
        if not event.contains(engine, "connect", _refuse_another):
            event.listen(engine, "connect", _refuse_another, insert=True)
        engine.connect().close()


def _refuse_another(connection: Any, _record: object) -> None:
    info = connection.info
    stored, spoken = (info.parameter_status(f"{side}_encoding") for side in ("server", "client"))
    if stored != "UTF8":
        cause = (
            f"The database {info.dbname} is encoded in {stored}, and Slotcall needs UTF8. "
            "Make a new one, and use that: createdb --encoding=UTF8 --locale=C.UTF-8 "
            f"--template=template0 --owner={quote(info.user)} {quote(f'{info.dbname}_utf8')}"
        )
    elif spoken != "UTF8":
        cause = (
            f"The connection's client_encoding is {spoken}, and Slotcall needs UTF8. "
            "End the database's address with ?client_encoding=utf8"
        )
    else:
        return
    connection.close()
    raise NotUtf8(cause)
