"""Apply one ADT message. The feed covers the whole hospital, and we keep only our patients."""

from collections.abc import Iterable

from sqlalchemy import Executable, bindparam, select, union_all

from slotcall.common.errors import Conflict, Invalid, validated
from slotcall.common.spelling import agree, folded
from slotcall.core.patients.models import CarerGets, Patient
from slotcall.core.patients.schemas import PatientChange
from slotcall.core.store.service import Service
from slotcall.features.exchange import renumbering
from slotcall.features.exchange.hl7 import persons
from slotcall.features.exchange.hl7.handling import Handling, NoInterest, number_keys
from slotcall.features.exchange.hl7.parsing import Group, Message
from slotcall.features.exchange.identity import OWNERS
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.exchange.people import Claim
from slotcall.features.lifecycle import contacts

DETAILS = "A01", "A04", "A05", "A08", "A28", "A31"
MERGES, NEW_NUMBERS = ("A18", "A30", "A34", "A36", "A39", "A40"), ("A46", "A47")
UNKNOWN = "Slotcall does not know this patient."

# A booking that waits for staff must not be applied later to someone who has since died.
_FAILED_ABOUT = select(Inbound.id).where(
    Inbound.mrn_key == bindparam("mrn_key"),
    Inbound.status == InboundStatus.FAILED,
    ~Inbound.event.startswith("ADT"),
)
_ANYONE: Executable = union_all(*OWNERS.selects, _FAILED_ABOUT)


def require_interest(service: Service, message: Message) -> None:
    """With one query at most, and no transaction: most of the feed ends here."""
    pid = message.first("PID")
    if message.event not in (*DETAILS, *MERGES, *NEW_NUMBERS) and not persons.has_died(
        message, pid, service.clock().date()
    ):
        raise NoInterest(f"Slotcall does not use ADT {message.event[:10]}.")
    if numbers := persons.numbers(message, pid):
        asked = {"keys": number_keys(message), "mrn_key": folded(numbers[0].value)}
        if not service.glance(_ANYONE, asked):
            raise NoInterest(UNKNOWN)


class Registration(Handling):
    def require_usable(self) -> None:
        if not self._merges:
            super().require_usable()

    def identify(self) -> None:
        for group in self._message.groups("PID") if self._merges else ():
            renumbering.parties(self._tx, *self._pair(group), self._answers)
        super().identify()

    def apply(self) -> None:
        if self._claim is None:
            raise Invalid("PID-3 has no record number.")
        if self._merges:
            self._renumber()
            return
        awaited = {"mrn_key": folded(self._claim.mrn)}
        is_other = bool(self._answers.other_person)
        if not self._known and (is_other or not self._tx.db.scalar(_FAILED_ABOUT, awaited)):
            raise NoInterest(UNKNOWN)
        if self._known and self._is_stale:
            self.notes.append("A later message about this patient came first. It is outdated.")
            return
        pid = self._message.first("PID")
        if self._known and not self._known.deceased and persons.has_date_of_death(pid, self._today):
            raise Invalid(
                "PID-29 has a date of death, but PID-30 says that the patient is alive. "
                "If they have died, record that on their page."
            )
        if self._known and self._known.deceased and pid.get(30) == "N":
            raise Conflict(
                "PID-30 says that the patient is alive, but they are recorded here as having "
                "died. If that was a mistake, take it back on their page, and try again."
            )
        self._copy_next_of_kin(self._copy_patient(self._known))

    @property
    def _merges(self) -> bool:
        return self._message.event in (*MERGES, *NEW_NUMBERS)

    def _touched(self, keys: list[str]) -> Iterable[int]:
        return super()._touched(keys) if self._is_grave else ()

    def _pair(self, group: Group) -> tuple[Claim, Claim]:
        """Who they were, and who they are."""
        new, _ = persons.claim(self._message, group["PID"], self._today)
        if not (new and (numbers := persons.numbers(self._message, group["MRG"]))):
            raise Invalid("It needs the old number in MRG-1, and the new one in PID-3.")
        return Claim(numbers, *persons.name_in(group["MRG"], 7)), new

    def _renumber(self) -> None:
        pairs = map(self._pair, self._message.groups("PID"))
        is_merge, answers = self._message.event in MERGES, self._answers
        changed = [
            renumbering.apply(self._tx, old, new, answers, self.notes, is_merge=is_merge)
            for old, new in pairs
        ]
        if (first := next(filter(None, changed), None)) is None:
            raise NoInterest(UNKNOWN)
        self._inbound.mrn_key = first.mrn_key

    def _copy_next_of_kin(self, person: Patient) -> None:
        """Only staff decide who gets a patient's messages, so a carer who does is not replaced."""
        if not (kin := persons.next_of_kin(self._message, self._today)):
            return
        is_same = bool(kin["name"] and person.carer_name and agree(kin["name"], person.carer_name))
        if person.carer_gets is not CarerGets.NOTHING:
            if not is_same:
                self.notes.append("NK1 is left out, as another carer gets the patient's messages.")
            kin = {name: value for name, value in kin.items() if value and is_same}
        elif not is_same:
            kin = dict.fromkeys(("email", "phone", "address")) | kin
        carer = {f"carer_{name}": value for name, value in kin.items()}
        contacts.change(self._tx, person.id, validated(PatientChange, **carer))
