"""What every kind of message has in common: its patient, its age and its locks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from sqlalchemy import bindparam, select
from sqlalchemy.orm import defer

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded, number_key
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import departments
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import patients
from slotcall.features.exchange.hl7 import persons, times
from slotcall.features.exchange.hl7.parsing import Message, Rejected
from slotcall.features.exchange.identity import OWNERS, Register
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.exchange.people import Claim
from slotcall.features.exchange.schemas import Answers
from slotcall.features.lifecycle import deaths

_IS_ADT = Inbound.event.startswith("ADT")
_IS_LATER = (Inbound.sender == bindparam("sender")) & (Inbound.made_at > bindparam("made_at"))
_OUTRANKING = (
    select(Inbound)
    .filter_by(mrn_key=bindparam("mrn_key"), status=InboundStatus.APPLIED)
    .where(_IS_ADT | _IS_LATER)
    .options(defer(Inbound.body))
    .order_by(Inbound.id.desc())
    .limit(50)
)


class NoInterest(Exception):
    """It is acknowledged, and not kept."""


class Handling(ABC):
    """Call `lock` before anything else."""

    def __init__(
        self, tx: Transaction, message: Message, inbound: Inbound, answers: Answers
    ) -> None:
        self._tx, self._message, self._inbound, self._answers = tx, message, inbound, answers
        every = departments(tx)
        receiver = {folded(message.header.get(field)) for field in (5, 6)}
        named = (each.id for each in every if folded(each.name) in receiver)
        self._department_id = inbound.department_id or next(named, None)
        own = (each for each in every if self._department_id in (None, each.id))
        self._zone = next((each.zone for each in own), ZoneInfo("UTC"))
        self._today = tx.now.astimezone(self._zone).date()
        self._made_by = times.made_at(message, self._zone, latest=True)
        self.notes: list[str] = []

    @abstractmethod
    def apply(self) -> Appointment | None: ...

    def require_usable(self) -> None:
        if self._message.count("PID") > 1:
            raise Rejected("Send one message at a time, with one PID segment.", 100)

    def lock(self) -> None:
        """Against other messages about the same things, and then the departments that it touches.

        The patient is locked as they are identified, which must come after this.
        """
        keys, message = number_keys(self._message), self._message
        own = f"message {message.sender} {message.control_id}"
        self._tx.lock_names([own, *(f"patient {key}" for key in keys), *self._lock_names()])
        for department_id in sorted(set(self._touched(keys))):
            self._tx.locked(Department, department_id)

    def label(self) -> None:
        """With what it is found by, whether or not it can be applied."""
        self._inbound.made_at = times.made_at(self._message, self._zone)
        with suppress(Invalid):
            self._inbound.mrn_key = folded(self._claim.mrn) if self._claim else None
            if self._known:
                self._inbound.mrn_key = self._known.mrn_key

    def identify(self) -> None:
        """Raise any doubt about whom it is of."""
        _ = self._known

    def record_any_death(self) -> None:
        if self._claim and self._claim.died and self._known:
            deaths.record(self._tx, self._known.id)

    def next_failed(self) -> Inbound | None:
        """One that may have failed only because it overtook this."""
        return None

    def _lock_names(self) -> Iterable[str]:
        return ()

    def _touched(self, keys: list[str]) -> Iterable[int]:
        """The departments where the patient waits or is expected."""
        coming = Referral.appointments.any(Appointment.is_expected(self._tx.now))
        live = (Referral.status == ReferralStatus.WAITING) | coming
        theirs = select(Referral.department_id).where(Referral.patient_id.in_(OWNERS))
        return self._tx.db.scalars(theirs if self._is_grave else theirs.where(live), {"keys": keys})

    @property
    def _is_grave(self) -> bool:
        """A death or a merge concerns every department that they have been in."""
        message = self._message
        return self._merges or persons.has_died(message, message.first("PID"), self._today)

    @property
    def _merges(self) -> bool:
        return False

    @cached_property
    def _claim(self) -> Claim | None:
        claim, self._left_out = persons.claim(
            self._message, self._message.first("PID"), self._today
        )
        return claim

    @cached_property
    def _register(self) -> Register | None:
        return patients.register_for(self._tx, self._claim, self._answers) if self._claim else None

    @cached_property
    def _known(self) -> Patient | None:
        claim = self._claim
        return patients.known(self._tx, claim, self._answers, self._register) if claim else None

    @cached_property
    def _outranking(self) -> list[Inbound]:
        """The messages about the patient whose details may count for more than these."""
        if not self._known or self._answers.same_person:
            return []
        asked = {"mrn_key": self._known.mrn_key, "made_at": self._made_by}
        return list(self._tx.db.scalars(_OUTRANKING, asked | {"sender": self._message.sender}))

    @property
    def _is_stale(self) -> bool:
        """A message that was made later has brought their details."""
        return any(
            self._made_by and each.made_at and each.made_at > self._made_by
            for each in self._outranking
            if each.sender == self._message.sender and is_ahead(each) == is_ahead(self._inbound)
            if _is_adt(each) or not _is_adt(self._inbound)
        )

    def _copy_patient(self, known: Patient | None) -> Patient:
        if self._claim is None:
            if known is None:
                raise Invalid("PID-3 has no record number.")
            return known
        if known and self._is_stale:
            return known
        self.notes += self._left_out
        claim = self._claim
        if known and not _is_adt(self._inbound) and any(map(_is_adt, self._outranking)):
            # Registration keeps the details. Another system has only its own, older copy.
            lacking = {name: new for name, new in claim.details.items() if not getattr(known, name)}
            claim = replace(claim, details=lacking, may_rename=False)
        person = patients.copy(self._tx, claim, self._answers, self.notes, self._register)
        self._inbound.mrn_key = person.mrn_key
        return person


def number_keys(message: Message) -> list[str]:
    segments = *message.every("PID"), *message.every("MRG")
    found = (number for each in segments for number in persons.numbers(message, each))
    return sorted({number_key(each.value) for each in found})


def _is_adt(inbound: Inbound) -> bool:
    return inbound.event.startswith("ADT")


def is_ahead(inbound: Inbound) -> bool:
    """Its sender's clock was wrong, which must not outdate all that comes after it."""
    return bool(inbound.made_at and inbound.made_at > inbound.received_at + timedelta(days=1))
