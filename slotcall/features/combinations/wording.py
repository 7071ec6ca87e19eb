"""Why a search found what it did, in words for staff."""

from collections.abc import Mapping

from slotcall.common.clock import long_date, short_date
from slotcall.core.booking import engagements, together
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.engines import combinations as engine
from slotcall.features.combinations.department_agent import usual_times
from slotcall.features.combinations.schemas import Option, RequestIn

NO_OTHER_TIME = "Only the present times would do."


def no_time(tx: Transaction, referral: Referral, terms: RequestIn) -> str:
    if referral.on_hold:
        return f"The referral to {referral.department.name} is on hold."
    note, limits = "", "" if referral.allowed_ids is None else " on a resource that can do it"
    if referral.not_before and referral.not_before > referral.department.today(tx.now):
        limits += f" from {long_date(referral.not_before)}"
    if terms.when or usual_times(tx, referral):
        limits += " when the patient can come"
    if any(
        each.referral_id not in terms.referral_ids for each in together.partners(tx, [referral])
    ):
        note = " It must keep its order and gaps with the visits that were booked with it."
    engaged = engagements.of(tx, [referral.patient_id])[referral.patient_id]
    if referral.appointment and any(each.is_surgery for each in engaged):
        limits += " on the same side of the patient's surgery"
    if referral.due_on and referral.due_by(tx.now):
        limits += f" by the due date, {long_date(referral.due_on)}"
    visit = f"a visit of {referral.calendar_minutes} minutes"
    return f"{referral.department.name} has no time for {visit}{limits}.{note}"


def no_combination(
    obstacle: engine.Obstacle | None,
    referrals: list[Referral],
    offers: list[list[engine.Offer]],
    gaps: engine.Gaps,
) -> str:
    if obstacle is engine.Obstacle.ORDER:
        return "The visits fit on one day, but not in the order that was asked for."
    if obstacle is engine.Obstacle.GAPS:
        return (
            "The departments have times on the same day, but none that leave "
            f"{gaps.least_minutes} to {gaps.most_minutes} minutes between the visits."
        )
    ranges = (
        f"{referral.department.name} has times {'from' if times[0].day < times[-1].day else 'on'} "
        + " to ".join(dict.fromkeys(short_date(offer.day) for offer in (times[0], times[-1])))
        for referral, times in zip(referrals, offers, strict=True)
    )
    due = min(filter(None, (each.due_on for each in referrals)), default=None)
    by = f" by the due date, {long_date(due)}," if due else ""
    return f"On no day{by} does every department have a time. {'; '.join(ranges)}."


def trade_of_one_day(
    one_day: Option, referrals: list[Referral], days_later: Mapping[int, int]
) -> str:
    """`days_later` is by referral, against the separate visits."""
    late = {each.referral_id for each in one_day.visits if each.late}
    harmed = (each for each in referrals if each.id in late and days_later[each.id] > 0)
    names = " and ".join(each.department.name for each in harmed)
    words = f"One trip, but {_difference(referrals, days_later, 'later')} than with separate visits"
    return f"{words}." + f" That is later than {names} should see them." * bool(names)


def trade_of_separate(
    separate: Option, referrals: list[Referral], days_sooner: Mapping[int, int]
) -> str:
    trips = len({referrals[0].department.today(each.start) for each in separate.visits})
    cost = f"{trips} trips" if trips > 1 else "A long wait between the visits"
    return f"{cost}, but {_difference(referrals, days_sooner, 'sooner')}."


def _difference(referrals: list[Referral], days: Mapping[int, int], way: str) -> str:
    if (least := min(days.values())) > 0:
        return f"they finish {_days(least)} {way}"
    most = max(referrals, key=lambda each: days[each.id])
    return f"{most.department.name} sees them {_days(days[most.id])} {way}"


def _days(count: int) -> str:
    return "1 day" if count == 1 else f"{count} days"
