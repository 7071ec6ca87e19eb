"""How many patients came, and how many did not."""

from collections import defaultdict

from sqlalchemy import select

from slotcall.core.departments.models import VisitType
from slotcall.core.departments.records import resources_of
from slotcall.core.referrals.models import Appointment, AppointmentStatus, CancelReason, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.reports.counting import Counted, Counts
from slotcall.features.reports.period import Days
from slotcall.features.reports.schemas import Attendance

NO_TYPE = "No type"
_COUNTED_AS = {
    AppointmentStatus.ARRIVED: "came",
    AppointmentStatus.COMPLETED: "came",
    AppointmentStatus.NO_SHOW: "no_shows",
    AppointmentStatus.BOOKED: "not_marked",
    AppointmentStatus.CANCELLED: "cancelled",
}
_NAMES = tuple(dict.fromkeys(_COUNTED_AS.values()))


def of(tx: Transaction, days: Days, count: Counts) -> tuple[Attendance, list[Attendance]]:
    """In all, and by visit type. A no-show counts even if the patient was booked again."""
    own = [each.id for each in resources_of(tx, days.department)]
    visits = (
        select(VisitType.name, Appointment.status, Appointment.referral_id, Appointment.start)
        .join_from(Appointment, Referral)
        .outerjoin(VisitType)
        .where(Appointment.resource_id.in_(own), days.cover(Appointment.start))
        .where(Appointment.cancel_reason.is_distinct_from(CancelReason.MISTAKE))
        .where((Appointment.status != AppointmentStatus.BOOKED) | (Appointment.end <= tx.now))
    )
    found: dict[str, dict[str, list[Counted]]] = defaultdict(lambda: defaultdict(list))
    for kind, status, number, start in tx.db.execute(visits):
        found[kind or NO_TYPE][_COUNTED_AS[status]].append(Counted(number, start))
    by_type = [
        _with_rate(kind, {name: count(name, kind, found[kind][name]) for name in _NAMES})
        for kind in sorted(found)
    ]
    totals = {name: sum(getattr(each, name) for each in by_type) for name in _NAMES}
    return _with_rate("All", totals), by_type


def _with_rate(group: str, counts: dict[str, int]) -> Attendance:
    marked = counts["came"] + counts["no_shows"]
    return Attendance(
        group=group, no_show_rate=counts["no_shows"] / marked if marked else None, **counts
    )
