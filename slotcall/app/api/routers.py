"""Every router for programs. Routes are tried in order, and patients' are the busiest."""

from slotcall.app.api import (
    audit,
    booking,
    calls,
    clinic_day,
    combinations,
    departments,
    exchange,
    fhir,
    hours,
    jobs,
    me,
    messages,
    monitoring,
    patients,
    privacy,
    reports,
    series,
    sheets,
    theatre,
    theatre_desk,
    twilio,
    visit_types,
)

VERSIONED = (
    me.router,
    audit.router,
    booking.router,
    calls.router,
    clinic_day.router,
    combinations.router,
    departments.router,
    exchange.router,
    fhir.router,
    sheets.router,
    hours.router,
    jobs.router,
    messages.router,
    patients.router,
    privacy.router,
    reports.router,
    series.router,
    theatre.router,
    theatre_desk.router,
    visit_types.router,
)
"""Under /api/v1, and in the API reference."""

UNVERSIONED = (monitoring.router, twilio.router)
"""For monitors and providers, which are given an address once."""
