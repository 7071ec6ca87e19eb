from datetime import datetime

from sqlalchemy.orm import Mapped

from slotcall.core.store.db import Table


class Heartbeat(Table):
    """One row: when any process last finished a sweep."""

    __tablename__ = "heartbeat"

    at: Mapped[datetime]
