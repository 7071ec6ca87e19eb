"""Changes that go to the master, the codes of orders, and how the links stand."""

from typing import Literal

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import (
    AdminPage,
    ImporterPage,
    ReaderPage,
    SchedulerPage,
    StaffPage,
    on_refusal_show,
)
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.errors import Invalid
from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.departments.records import departments
from slotcall.features.exchange import unaccepted, untyped_orders
from slotcall.features.exchange.hl7 import sending
from slotcall.features.exchange.models import OrderCode
from slotcall.features.exchange.schemas import OrderCodeIn
from slotcall.features.operations import interfaces

router = APIRouter()

_NOT_OURS = "none"
_SHOWN = {
    "unaccepted": outbound.FOR_STAFF,
    "waiting": outbound.WAITING,
    "all": select(Outbound).order_by(Outbound.id.desc()),
}


@router.get("/write-backs")
def write_backs(
    page: ReaderPage,
    show: Literal["unaccepted", "waiting", "all"] = "unaccepted",
    number: PageNumber = 1,
) -> Response:
    with page.reading() as tx:
        return page.render(
            "exchange/write_backs.html",
            changes=sheet(tx, _SHOWN[show], number),
            show=show,
            is_used=any(each.writes_back for each in departments(tx)),
        )


@router.get("/write-backs/{change_id}")
def one_write_back(page: ReaderPage, change_id: PathId) -> Response:
    with page.reading() as tx:
        change = tx.get(Outbound, change_id)
        chain = unaccepted.chain_of(change)
        return page.render(
            "exchange/write_back.html",
            types=unaccepted.types_of(tx, change),
            change=change,
            chain=tx.db.scalars(chain).all(),
        )


@router.post("/write-backs/{change_id}/retry")
@on_refusal_show(one_write_back)
def try_write_back_again(page: SchedulerPage, change_id: PathId) -> Response:
    with page.writing() as tx:
        again = unaccepted.retry(tx, change_id)
    return _show_new(page, again, "It goes to the master schedule again.")


@router.post("/write-backs/{change_id}/confirm")
@on_refusal_show(one_write_back)
def confirm_write_back(page: SchedulerPage, change_id: PathId) -> Response:
    with page.writing() as tx:
        again = unaccepted.confirm(tx, change_id)
    return _show_new(page, again, "It counts as accepted.")


def _show_new(page: StaffPage, again: unaccepted.Again, notice: str) -> Response:
    if again.left_out:
        notice += (
            f" Of the changes that were undone with it, {again.left_out} can no longer be made."
        )
    return page.redirect(f"/write-backs/{again.change.id}", notice)


@router.post("/write-backs/{change_id}/dismiss")
@on_refusal_show(one_write_back)
def dismiss_write_back(page: SchedulerPage, change_id: PathId) -> Response:
    with page.writing() as tx:
        change = unaccepted.dismiss(tx, change_id)
    if change.needs_staff:
        return page.redirect(f"/write-backs/{change_id}", "It is undone. Now tell the patient.")
    return page.redirect("/write-backs", "The change is off the list.")


@router.get("/order-codes")
def order_codes(page: ReaderPage, number: PageNumber = 1) -> Response:
    kinds = select(VisitType.id, Department.name + ": " + VisitType.name).join(Department)
    with page.reading() as tx:
        in_use = tx.db.execute(
            kinds.where(VisitType.active).order_by(Department.name, VisitType.name)
        )
        return page.render(
            "exchange/order_codes.html",
            unknown=untyped_orders.unknown_codes(tx),
            mapped=sheet(tx, select(OrderCode).order_by(OrderCode.code), number),
            kinds=[*in_use, (_NOT_OURS, "Not booked in Slotcall")],
        )


@router.post("/order-codes")
@on_refusal_show(order_codes)
def map_order_code(page: ImporterPage) -> Response:
    if not (chosen := page.form.text("visit_type_id")):
        raise Invalid("Choose a visit type for the code.")
    given = page.form.parse(OrderCodeIn, visit_type_id=None if chosen == _NOT_OURS else chosen)
    with page.writing() as tx:
        untyped_orders.map_code(tx, given.code, given.visit_type_id)
    result = "go on the waiting list" if given.visit_type_id else "are passed over"
    return page.redirect("/order-codes", f"Orders with that code {result}, now and from now on.")


@router.post("/order-codes/{code_id}/remove")
def remove_order_code(page: ImporterPage, code_id: PathId) -> Response:
    with page.writing() as tx:
        untyped_orders.forget_code(tx, code_id)
    return page.redirect("/order-codes", "The next order with that code will wait for a choice.")


@router.get("/interfaces")
def all_interfaces(page: AdminPage) -> Response:
    with page.reading() as tx:
        return page.render(
            "exchange/interfaces.html",
            found=interfaces.report(tx),
            settings=tx.settings,
            writing_back=[each.name for each in departments(tx) if each.writes_back],
        )


@router.post("/interfaces/retry")
def try_master_now(page: AdminPage) -> Response:
    with page.writing() as tx:
        if first := tx.db.scalar(sending.NEXT):
            unaccepted.retry(tx, first.id)
    return page.redirect("/interfaces", "Slotcall is trying again. Reload in a few seconds.")
