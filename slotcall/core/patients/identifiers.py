"""A patient's other numbers, each with the authority that issued it."""

from sqlalchemy import select

from slotcall.common.errors import NotFound
from slotcall.common.spelling import folded, number_key
from slotcall.core.audit import log
from slotcall.core.patients.models import Identifier, Patient
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction

NHS, NHS_SYSTEM = "NHS", "https://fhir.nhs.uk/Id/nhs-number"
_ALSO_NHS = {NHS_SYSTEM.lower(), "nhs", "nh", "2.16.840.1.113883.2.1.4.1"}


def issuer_named(written: str) -> str:
    """HL7 and FHIR spell one authority differently. Other spellings are learned as they come."""
    issuer = written.strip().removeprefix("urn:oid:")[:200]
    return NHS if folded(issuer) in _ALSO_NHS else issuer


def system_of(issuer: str) -> str | None:
    """As FHIR names it, which must be by a URI."""
    if issuer.replace(".", "").isdigit() and "." in issuer:
        return f"urn:oid:{issuer}"
    return NHS_SYSTEM if issuer == NHS else issuer if ":" in issuer and " " not in issuer else None


def as_row(patient_id: int, issuer: str, value: str) -> Json:
    keys = {"patient_id": patient_id, "number_key": number_key(value)}
    return {"issuer": issuer, "value": value} | keys


def remove(tx: Transaction, patient_id: int, identifier_id: int) -> None:
    patient = tx.locked(Patient, patient_id)
    found = tx.db.scalar(select(Identifier).filter_by(id=identifier_id, patient_id=patient.id))
    if found is None:
        raise NotFound("The patient no longer has that number.")
    tx.db.delete(found)
    log.record(tx, "patient.changed", patient.id, fields=["identifiers"])
