"""Whom calls asked and helped, by priority, age and channel, so that unfairness shows."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Iterable
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Select, select, union
from sqlalchemy.orm import Bundle

from slotcall.common.clock import age, start_of_day
from slotcall.core.departments.records import resources_of
from slotcall.core.messages.routes import route_to
from slotcall.core.patients.models import WHERE_MESSAGES_GO, Patient
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls import queries
from slotcall.features.calls.models import Invitation, Outcome, Round
from slotcall.features.reports.counting import Counted, Counts
from slotcall.features.reports.period import Days
from slotcall.features.reports.schemas import Helped

AGE_BANDS = {"Under 18": 0, "18 to 39": 18, "40 to 64": 40, "65 to 79": 65, "80 and over": 80}
AGE_UNKNOWN = "Not known"
CHANNELS = {"email": "Email", "sms": "Text", "post": "Post", None: "Phone"}

# What `route_to` and the age bands read. A department has too many patients to load whole.
_PATIENT = Bundle[Any](
    "patient",
    *(Patient.id, Patient.born_on, Patient.deceased),
    *(getattr(Patient, field) for field in ("name", *WHERE_MESSAGES_GO)),
)


class Tally:
    """What these calls did, by referral."""

    def __init__(self, tx: Transaction, days: Days, call_ids: Select[int], count: Counts) -> None:
        self._tx, self._days, self._count = tx, days, count
        asked = select(Invitation.referral_id).where(
            Invitation.call_id.in_(call_ids), queries.WAS_ASKED
        )
        outcomes = select(Outcome.referral_id).join(Round).where(Round.call_id.in_(call_ids))
        self._asked = Counter(tx.db.scalars(asked))
        self._messages = self._asked + Counter(tx.db.scalars(outcomes.where(Outcome.told)))
        self._gained: dict[int, timedelta] = defaultdict(timedelta)
        placed = outcomes.where(Outcome.to_start.is_not(None))
        for number, left, taken in tx.db.execute(
            placed.add_columns(Outcome.from_start, Outcome.to_start)
        ):
            self._gained[number] += left - taken if left else timedelta()
        rows = select(Referral.id, Referral.priority, _PATIENT).join(Referral.patient)
        everyone = union(asked, outcomes, *_waited(tx, days)).subquery()
        self._rows = tx.db.execute(rows.join(everyone, everyone.c[0] == Referral.id)).all()

    def in_all(self) -> Helped:
        return self._of("all", "All", ((number, patient.id) for number, _, patient in self._rows))

    def by_priority(self) -> list[Helped]:
        name = self._days.department.priority_name
        order = sorted({priority for _, priority, _ in self._rows}, reverse=True)
        return self._split("priority", lambda priority, _: name(priority), map(name, order))

    def by_age(self) -> list[Helped]:
        last = self._days.last
        return self._split(
            "age", lambda _, who: _age_band(who.born_on, last), [*AGE_BANDS, AGE_UNKNOWN]
        )

    def by_channel(self) -> list[Helped]:
        def channel(_priority: int, patient: Patient) -> str:
            route = route_to(patient, self._tx.settings)
            return CHANNELS[route and route.channel.value]

        return self._split("channel", channel, CHANNELS.values())

    def _split(
        self, by: str, group_of: Callable[[int, Patient], str], order: Iterable[str]
    ) -> list[Helped]:
        members = defaultdict(list)
        for number, priority, patient in self._rows:
            members[group_of(priority, patient)].append((number, patient.id))
        return [
            self._of(by, name, members[name]) for name in dict.fromkeys(order) if name in members
        ]

    def _of(self, by: str, group: str, members: Iterable[tuple[int, int]]) -> Helped:
        patient_of = dict(members)

        def patients(name: str, among: Container[int]) -> int:
            once = {patient: number for number, patient in patient_of.items() if number in among}
            return self._count(name, f"{by}:{group}", map(Counted, once.values()))

        helped = patients("helped", self._gained)
        messages = sum(count for each, count in self._messages.items() if each in patient_of)
        gained = (gain for each, gain in self._gained.items() if each in patient_of)
        return Helped(
            group=group,
            patients=patients("patients", patient_of),
            asked=patients("asked", self._asked),
            helped=helped,
            days_gained=sum(gained, timedelta()) / timedelta(days=1),
            messages=messages,
            messages_per_patient_helped=messages / helped if helped else None,
        )


def _waited(tx: Transaction, days: Days) -> tuple[Select[int], Select[int]]:
    """The referrals that were still to be seen at some time in these days."""
    department = days.department
    own = select(Referral.id).where(
        Referral.department_id == department.id, Referral.referred_on <= days.last
    )
    seen_later = own.join(Referral.appointments).where(
        Appointment.resource_id.in_([each.id for each in resources_of(tx, department)]),
        Appointment.start >= start_of_day(days.first, department.zone),
        Appointment.stands,
    )
    return own.where(Referral.status == ReferralStatus.WAITING), seen_later


def _age_band(born_on: date | None, day: date) -> str:
    if born_on is None:
        return AGE_UNKNOWN
    return [name for name, least in AGE_BANDS.items() if age(born_on, day) >= least][-1]
