from sqlalchemy.orm import Mapped

from slotcall.core.store.db import Table


class Retention(Table):
    """At most one row. With none, everything is kept."""

    __tablename__ = "retention"

    message_days: Mapped[int | None]
    job_days: Mapped[int | None]
