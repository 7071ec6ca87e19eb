from typing import Any

from fastapi import APIRouter

from slotcall.app.web.callers import Admin, PathId
from slotcall.features.privacy import erasure, export, retention
from slotcall.features.privacy.schemas import RetentionIn

router = APIRouter(tags=["Privacy"])


@router.get("/patients/{patient_id}/export")
def export_patient(caller: Admin, patient_id: PathId) -> dict[str, Any]:
    """All that is stored about them, for a person to read. Its shape follows the database's."""
    with caller.writing() as tx:
        return export.export(tx, patient_id)


@router.post("/patients/{patient_id}/erase", status_code=204)
def erase_patient(caller: Admin, patient_id: PathId) -> None:
    """It cannot be undone. Their past visits stay, with nothing that says whose they were."""
    with caller.writing() as tx:
        erasure.erase(tx, patient_id)


@router.get("/retention")
def get_retention(caller: Admin) -> RetentionIn:
    with caller.reading() as tx:
        return retention.of(tx)


@router.put("/retention")
def put_retention(caller: Admin, body: RetentionIn) -> RetentionIn:
    with caller.writing() as tx:
        retention.put(tx, body)
    return body
