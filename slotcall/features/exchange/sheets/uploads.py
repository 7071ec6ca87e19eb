"""Keep a file while it is previewed and imported, and run that as a job."""

from datetime import timedelta
from functools import partial

from sqlalchemy import select

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.departments.models import Department
from slotcall.core.jobs import leases
from slotcall.core.jobs.leases import Lease
from slotcall.core.jobs.models import UNFINISHED, Job
from slotcall.core.jobs.queues import Queue
from slotcall.core.jobs.runner import report
from slotcall.core.store import due
from slotcall.core.store.service import Actor, Service, Transaction
from slotcall.features.clinic_day.models import Clinic
from slotcall.features.exchange.models import Upload
from slotcall.features.exchange.schemas import Answers
from slotcall.features.exchange.sheets import importing, troubles
from slotcall.features.exchange.sheets.options import MOST_BYTES, Kind, Options, Report

IMPORT_JOB = "import"
KEPT_FOR = timedelta(days=1)
EXPIRED = select(Upload.id).where(Upload.erase_at <= due.BY)


def require_size(size: int) -> None:
    if size > MOST_BYTES:
        raise Invalid(f"A file may have {MOST_BYTES // 10**6} MB. Split this one.", field="file")


def add(tx: Transaction, kind: Kind, name: str, content: bytes) -> Upload:
    require_size(len(content))
    upload = Upload(
        kind=kind,
        name=name,
        content=content,
        created_at=tx.now,
        erase_at=tx.now + KEPT_FOR,
        job=None,
    )
    tx.db.add(upload)
    tx.db.flush()
    return upload


def start(tx: Transaction, upload_id: int, options: Options) -> Job:
    upload = tx.locked(Upload, upload_id)
    if upload.erase_at is None:
        raise Conflict("This file has been imported, or was kept too long. Upload it again.")
    if upload.job and upload.job.status in UNFINISHED:
        raise Conflict("This file is still being read.")
    if upload.job:
        upload.job.result = None  # An earlier preview, which quotes rows and is shown no more.
    if options.department_id:
        tx.get(Department, options.department_id)
    if options.clinic_id:
        tx.get(Clinic, options.clinic_id)
    arguments = {
        "upload_id": upload.id,
        "options": options.model_dump(mode="json"),
        "actor": tx.actor[:2],
    }
    upload.job = leases.enqueue(tx, IMPORT_JOB, Queue.BATCH, **arguments)
    return upload.job


def run_import(service: Service, lease: Lease) -> None:
    upload_id, options = lease.arguments["upload_id"], Options(**lease.arguments["options"])
    with service.reading() as tx:
        upload = tx.get(Upload, upload_id)
        name, kind, content = upload.name, Kind(upload.kind), upload.content or b""
        setting = importing.setting_for(tx, kind, options)
    with troubles.noting_refusal(service, name, kind, options):
        file = importing.read(kind, content, options, setting, partial(report, service, lease))
        if options.preview:
            with service.reading() as tx:
                importing.finish(tx, file)
        with service.writing(Actor(*lease.arguments["actor"])) as tx:
            if not options.preview:
                if importing.finish(tx, file, upload_id).applied:
                    erase(tx, upload_id)
                troubles.note(tx, name, kind, options, file.report)
            leases.succeed(tx, lease, file.report.model_dump(mode="json"))


def erase(tx: Transaction, upload_id: int) -> None:
    upload = tx.locked(Upload, upload_id)
    upload.content = upload.erase_at = None


def forget(tx: Transaction, upload: Upload) -> None:
    """Drop the file, and the rows that its report quotes. The counts stay."""
    upload.content = upload.erase_at = None
    if upload.job and tx.locked(Job, upload.job.id).status in UNFINISHED:
        _give_up(tx, upload, upload.job)
    if upload.job:  # The answers about patients have their numbers.
        options = upload.job.arguments["options"] | Answers().model_dump()
        upload.job.arguments = upload.job.arguments | {"options": options}
    if upload.job and upload.job.result:
        counts = {name: n for name, n in upload.job.result.items() if isinstance(n, int)}
        upload.job.result = Report.model_validate(counts).model_dump(mode="json")


def _give_up(tx: Transaction, upload: Upload, job: Job) -> None:
    """Nobody may be watching it, so it is listed for staff."""
    leases.cancel(tx, job.id)
    job.error = "A patient was erased, which removes every uploaded file. Import it again."
    if not (options := Options(**job.arguments["options"])).preview:
        troubles.note(tx, upload.name, Kind(upload.kind), options, Report(obstacle=job.error))
