"""Import a Bundle: a batch entry by entry, and any other kind all or nothing."""

from slotcall.common.errors import Invalid, Refusal, validated
from slotcall.core.departments.models import Department
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror
from slotcall.features.exchange.fhir import shapes
from slotcall.features.exchange.fhir.calendars import Calendars
from slotcall.features.exchange.fhir.contents import Contents, Item
from slotcall.features.exchange.fhir.subjects import Subjects
from slotcall.features.exchange.fhir.visits import Visits
from slotcall.features.exchange.schemas import Bundling
from slotcall.features.exchange.statuses import State, meaning


def outcome(severity: str, code: str, text: str) -> Json:
    return {
        "resourceType": "OperationOutcome",
        "issue": [{"severity": severity, "code": code, "diagnostics": text}],
    }


def take(tx: Transaction, body: Json, asked: Bundling, *, may_add_resources: bool) -> Json:
    """A resource by itself counts as a Bundle of one."""
    is_bundle = body.get("resourceType") == "Bundle"
    if not is_bundle and body.get("resourceType") not in shapes.KINDS:
        raise Invalid(f"Slotcall takes a Bundle, or one of: {', '.join(shapes.KINDS)}.")
    bundle = validated(shapes.Bundle, **body if is_bundle else {"entry": [{"resource": body}]})
    contents, tx = Contents(bundle), mirror.copying(tx)
    # Any other department shows only as the entries are read, and is locked then. If that is out
    # of order and closes a cycle, the request gives way and is run again.
    department = tx.locked(Department, asked.department_id) if asked.department_id else None
    subjects = Subjects(tx, contents, asked)
    calendars = Calendars(tx, contents, department, may_add_resources=may_add_resources)
    visits = Visits(tx, contents, department, subjects, calendars)
    takers = {
        "Patient": subjects.take,
        "Schedule": calendars.take_schedule,
        "Slot": calendars.take_slot,
        "ServiceRequest": visits.take_request,
        "Appointment": visits.take_appointment,
    }
    replies: dict[int, Json] = {}
    for item in sorted(contents.items, key=_turn):
        if why := _why_passed_over(item, contents):
            replies[item.number] = _reply(None, outcome("information", "informational", why))
            continue
        try:
            with tx.db.begin_nested():
                if item.method == "PATCH" or (
                    item.method == "DELETE" and item.kind not in shapes.VISITS
                ):
                    raise Invalid(
                        f"Slotcall takes no {item.method} of this. Send the whole resource."
                    )
                location = takers[item.kind](item)
            notes = " ".join(item.notes)
            replies[item.number] = _reply(
                location, notes and outcome("warning", "informational", notes)
            )
        except Refusal as refusal:
            if bundle.type != "batch":
                raise Invalid(
                    f"Entry {item.number} ({item.kind}): {refusal} Nothing was imported."
                ) from None
            replies[item.number] = {
                "status": "422 Unprocessable Entity",
                "outcome": outcome("error", "processing", str(refusal)),
            }
    entries = [{"response": replies[number]} for number in sorted(replies)]
    kind = "batch-response" if bundle.type == "batch" else "transaction-response"
    return {"resourceType": "Bundle", "type": kind} | ({"entry": entries} if entries else {})


def put(tx: Transaction, kind: str, resource_id: str, body: Json, asked: Bundling) -> Json:
    """Return its entry's response."""
    if (body.get("resourceType"), body.get("id")) != (
        kind,
        resource_id,
    ) or kind not in shapes.VISITS:
        raise Invalid(f"A PUT takes the {' or '.join(shapes.VISITS)} whose id is in its address.")
    entry = {"resource": body, "request": {"method": "PUT", "url": f"{kind}/{resource_id}"}}
    bundle = {"resourceType": "Bundle", "type": "transaction", "entry": [entry]}
    return dict(take(tx, bundle, asked, may_add_resources=False)["entry"][0]["response"])


def _turn(item: Item) -> tuple[int, int, str, str]:
    """What is referred to goes first, and time is freed before it is taken."""
    state = meaning(str(item.resource.get("status")))
    rank = shapes.KINDS.index(item.kind) if item.kind in shapes.KINDS else -1
    if item.kind == "Slot" and state is not State.ACTIVE:
        rank = len(shapes.KINDS)  # Or a cancellation would leave it on offer.
    is_ending = item.method == "DELETE" or state is State.CANCELLED
    stage = 0 if is_ending else 2 if state is State.WAITING else 1
    return rank, stage, str(item.resource.get("start")), item.id


def _why_passed_over(item: Item, contents: Contents) -> str | None:
    if item.kind not in shapes.KINDS or item.method in ("GET", "HEAD"):
        return f"It is passed over. Slotcall stores only {', '.join(shapes.KINDS)}."
    return "Another entry has the same resource." if contents.is_replaced(item) else None


def _reply(location: str | None, said: Json | str) -> Json:
    given = {"status": "200 OK", "location": location, "outcome": said}
    return {name: value for name, value in given.items() if value}
