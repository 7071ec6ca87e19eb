"""Jinja. A feature's templates live in its own folder, and are named `feature/page.html`."""

import re
from calendar import day_name
from collections.abc import Callable, Hashable, Iterable
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlencode
from zoneinfo import ZoneInfo

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import ChoiceLoader, Environment, FileSystemLoader, PrefixLoader, StrictUndefined
from markupsafe import Markup

from slotcall.app.web import assets, charts, layouts
from slotcall.app.web.callers import service_of
from slotcall.common import clock, language
from slotcall.common.language import gettext as _
from slotcall.common.name_lists import in_one_box
from slotcall.core.departments.models import Department
from slotcall.core.messages.routes import contact_of, route_to

Item = TypeVar("Item")

MOST_REUSED = 2000
_DRAWN: dict[Hashable, Markup] = {}
_APP = Path(__file__).parent.parent
_FEATURES = {path.parent.name: FileSystemLoader(path) for path in _APP.rglob("templates")}


def _unbroken(text: str) -> str:
    """Keep a time such as "9:30 am" or "9 h 30" on one line."""
    return re.sub(r" (?=[ap]m\b|h \d)|(?<=\d h) ", "\N{NO-BREAK SPACE}", text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def figure(number: float | None, places: int = 0) -> str:
    return "–" if number is None else f"{number:z,.{places}f}"


def percent(share: float | None, places: int = 0) -> str:
    return "–" if share is None else f"{share:z.{places}%}"


def exact(value: object) -> str:
    """For a box that is saved as it stands, so nothing may be rounded."""
    if isinstance(value, time):
        return f"{value:%H:%M:%S}".removesuffix(":00")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def listed(items: Iterable[str], last_word: str = "") -> str:
    """Monday, Tuesday and Friday"""
    *rest, last = list(items) or [""]
    last_word = last_word or _("and")
    return f"{', '.join(rest)} {last_word} {last}" if rest else last


def by(items: Iterable[Item], attribute: str) -> dict[Any, Item]:
    return {getattr(item, attribute): item for item in items}


def day_url(department: Department, when: date) -> str:
    return calendar_url(department, when).replace("/calendar", "/day")


def _translated(english: str, **values: object) -> Markup:
    """As Jinja's own `_`, which makes three calls through the template's context."""
    return (
        _as_markup(english, language.spoken()) % values
        if values
        else _plain(english, language.spoken())
    )


@lru_cache(maxsize=4096)
def _as_markup(english: str, _language: language.Language) -> Markup:
    return Markup(language.gettext(english))


@lru_cache(maxsize=4096)
def _plain(english: str, spoken: language.Language) -> Markup:
    return _as_markup(english, spoken) % {}


def _reused(*depends_on: Hashable, caller: Callable[[], Markup]) -> Markup:
    """For a part that many pages have alike. The arguments must be all that it depends on."""
    key = language.spoken(), *depends_on
    if (drawn := _DRAWN.get(key)) is None:
        if len(_DRAWN) >= MOST_REUSED:
            _DRAWN.clear()
        drawn = _DRAWN[key] = caller()
    return drawn


def calendar_url(department: Department, when: date | None = None) -> str:
    day = department.today(when) if isinstance(when, datetime) else when
    return f"/calendar?department={department.id}" + (f"&day={day}" if day else "")


environment = Environment(
    loader=ChoiceLoader([PrefixLoader(_FEATURES), _FEATURES["web"]]),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
    extensions=["jinja2.ext.i18n"],
)
environment.code_generator_class = layouts.Compiler
environment.install_gettext_callables(language.gettext, language.ngettext, newstyle=True)  # type: ignore[attr-defined]
environment.globals.update(
    _=_translated,
    reused=_reused,
    asset=assets.address,
    calendar_url=calendar_url,
    day_url=day_url,
    contact_of=contact_of,
    number_axis=charts.number_axis,
    time_axis=charts.time_axis,
    spoken=language.spoken,
    LANGUAGES=list(language.Language),
    DAY=timedelta(days=1),
    UTC=ZoneInfo("UTC"),
    WEEKDAYS=dict(enumerate(day_name)),
)
environment.filters.update(
    by=by,
    age=clock.age,
    zipped=lambda first, second: list(zip(first, second, strict=True)),
    translated=language.gettext,
    weekday_name=clock.weekday_name,
    bold=lambda text: Markup("<b>{}</b>").format(text),
    sentence=lambda text: text[:1].upper() + text[1:],
    named=lambda rows: [(row.id, row.name) for row in rows],
    paired=lambda names: [(name, name) for name in names],
    as_typed=lambda instant, zone: f"{instant.astimezone(zone):%H:%M}" if instant else "",
    exact=exact,
    unbroken=_unbroken,
    in_one_box=in_one_box,
    counted=counted,
    figure=figure,
    percent=percent,
    listed=listed,
    part_of_day=clock.part_of_day,
    wall_time=clock.wall_time,
    in_brief=clock.in_brief,
    in_words=lambda instant, zone: _unbroken(clock.in_words(instant, zone)),
    length_in_words=clock.length_in_words,
    long_date=clock.long_date,
    day_and_month=clock.day_and_month,
    span_in_words=lambda span: clock.length_in_words(span // timedelta(minutes=1)),
    short_date=clock.short_date,
    spoken_time=lambda instant, zone: _unbroken(clock.spoken_time(instant, zone)),
)


def render(request: Request, template: str, status: int = 200, /, **context: Any) -> HTMLResponse:
    def here_with(**changes: object) -> str:
        """This page's query string, with some parameters changed."""
        query = {**request.query_params, **changes}
        return "?" + urlencode({name: value for name, value in query.items() if value})

    service = service_of(request)
    html = environment.get_template(template).render(
        request=request,
        now=service.clock(),
        hospital=service.settings.hospital_name,
        here_with=here_with,
        route_to=partial(route_to, settings=service.settings),
        **context,
    )
    return HTMLResponse(html, status)
