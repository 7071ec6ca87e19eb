"""Free time is shared out by need, so it is not for whoever is quickest."""

from collections.abc import Sequence

from sqlalchemy import Select, select

from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls import invitees, offers, queries, rolling, rules


def by_the_displaced(tx: Transaction, department_id: int) -> bool:
    """They were told that they are first in line, so nobody takes an earlier day."""
    waiting = _waiting(department_id)
    return tx.count(waiting.where(Referral.displaced_at.is_not(None)), most=1) > 0


def more_urgent_than(tx: Transaction, referral: Referral) -> Sequence[Referral]:
    """Those in its department who have no time at all yet."""
    waiting = _waiting(referral.department_id)
    return tx.db.scalars(waiting.where(Referral.priority > referral.priority)).all()


def by_calls(tx: Transaction, department_id: int) -> list[Block]:
    """What a call under way offers, and what an answer to a rolling one could use."""
    found = []
    if call := queries.under_way(tx, department_id):
        found += offers.free_now(tx, call)
    if call := queries.rolling(tx, department_id):
        free = offers.free_now(tx, call, tx.now)
        applied_at = invitees.applied_by(tx, call, rules.of_call(tx, call))
        unclaimed = rolling.unclaimed(tx, call, free, applied_at)
        found += [each for each in free if each not in unclaimed]
    return found


def _waiting(department_id: int) -> Select[Referral]:
    own = select(Referral).filter_by(department_id=department_id)
    return own.filter_by(status=ReferralStatus.WAITING, on_hold=False)
