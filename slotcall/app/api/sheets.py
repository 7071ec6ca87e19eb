from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from slotcall.app.api.jobs import Prefer, accepted
from slotcall.app.web.callers import Importer, Reader
from slotcall.app.web.files import CSV, csv_file, raw_body
from slotcall.common.fields import Id
from slotcall.core.jobs.models import Job
from slotcall.core.jobs.schemas import JobOut
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import exporting, uploads
from slotcall.features.exchange.sheets.options import Kind, Options

router = APIRouter(tags=["Spreadsheets"])


@router.post("/imports/{kind}", status_code=202, openapi_extra=raw_body("application/octet-stream"))
async def import_sheet(
    caller: Importer,
    kind: Kind,
    options: Annotated[Options, Query()],
    request: Request,
    response: Response,
    prefer: Prefer = "",
) -> JobOut:
    """The body is a CSV, XLSX, XLS or ODS file. Check `applied` in the job's result."""
    content = await request.body()

    def start(tx: Transaction) -> Job:
        return uploads.start(tx, uploads.add(tx, kind, "From the API", content).id, options)

    return await accepted(caller, start, prefer, response)


@router.get("/imports/{kind}/template", response_class=Response, responses=CSV)
def get_template(caller: Reader, kind: Kind) -> Response:
    return csv_file(f"{kind}-template", exporting.template(kind))


@router.get("/exports/{kind}", response_class=Response, responses=CSV)
def export_sheet(caller: Reader, kind: Kind, department_id: Id | None = None) -> Response:
    return csv_file(kind, exporting.export(caller.service, caller.actor, kind, department_id))
