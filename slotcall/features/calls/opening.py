"""Open a call and invite everyone whom it could serve."""

from datetime import datetime, timedelta

from slotcall.common.clock import in_brief
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking import vacancies
from slotcall.core.booking.blocks import free_blocks, slots_in
from slotcall.core.booking.models import Vacancy
from slotcall.core.departments.models import Block, Department
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.engines.calls import Method
from slotcall.features.calls import audience, daytime, inviting, offers, queries, rules
from slotcall.features.calls.models import Call, Trigger
from slotcall.features.calls.rule_models import CallRules
from slotcall.features.calls.rule_schemas import MOST_OFFER_DAYS
from slotcall.features.calls.schemas import CallIn

USUAL_OFFER = timedelta(weeks=2)
LONGEST_OFFER = timedelta(days=MOST_OFFER_DAYS)
MOST_SLOTS, MOST_INVITED = 10_000, 20_000
SHORTEST_SUGGESTED_CALL = timedelta(hours=1)
LONGEST_SUGGESTED_CALL = timedelta(days=2)
BETWEEN_ROUNDS = timedelta(hours=2)


class CallUnderWay(Conflict):
    pass


class NothingToOffer(Conflict):
    pass


class NobodyToInvite(Conflict):
    pass


class OfferTooLarge(Invalid):
    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Offer a shorter period.", field="offer_until")


def open_call(tx: Transaction, details: CallIn) -> Call:
    department = tx.locked(Department, details.department_id)
    if present := queries.under_way(tx, department.id):
        raise CallUnderWay(
            f"Offer {present.id} is still under way in {department.name}. Close or cancel it first."
        )
    own_rules = rules.of(tx, department.id)
    call = _draft(tx, department, own_rules, details)
    blocks = offers.free_now(tx, call)
    if not blocks:
        since, until = (in_brief(at, department.zone) for at in (call.offer_from, call.offer_until))
        raise NothingToOffer(f"{department.name} has no free time from {since} to {until}.")
    if (slots := slots_in(blocks, department)) > MOST_SLOTS:
        raise OfferTooLarge(f"An offer holds at most {MOST_SLOTS:,} slots, and this has {slots:,}.")
    found = audience.of(tx, department, own_rules, blocks)
    _require_an_audience(found)
    start(tx, call, own_rules, found.invited)
    return call


def start(tx: Transaction, call: Call, own_rules: CallRules, invited: list[Referral]) -> None:
    """Store a drafted call and send its invitations. The caller holds the department's lock."""
    if own_rules.chains and call.method is Method.OPTIMAL:
        call.half_days = [each.model_dump(mode="json") for each in offers.find_half_days(tx, call)]
    tx.db.add(call)
    tx.db.flush()
    blocks = offers.store(tx, call)
    inviting.invite(tx, call, invited)
    offered = (Vacancy.start >= call.offer_from, Vacancy.end <= call.offer_until)
    vacancies.mark_handled(tx, call.department_id, *offered)
    facts = ("department_id", "trigger", "method", "closes_at", "offer_from", "offer_until")
    details = {name: getattr(call, name) for name in facts}
    log.record(tx, "call.opened", call.id, **details, blocks=len(blocks), invited=len(invited))


def open_rolling(tx: Transaction, department: Department) -> None:
    """It takes answers at once, and asks nobody yet. The caller holds the department's lock."""
    tx.db.flush()  # Only one may be open.
    call = Call(department=department, trigger=Trigger.ROLLING, method=Method.OPTIMAL, job=None)
    call.wave_due = True
    restart(tx, call)
    tx.db.add(call)
    tx.db.flush()
    log.record(tx, "call.opened", call.id, department_id=department.id, trigger=call.trigger)


def restart(tx: Transaction, rolling: Call) -> None:
    rolling.opened_at = rolling.offer_from = tx.now
    rolling.offer_until = tx.now + LONGEST_OFFER
    rolling.closes_at = daytime.of(tx, rolling.department).next_round(tx.now, BETWEEN_ROUNDS)


