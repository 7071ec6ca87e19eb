"""Wall screens, which stay signed in until somebody signs them out."""

from datetime import timedelta

from sqlalchemy import select

from slotcall.common.errors import NotSignedIn
from slotcall.common.tokens import digest, new_token
from slotcall.core.audit import log
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import advice
from slotcall.features.theatre.models import TheatreDay, WallScreen
from slotcall.features.theatre.schemas import WallScreenIn

_LINGERS = timedelta(hours=2)


def add(tx: Transaction, day_id: int, details: WallScreenIn) -> str:
    """For this day's suite. Returns the secret that the screen keeps."""
    day, token = tx.get(TheatreDay, day_id), new_token()
    made = {"token_hash": digest(token), "made_at": tx.now, "made_by": tx.actor.name}
    screen = WallScreen(**dict(details), **made, suite=day.name, department_id=day.department_id)
    tx.db.add(screen)
    tx.db.flush()
    log.record(tx, "wall_screen.added", screen.id, suite=day.name, **dict(details))
    return token


def remove(tx: Transaction, screen_id: int) -> None:
    tx.db.delete(tx.get(WallScreen, screen_id))
    log.record(tx, "wall_screen.removed", screen_id)


def every(tx: Transaction) -> list[WallScreen]:
    return list(tx.db.scalars(select(WallScreen).order_by(WallScreen.id)))


def screen_for(tx: Transaction, token: str) -> WallScreen:
    screen = tx.db.scalar(select(WallScreen).where(WallScreen.token_hash == digest(token)))
    if screen is None:
        raise NotSignedIn("This screen is signed out.")
    return screen


def day_for(tx: Transaction, screen: WallScreen) -> TheatreDay | None:
    """The suite's latest day to have begun, until it is over; and then the next."""
    own = select(TheatreDay).filter_by(name=screen.suite, department_id=screen.department_id)
    latest = own.where(TheatreDay.start <= tx.now).order_by(TheatreDay.start.desc())
    day, coming = tx.db.scalar(latest.limit(1)), own.where(TheatreDay.start > tx.now)
    if day and tx.now < day.end + (advice.EARLIEST if day.having("sent", "running") else _LINGERS):
        return day
    return tx.db.scalar(coming.order_by(TheatreDay.start).limit(1))
