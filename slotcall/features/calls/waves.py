"""Ask as many patients as the time that is still free needs."""

from collections.abc import Sequence
from datetime import timedelta
from math import ceil
from typing import NamedTuple

from slotcall.core.audit import log
from slotcall.core.departments.models import Block
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import daytime, inviting, queries, rules, sparing
from slotcall.features.calls.line import Line
from slotcall.features.calls.models import Call, Invitation

DAY = timedelta(days=1)


class Pace(NamedTuple):
    within: timedelta
    """How near the free time is."""
    patients: int
    """To ask about it in one wave."""
    apart: timedelta
    """Since any of them was last asked, or answered."""


PACES = (
    Pace(DAY, 12, DAY),
    Pace(2 * DAY, 4, DAY),
    Pace(4 * DAY, 2, 2 * DAY),
    Pace(timedelta.max, 1, 2 * DAY),
)
IN_THE_LAST_ROUNDS, MOST_ABOUT_ONE_TIME = 60, 24
"""A time that is about to be lost has this many asked about it, over the rounds that are left."""
FURTHER_TIME = 1 / 3
"""What each further visit's worth of time adds, as everyone who is asked sees all of it."""
MOST_IN_A_WAVE = 100
ONE_IN_TURN = 10
"""Every so many invitations, one goes to whoever has gone longest without."""


def send(tx: Transaction, call: Call, blocks: Sequence[Block]) -> None:
    """The caller holds the department's lock, and has left out time that an answer could use."""
    if not (chosen := _choose(tx, call, blocks)):
        return
    # Another department may be asking the same patients just now.
    patient_ids = [each.patient_id for each in chosen]
    tx.lock(Patient, patient_ids)
    histories = sparing.histories(tx, Referral.patient_id.in_(patient_ids))
    own_rules = rules.of(tx, call.department_id)
    asked = [
        each
        for each in chosen
        if histories[each.patient_id].allows(tx.now, call.department_id, None)
        and histories[each.patient_id].last_contact <= tx.now - PACES[0].apart
    ]
    inviting.invite(tx, call, asked)
    own_rules.asked_in_waves += len(asked)
    log.record(tx, "call.wave_sent", call.id, blocks=len(blocks), invited=len(asked))


def _choose(tx: Transaction, call: Call, blocks: Sequence[Block]) -> list[Referral]:
    """The soonest time first. Those whom this call has asked already count towards it."""
    if not blocks:
        return []
    line, chosen = Line(tx, call, blocks[0]), list[Referral]()
    asked = queries.invitations(call.id).where(Invitation.asked_at >= call.opened_at)
    wanted, share = -float(tx.count(asked)), 1.0
    own_rules, day = rules.of_call(tx, call), daytime.of(tx, call.department)
    before = rules.of(tx, call.department_id).asked_in_waves
    for block in blocks:
        within, patients, apart = next(each for each in PACES if block.start - tx.now < each.within)
        if len(chosen) >= MOST_IN_A_WAVE or not (first := next(line.able(block, apart), None)):
            continue
        if within == DAY:
            rounds = day.hours_from(call.closes_at, block.start - own_rules.lead)
            patients = max(patients, min(MOST_ABOUT_ONE_TIME, IN_THE_LAST_ROUNDS // max(1, rounds)))
        visits = (block.end - block.start) // first.footprint
        wanted += patients * (share + (visits - 1) * FURTHER_TIME)
        share = FURTHER_TIME
        while len(chosen) < min(ceil(round(wanted, 6)), MOST_IN_A_WAVE):
            in_turn = (before + len(chosen) + 1) % ONE_IN_TURN == 0
            if not (referral := next(line.able(block, apart, in_turn=in_turn), None)):
                wanted = len(chosen)
                break
            line.take(referral)
            chosen.append(referral)
    return chosen
