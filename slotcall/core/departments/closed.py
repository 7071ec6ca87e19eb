"""When a department is closed: its closures and its public holidays."""

from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from sqlalchemy import select

from slotcall.common.clock import in_brief, start_of_day
from slotcall.common.errors import Conflict
from slotcall.core.departments.models import Block, Closure, Department
from slotcall.core.store.service import Transaction


class Closed(NamedTuple):
    resource_id: int | None
    start: datetime
    end: datetime
    reason: str
    id: int | None = None
    """Of the closure. A holiday has none."""


class Gap(NamedTuple):
    """The days that a country's calendar lacks, and its regions have."""

    regions: list[str]
    days: list[str]
    """By name, those of the most regions first."""
    is_everywhere: bool
    """Every region has some, as in GB, so that the country alone is right for no hospital."""


class ClosedThen(Conflict):
    def __init__(self, department: Department, closed: Closed, start: datetime) -> None:
        what = "That resource" if closed.resource_id else department.name
        when = in_brief(max(start, closed.start), department.zone)
        super().__init__(f"{what} is closed on {when}: {closed.reason}.", field="start")


def during(
    tx: Transaction, department: Department, since: datetime, until: datetime
) -> list[Closed]:
    stored = select(
        Closure.resource_id, Closure.start, Closure.end, Closure.reason, Closure.id
    ).where(Closure.department_id == department.id, Closure.start < until, Closure.end > since)
    found = [*map(Closed._make, tx.db.execute(stored)), *holidays(department, since, until)]
    return sorted(found, key=lambda closed: closed.start)


def holidays(department: Department, since: datetime, until: datetime) -> list[Closed]:
    if department.holidays is None:
        return []
    zone, years = (
        department.zone,
        range(department.today(since).year, department.today(until).year + 1),
    )
    days = (
        Closed(None, start_of_day(day, zone), start_of_day(day + timedelta(days=1), zone), name)
        for year in years
        for day, name in _named_days(department.holidays, year).items()
    )
    return [day for day in days if day.start < until and day.end > since]


def first_on(closures: Iterable[Closed], block: Block) -> Closed | None:
    for each in closures:
        if (
            each.start < block.end
            and block.start < each.end
            and each.resource_id in (None, block.resource_id)
        ):
            return each
    return None


def require_open(
    tx: Transaction, department: Department, start: datetime, end: datetime, resource_id: int = 0
) -> None:
    """Without a resource, only closures of the whole department count."""
    if found := first_on(during(tx, department, start, end), Block(resource_id, start, end)):
        raise ClosedThen(department, found, start)


def require_no_closure(tx: Transaction, department: Department, block: Block) -> None:
    """Staff can give a visit on a holiday, but not in time that they have closed."""
    closures = (each for each in during(tx, department, block.start, block.end) if each.id)
    if found := first_on(closures, block):
        raise ClosedThen(department, found, block.start)


def require_open_for(
    tx: Transaction, department_id: int | None, start: datetime, end: datetime
) -> None:
    """For a theatre or clinic day, which may follow a department's closures."""
    if department_id is not None:
        require_open(tx, tx.get(Department, department_id), start, end)


def known_calendar(code: str) -> str:
    import holidays as calendars  # It is slow to load, and many hospitals will not use it.

    country, _, region = code.upper().partition("-")
    regions = calendars.list_supported_countries().get(country)
    if regions is None:
        raise ValueError(f"{country} is not a known country; use a code such as FR or CA-ON")
    named = {each.upper(): each for each in regions}
    if region and region not in named:
        raise ValueError(f"{country} has no region {region}; it has {', '.join(regions) or 'none'}")
    return f"{country}-{named[region]}" if region else country


def regional_gap(department: Department, now: datetime) -> Gap | None:
    """None if it has no calendar, has a region's, or its country's regions all agree."""
    code = department.holidays
    return _gap(code, department.today(now).year) if code and "-" not in code else None


@lru_cache(maxsize=64)
def _gap(country: str, year: int) -> Gap | None:
    import holidays as calendars

    regions = calendars.list_supported_countries()[country]
    national, lacking = _named_days(country, year), {}
    for code in (f"{country}-{region}" for region in regions):
        if own := [name for day, name in _named_days(code, year).items() if day not in national]:
            lacking[code] = own
    days = Counter(name for own in lacking.values() for name in own)
    named = [name for name, _ in days.most_common()]
    return Gap(list(lacking), named, len(lacking) == len(regions)) if lacking else None


@lru_cache(maxsize=256)
def _named_days(code: str, year: int) -> dict[date, str]:
    import holidays as calendars

    country, _, region = code.partition("-")
    return dict(calendars.country_holidays(country, region or None, year, language="en_US"))