def open_next(tx: Transaction, call_id: int) -> Call:
    """Open a call over the period of the blocks that a round vacated."""
    earlier = tx.get(Call, call_id)
    blocks = queries.vacated_blocks(tx, earlier)
    if not blocks:
        raise NothingToOffer(f"None of the time that offer {earlier.id} freed is still free.")
    own_rules = rules.of(tx, earlier.department_id)
    closes_at = suggested_close(tx, earlier.department, blocks, own_rules)
    since = max(blocks[0].start, closes_at + own_rules.humane_lead)
    if since >= (until := max(block.end for block in blocks)):
        raise NothingToOffer(f"The time that offer {earlier.id} freed is too near to ask about.")
    details = CallIn(
        department_id=earlier.department_id,
        closes_at=closes_at,
        offer_from=since,
        offer_until=min(until, since + LONGEST_OFFER),
        method=earlier.method,
    )
    return open_call(tx, details)


def first_callable(tx: Transaction, department: Department, own_rules: CallRules) -> datetime:
    """The first time that leaves patients long enough to answer, and to travel."""
    return _soonest_close(tx, department) + own_rules.humane_lead


def suggested_close(
    tx: Transaction,
    department: Department,
    blocks: list[Block],
    own_rules: CallRules,
    longest: timedelta = LONGEST_SUGGESTED_CALL,
) -> datetime:
    """Share the time until the first block between answering and notice, and close by day."""
    now, soonest = tx.now, first_callable(tx, department, own_rules)
    first = next((max(block.start, soonest) for block in blocks if block.end > soonest), soonest)
    close = min(now + longest, now + (first - now) / 2, first - own_rules.humane_lead)
    by_day = daytime.of(tx, department).at_or_before(_whole_quarter(close))
    return max(by_day, _soonest_close(tx, department))


def _soonest_close(tx: Transaction, department: Department) -> datetime:
    day = daytime.of(tx, department)
    return day.at_or_after(_whole_quarter(day.at_or_after(tx.now) + SHORTEST_SUGGESTED_CALL))


def _whole_quarter(instant: datetime) -> datetime:
    return instant.replace(minute=instant.minute // 15 * 15, second=0, microsecond=0)


def usual_offer(tx: Transaction, department: Department) -> list[Block]:
    return free_blocks(tx, department.id, until=tx.now + USUAL_OFFER)


def _require_an_audience(found: audience.Audience) -> None:
    if len(found.invited) > MOST_INVITED:
        raise OfferTooLarge(
            f"An offer invites at most {MOST_INVITED:,} patients, "
            f"and {len(found.invited):,} could use this time."
        )
    if found.invited or found.standing:
        return
    if found.asked_enough:
        raise NobodyToInvite(
            "Everyone who could use this time has had the most invitations that the "
            "department allows in a week."
        )
    raise NobodyToInvite(
        "Nobody could use this time: no patient who is waiting, or booked later, has a visit "
        "that fits one of its free blocks under the department's rules."
    )


def _draft(tx: Transaction, department: Department, own_rules: CallRules, details: CallIn) -> Call:
    if details.closes_at <= tx.now:
        when = in_brief(details.closes_at, department.zone)
        raise Invalid(f"The offer would close in the past, at {when}.", field="closes_at")
    if own_rules.strict_priority and details.method is not Method.OPTIMAL:
        raise Invalid("The department's strict priority needs the optimal method.", field="method")
    since = details.offer_from or tx.now
    until = details.offer_until or max(since, tx.now) + USUAL_OFFER
    if until <= since:
        raise Invalid("The time offered must end after it begins.", field="offer_until")
    # Sooner than this, a time would be gone or inside the notice before anyone could be given it.
    usable = details.closes_at + own_rules.lead
    if until <= usable:
        hours = own_rules.least_notice_hours
        notice = f", with the department's {hours}-hour notice to spare" if hours else ""
        raise Invalid(
            f"Answers must close before the time that is offered{notice}.", field="closes_at"
        )
    if until - max(since, usable) > LONGEST_OFFER:
        raise OfferTooLarge(f"An offer covers at most {MOST_OFFER_DAYS} days.")
    return Call(
        department=department,
        department_id=department.id,
        trigger=Trigger.STAFF,
        method=details.method,
        offer_from=max(since, usable),
        offer_until=until,
        opened_at=tx.now,
        closes_at=details.closes_at,
        job=None,
    )
