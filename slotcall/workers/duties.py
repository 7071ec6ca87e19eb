"""Everything that falls due as time passes. Finding it takes one statement, whatever the size."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import cache
from typing import NamedTuple

from sqlalchemy import CompoundSelect, Select, literal, or_, select, union_all

from slotcall.common.errors import NotFound
from slotcall.core.booking import reminders
from slotcall.core.changes import webhooks
from slotcall.core.hours import reserving, weekly
from slotcall.core.jobs import leases
from slotcall.core.store import due, patience
from slotcall.core.store.db import UNAVAILABLE
from slotcall.core.store.service import Service, Transaction
from slotcall.features.calls import automatic, closing, inviting, rolling, sooner
from slotcall.features.clinic_day import weekly as templates
from slotcall.features.exchange import orders, untyped_orders, write_back
from slotcall.features.exchange.hl7 import sending
from slotcall.features.exchange.sheets import uploads
from slotcall.features.sending import deciding, delivery
from slotcall.features.theatre import advice

logger = logging.getLogger(__name__)

_HARDLY_SECONDS = 0.001


class Duty(NamedTuple):
    find: Select[int]
    """The ids of what is due, read without locks. See `store.due`."""
    act: Callable[[Transaction, int], object]
    """Checks one of them again under its lock, and does it."""


DEADLINES = (
    Duty(closing.DUE, closing.close_if_open),
    Duty(sending.ANSWERED, sending.settle_if_answered),
    Duty(write_back.TOO_NEAR, write_back.give_up_if_near),
    Duty(leases.OVERDUE, leases.recover),
    Duty(advice.DUE, advice.renew_if_due),
)
CALENDAR = (
    Duty(deciding.NO_LONGER_HELD, deciding.release),
    Duty(untyped_orders.NOW_TYPED, untyped_orders.apply_if_typed),
    Duty(orders.NOT_SEEN, orders.wait_again),
    Duty(weekly.DUE, weekly.roll),
    Duty(templates.DUE, templates.extend),
    Duty(reserving.DUE, reserving.release_due),
    Duty(reminders.DUE, reminders.send_due),
    Duty(automatic.DUE, automatic.open_if_due),
    Duty(inviting.DUE, inviting.ask_if_due),
    Duty(rolling.DUE, rolling.step),
    Duty(sooner.DUE, sooner.try_if_due),
    Duty(uploads.EXPIRED, uploads.erase),
)

_SENDERS = delivery.DUE, webhooks.DUE, sending.DUE
_FINDERS = (*(duty.find for duty in (*DEADLINES, *CALENDAR)), *_SENDERS)
_ANYTHING = select(or_(*(find.exists() for find in _FINDERS)))


def do(service: Service, duties: tuple[Duty, ...], *, go_on: bool = True) -> None:
    """With `go_on`, an item that fails is logged, and does not stop all those after it.

    One whose department is busy is left for the next tick.
    """
    with service.reading() as tx:
        found = tx.db.execute(_find_all(duties), due.at(tx.now)).all()
    wait = patience.BRIEF_SECONDS
    for number, item in sorted(found):
        act = duties[number].act
        try:
            with suppress(NotFound), patience.of(wait), service.writing() as tx:
                act(tx, item)
        except patience.Busy:
            wait = _HARDLY_SECONDS  # It may have a hundred more things due.
        except Exception as error:
            if isinstance(error, UNAVAILABLE) or not go_on:
                raise
            logger.exception("The sweep could not do %s for %d", act.__qualname__, item)


def any_by(tx: Transaction, instant: datetime) -> bool:
    """Whether any work, or any sending, falls due by then if nothing else changes."""
    return bool(tx.db.scalar(_ANYTHING, due.at(tx.now, instant)))


@cache
def _find_all(duties: tuple[Duty, ...]) -> CompoundSelect[int, int]:
    found = (duty.find.subquery() for duty in duties)
    return union_all(*(select(literal(number), ids.c[0]) for number, ids in enumerate(found)))
