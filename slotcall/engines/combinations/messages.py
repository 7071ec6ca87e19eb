"""What the agents are given and tell one another. Every time has a UTC offset."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple


class Slot(NamedTuple):
    resource: int
    start: datetime
    end: datetime
    day: date
    """The date in the department's time zone."""
    owner: str
    """The name of the group that it is allocated to."""
    free: bool


@dataclass(frozen=True)
class Request:
    group: str
    now: datetime
    today: date
    """The date of `now` in the department's time zone."""
    slots: int = 1
    """How many adjacent slots the visit takes."""
    due: datetime | None = None
    """No offer ends after this."""
    busy: Sequence[tuple[datetime, datetime]] = ()
    """The starts and ends of the times at which the patient cannot come."""
    combination: bool = False
    waited: int = 0
    """Open days since the referral. They count towards the window."""
    all_times: bool = False
    """Offer every time that the patient may use, whatever it costs, and late ones too."""
    from_reserve: bool = False
    """With `all_times`: even the slots that are kept back in case urgent patients come."""


class Offer(NamedTuple):
    resource: int
    start: datetime
    end: datetime
    day: date
    cost: float
    late: bool
    """Whether it lies after the patient's window."""


@dataclass(frozen=True)
class Itinerary:
    offers: tuple[Offer, ...]
    """One for each visit, in the order in which the visits were given."""
    cost: float


class Obstacle(StrEnum):
    NO_TIME = "no_time"
    """Some visits have no offer at all."""
    NO_COMMON_DAY = "no_common_day"
    """No day has an offer for every visit."""
    GAPS = "gaps"
    """On the days that do, the offers are too close together or too far apart."""
    ORDER = "order"
    """There are combinations, but none in the order asked for."""


@dataclass(frozen=True)
class Proposal:
    options: tuple[Itinerary, ...] = ()
    """Best first."""
    obstacle: Obstacle | None = None
    """Why there are no options."""
    without_time: tuple[int, ...] = ()
    """The visits that have no offer, counted from 0."""
