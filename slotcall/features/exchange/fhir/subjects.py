"""A Bundle's patients, and those that its entries refer to."""

from collections.abc import Iterable

from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Id, Input
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import patients, side_fields
from slotcall.features.exchange.fhir import shapes
from slotcall.features.exchange.fhir.contents import Contents, Item, identifier_in
from slotcall.features.exchange.fhir.parameters import base_of
from slotcall.features.exchange.people import Claim, numbers_from
from slotcall.features.exchange.schemas import Answers


class _Ours(Input):
    id: Id


class Subjects:
    def __init__(self, tx: Transaction, contents: Contents, answers: Answers) -> None:
        self._tx, self._contents, self._answers = tx, contents, answers
        self._taken: dict[Item, Patient] = {}

    def take(self, item: Item) -> str | None:
        given = validated(shapes.Patient, **item.resource)
        if not (given.active or given.has_died):
            item.notes.append("The record is inactive, so it is passed over.")
            return None
        self._taken[item] = patient = self._copy(item, given)
        return f"Patient/{patient.id}"

    def is_inactive(self, references: Iterable[shapes.Reference], within: Item) -> bool:
        entries = (self._contents.find(each, within) for each in references)
        return any(
            each and each.kind == "Patient" and each.resource.get("active") is False
            for each in entries
        )

    def among(
        self, references: Iterable[shapes.Reference], within: Item, ours: Patient | None
    ) -> Patient:
        """`ours` is the patient of the record that the entry would change, if its id is ours.

        The patient is locked, so none of their visits changes from here on.
        """
        for each in references:
            entry, kind = self._contents.find(each, within), self._contents.kind_of(each, within)
            if entry and kind == "Patient":
                return self._taken.get(entry) or self._copy(
                    entry, validated(shapes.Patient, **entry.resource)
                )
            identifier = identifier_in(each.reference) or each.identifier
            if kind in ("Patient", "") and (numbers := numbers_from(identifier.typed)):
                claim = Claim(numbers, each.display or "", may_rename=False)
                if found := patients.known(self._tx, claim, self._answers):
                    return found
            elif ours and each.reference.endswith(f"Patient/{ours.id}"):
                return self._locked(ours)
            elif own_id := each.reference.partition(f"{base_of(self._tx)}/Patient/")[2]:
                return self._locked(records.get(self._tx, validated(_Ours, id=own_id).id))
        raise Invalid(
            "Its patient is neither in the Bundle, nor named by a known identifier or by their "
            "whole address on this server."
        )

    def _locked(self, patient: Patient) -> Patient:
        self._tx.lock(Patient, [patient.id])
        self._tx.db.expire_all()
        return patient

    def _copy(self, item: Item, given: shapes.Patient) -> Patient:
        current = [each for each in given.identifier if each.use != "old"] or given.identifier
        numbers = numbers_from(typed for each in current for typed in each.typed)
        if not numbers:
            raise Invalid("The patient has no identifier to serve as a record number.")
        details, left_out = side_fields.usable(given.details, self._tx.now.date())
        item.notes += left_out
        name = given.usual_name
        claim = Claim(numbers, name.whole, next(iter(name.given), ""), details, given.has_died)
        return patients.copy(self._tx, claim, self._answers, item.notes)
