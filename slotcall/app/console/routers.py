"""Every router of the console."""

from slotcall.app.console.accounts import sign_in_pages, staff_pages
from slotcall.app.console.audit import log_pages
from slotcall.app.console.booking import (
    appointment_pages,
    calendar_pages,
    conflict_pages,
    day_view_pages,
    series_pages,
    slot_pages,
)
from slotcall.app.console.calls import (
    answer_pages,
    call_pages,
    live_pages,
    preview_pages,
    rule_pages,
)
from slotcall.app.console.clinic_day import clinic_pages, day_pages, search_pages
from slotcall.app.console.combinations import request_pages, study_pages
from slotcall.app.console.departments import (
    department_pages,
    group_pages,
    resource_pages,
    visit_type_pages,
)
from slotcall.app.console.exchange import link_pages, sheet_pages, system_pages
from slotcall.app.console.hours import closure_pages, hour_pages
from slotcall.app.console.messages import letter_pages, message_pages, reply_pages, untold_pages
from slotcall.app.console.overview import today_pages
from slotcall.app.console.patients import (
    availability_pages,
    finding_pages,
    patient_pages,
    record_pages,
    referral_pages,
    referring_pages,
    waiting_pages,
)
from slotcall.app.console.privacy import privacy_pages
from slotcall.app.console.reports import report_pages
from slotcall.app.console.theatre import (
    board_pages,
    session_pages,
    surgeon_pages,
    surgery_pages,
    theatre_pages,
    wall_pages,
)

ROUTERS = (
    sign_in_pages.router,
    staff_pages.router,
    log_pages.router,
    appointment_pages.router,
    calendar_pages.router,
    conflict_pages.router,
    day_view_pages.router,
    series_pages.router,
    slot_pages.router,
    answer_pages.router,
    live_pages.router,
    call_pages.router,
    preview_pages.router,
    rule_pages.router,
    clinic_pages.router,
    day_pages.router,
    search_pages.router,
    request_pages.router,
    study_pages.router,
    department_pages.router,
    group_pages.router,
    resource_pages.router,
    visit_type_pages.router,
    sheet_pages.router,
    system_pages.router,
    link_pages.router,
    hour_pages.router,
    closure_pages.router,
    letter_pages.router,
    message_pages.router,
    reply_pages.router,
    untold_pages.router,
    today_pages.router,
    availability_pages.router,
    finding_pages.router,
    patient_pages.router,
    record_pages.router,
    referral_pages.router,
    referring_pages.router,
    waiting_pages.router,
    privacy_pages.router,
    report_pages.router,
    board_pages.router,
    surgeon_pages.router,
    surgery_pages.router,
    theatre_pages.router,
    session_pages.router,
    wall_pages.router,
)
