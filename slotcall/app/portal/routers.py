"""Every router of the patients' pages, the busiest first."""

from slotcall.app.portal import (
    answer_pages,
    availability_pages,
    change_pages,
    entry_pages,
    leaving_pages,
    option_pages,
    pages,
)

ROUTERS = (
    answer_pages.router,
    pages.router,
    availability_pages.router,
    entry_pages.router,
    change_pages.router,
    leaving_pages.router,
    option_pages.router,
)
