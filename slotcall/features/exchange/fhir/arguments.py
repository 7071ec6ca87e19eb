"""What an operation is given, in a query or a Parameters resource, and the patient it names."""

import re
from collections.abc import Collection, Iterable
from typing import Literal

from pydantic import AliasChoices, Field

from slotcall.common.errors import Invalid, NotFound, validated
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import patients, side_fields
from slotcall.features.exchange.fhir import shapes
from slotcall.features.exchange.fhir.parameters import base_of
from slotcall.features.exchange.fhir.shapes import Several, Shape, Text
from slotcall.features.exchange.people import Claim, numbers_from
from slotcall.features.exchange.schemas import Answers

PATIENT = ("patient-reference", "patient-resource")
_PRIMITIVES = AliasChoices("valueString", "valueDateTime", "valueDate", "valueCode", "valueUri")


class Argument(Shape):
    name: Text
    value: Text = Field("", validation_alias=_PRIMITIVES)
    value_integer: int | None = None
    value_identifier: shapes.Identifier | None = None
    value_reference: shapes.Reference | None = None
    resource: Json = Field({})

    @property
    def reference(self) -> shapes.Reference:
        return self.value_reference or shapes.Reference(reference=self.value)

    @property
    def text(self) -> str:
        """As a query would have it."""
        if given := self.value_identifier:
            return f"{given.system}|{given.value}" if given.value else ""
        if self.value_integer is not None:
            return str(self.value_integer)
        return self.reference.display or self.reference.reference

    @property
    def has_value(self) -> bool:
        if self.name.endswith("-resource"):
            return bool(self.resource)
        by_identifier = self.name == "patient-reference" and self.reference.identifier.value
        return bool(self.text or by_identifier)


class _Parameters(Shape):
    resource_type: Literal["Parameters"]
    parameter: Several[Argument] = Field([])


class Arguments:
    def __init__(self, body: Json, query: Iterable[tuple[str, str]] = ()) -> None:
        asked = [{"name": name, "valueString": value} for name, value in query if name != "_format"]
        self.given = validated(_Parameters, resourceType="Parameters", parameter=asked).parameter
        if body:
            self.given += validated(_Parameters, **body).parameter

    def require_only(self, once: Collection[str], repeated: Collection[str] = ()) -> None:
        """Ignoring a parameter could lead to a time that the caller had ruled out."""
        names = [each.name for each in self.given]
        for each in self.given:
            if each.name not in (known := [*once, *repeated]):
                raise Invalid(
                    f"Slotcall cannot honour {each.name[:40]} here. It takes: {', '.join(known)}."
                )
            if each.name in once and names.count(each.name) > 1:
                raise Invalid(f"Give {each.name} only once.")
            if not each.has_value:
                raise Invalid(f"{each.name} has no value of a type that Slotcall reads.")

    def one(self, *names: str) -> Argument | None:
        found = [each for each in self.given if each.name in names]
        if len(found) > 1:
            raise Invalid(f"Give only one of {' and '.join(names)}.")
        return next(iter(found), None)

    def texts(self, name: str) -> list[str]:
        return [each.text for each in self.given if each.name == name]


def own_id(tx: Transaction, kind: str, address: str) -> str:
    """The id in a reference to this server. Any other address is left whole."""
    return address.removeprefix(f"{base_of(tx)}/").removeprefix(f"{kind}/")


def as_number(resource_id: str) -> int:
    """0, which no row has, if it is none of ours."""
    return int(resource_id) if re.fullmatch("[0-9]{1,18}", resource_id) else 0


def patient_at(tx: Transaction, reference: shapes.Reference) -> Patient:
    """An identifier outranks an id, which a careless sender may have taken from its own records."""
    if numbers := numbers_from(reference.identifier.typed):
        claim = Claim(numbers, reference.display or "", may_rename=False)
        if found := patients.known(tx, claim, Answers()):
            return found
    elif patient_id := as_number(own_id(tx, "Patient", reference.reference)):
        return records.get(tx, patient_id)
    raise NotFound("No patient here has that reference or identifier.")


def patient_in(tx: Transaction, arguments: Arguments, notes: list[str]) -> Patient | None:
    """A new one is added, unless the transaction only reads. A known one is never changed."""
    if (argument := arguments.one(*PATIENT)) is None:
        return None
    if argument.name == "patient-reference":
        return patient_at(tx, argument.reference)
    given = validated(shapes.Patient, **argument.resource)
    current = (each for each in given.identifier if each.use != "old")
    numbers = numbers_from(typed for each in current for typed in each.typed)
    if argument.resource.get("resourceType") != "Patient" or not numbers or given.has_died:
        raise Invalid("patient-resource must be a living Patient with an identifier.")
    details, left_out = side_fields.usable(given.details, tx.now.date())
    name = given.usual_name
    claim = Claim(numbers, name.whole, next(iter(name.given), ""), details, may_rename=False)
    if known := patients.known(tx, claim, Answers()):
        notes.append("The patient is known here, and their record is left as it is.")
        return known
    if tx.only_reads:
        return None
    notes += left_out
    return patients.copy(tx, claim, Answers(), notes)
