from typing import Literal

from fastapi import APIRouter
from sqlalchemy import select, true

from slotcall.app.web.callers import (
    Merger,
    PathId,
    Reader,
    Scheduler,
    TellingScheduler,
)
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.errors import NotFound
from slotcall.common.fields import Id, Line, Search
from slotcall.core.booking import referral_changes
from slotcall.core.booking.schemas import ReferralChanged
from slotcall.core.patients import duplicates, records
from slotcall.core.patients.models import Patient
from slotcall.core.patients.schemas import NewPatient, PatientIn, PatientOut
from slotcall.core.patients.search import matching
from slotcall.core.referrals import availability, links
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.referrals.schemas import (
    AvailabilityIn,
    AvailabilityOut,
    LinkOut,
    ReferralChange,
    ReferralIn,
    ReferralOut,
)
from slotcall.core.store.service import Transaction
from slotcall.features.calls import answers
from slotcall.features.lifecycle import deaths, merging
from slotcall.features.lifecycle.schemas import MergeIn, RecordChange
from slotcall.features.portal import options

router = APIRouter(tags=["Patients"])


@router.post("/patients", status_code=201)
def add_patient(caller: Scheduler, body: PatientIn) -> NewPatient:
    def add(tx: Transaction) -> NewPatient:
        added = PatientOut.model_validate(records.add(tx, body))
        alike = [each.id for each in duplicates.of(tx, body)]
        return NewPatient(**dict(added), possible_duplicates=alike)

    return caller.create(add)


@router.get("/patients")
def list_patients(
    caller: Reader, part: Part, search: Search = "", mrn: Line | None = None
) -> Listing[PatientOut]:
    """`search` matches parts of names and record numbers, and `mrn` any whole number of theirs."""
    with caller.reading() as tx:
        query = select(Patient).where(
            matching(tx, search), records.numbered(mrn) if mrn else true()
        )
        found = part.of(tx, query, PatientOut)
    caller.log_list(each.id for each in found.items)
    return found


@router.get("/patients/{patient_id}")
def get_patient(caller: Reader, patient_id: PathId) -> PatientOut:
    with caller.reading() as tx:
        return PatientOut.model_validate(records.get(tx, patient_id))


@router.patch("/patients/{patient_id}")
def change_patient(caller: Scheduler, patient_id: PathId, body: RecordChange) -> PatientOut:
    """`deceased` ends all that they have to come. Setting it back restores none of that."""
    with caller.writing() as tx:
        return PatientOut.model_validate(deaths.change_record(tx, patient_id, body))


@router.post("/patients/{patient_id}/merge")
def merge_patient(caller: Merger, patient_id: PathId, body: MergeIn) -> PatientOut:
    """This record is the duplicate: all that it has goes to the other, which is returned."""
    with caller.writing() as tx:
        return PatientOut.model_validate(merging.merge(tx, patient_id, body.into_id))


@router.delete("/patients/{patient_id}", status_code=204)
def remove_patient(caller: Scheduler, patient_id: PathId) -> None:
    """Only a patient who has had no referrals can be removed."""
    with caller.writing() as tx:
        records.remove(tx, patient_id)


@router.post("/referrals", status_code=201)
def add_referral(caller: Scheduler, body: ReferralIn) -> ReferralOut:
    return caller.create(lambda tx: ReferralOut.model_validate(referrals.add(tx, body)))


@router.get("/referrals")
def list_referrals(
    caller: Reader,
    part: Part,
    department_id: Id | None = None,
    patient_id: Id | None = None,
    status: ReferralStatus | None = None,
    order: Literal["id", "queue"] = "id",
) -> Listing[ReferralOut]:
    """With `status=waiting&order=queue`, this is the waiting list in its order."""
    query = where_given(
        select(Referral),
        (Referral.department_id, department_id),
        (Referral.patient_id, patient_id),
        (Referral.status, status),
    )
    with caller.reading() as tx:
        if order == "id":
            return part.of(tx, query, ReferralOut)
        query = query.order_by(*referrals.QUEUE).limit(part.limit + 1)
        if part.cursor:
            query = query.where(referrals.behind(part.position(len(referrals.QUEUE))))
        found = tx.db.scalars(query)
        return part.cut([(referrals.place_in_queue(each), each) for each in found], ReferralOut)


@router.get("/referrals/{referral_id}")
def get_referral(caller: Reader, referral_id: PathId) -> ReferralOut:
    with caller.reading() as tx:
        return ReferralOut.model_validate(tx.get(Referral, referral_id))


@router.patch("/referrals/{referral_id}")
def change_referral(
    caller: TellingScheduler, referral_id: PathId, body: ReferralChange
) -> ReferralChanged:
    """A new limit never cancels its appointment. One that breaks it is named under `conflicts`."""
    with caller.writing() as tx:
        referral = referral_changes.change(tx, referral_id, body)
        conflicts = [each for each in referral.appointments if each.stands and each.conflicts]
        own = dict(ReferralOut.model_validate(referral))
        return ReferralChanged.model_validate(own | {"conflicts": conflicts})


@router.post("/referrals/{referral_id}/withdraw")
def withdraw_referral(
    caller: Scheduler, referral_id: PathId, tell_patients: bool = False
) -> ReferralOut:
    """End a referral that is waiting, or was missed. The patient is told only if you ask."""
    with caller.telling(tell_patients).writing() as tx:
        return ReferralOut.model_validate(referral_changes.withdraw(tx, referral_id))


@router.post("/referrals/{referral_id}/reinstate")
def reinstate_referral(caller: TellingScheduler, referral_id: PathId) -> ReferralOut:
    """Put it back on the waiting list, with its original date, after a withdrawal or a no-show."""
    with caller.writing() as tx:
        return ReferralOut.model_validate(referral_changes.reinstate(tx, referral_id))


@router.post("/referrals/{referral_id}/links", status_code=201)
def issue_link(caller: Scheduler, referral_id: PathId) -> LinkOut:
    """Make a private link to pass to the patient. It cannot be shown again."""
    return caller.create(lambda tx: links.issue_to_staff(tx, referral_id))


@router.delete("/referrals/{referral_id}/links", status_code=204)
def revoke_links(caller: Scheduler, referral_id: PathId) -> None:
    with caller.writing() as tx:
        options.revoke_links(tx, referral_id)


@router.get("/referrals/{referral_id}/availability")
def get_availability(caller: Reader, referral_id: PathId) -> AvailabilityOut:
    with caller.reading() as tx:
        if stated := availability.of(tx, tx.get(Referral, referral_id)):
            return AvailabilityOut.model_validate(stated)
    raise NotFound(f"Referral {referral_id} has no standing availability.")


@router.put("/referrals/{referral_id}/availability")
def put_availability(
    caller: Scheduler, referral_id: PathId, body: AvailabilityIn
) -> AvailabilityOut:
    """The patient then takes part in every round, without answering, until placed."""
    with caller.writing() as tx:
        return AvailabilityOut.model_validate(availability.state(tx, referral_id, body))


@router.delete("/referrals/{referral_id}/availability", status_code=204)
def withdraw_availability(caller: Scheduler, referral_id: PathId) -> None:
    """End standing availability, and any kept bid."""
    with caller.writing() as tx:
        answers.stop_keeping(tx, referral_id)
