"""Find our departments, resources and visit types by what another system calls them."""

from collections.abc import Iterable

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Department, Resource
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction


def typed(tx: Transaction, department: Department, spellings: Iterable[str | None]) -> Json:
    """A referral's `visit_type_id`, from the first of these that is a type's code or name."""
    known = visit_types.by_spelling(visit_types.of(tx, department.id))
    found = (known.get(folded(each or "")) for each in spellings)
    return next(({"visit_type_id": each.id} for each in found if each), {})


def department_for(tx: Transaction, department_id: int | None, names: list[str]) -> Department:
    """For a request that names no resource: the only one with such a name or visit type."""
    if department_id:
        return tx.get(Department, department_id)
    every, wanted = records.departments(tx), set(map(folded, names))
    named = [each for each in every if folded(each.name) in wanted]
    for found in (every, named, [each for each in every if typed(tx, each, names)]):
        if len(found) == 1:
            return found[0]
    raise Invalid("It does not show which department it is for. Send `department_id` too.")


def resource_named(tx: Transaction, names: list[str], department_id: int | None) -> Resource:
    """The first name that matches. A department with one resource needs none."""
    own = select(Resource).where(
        Resource.department_id == (department_id or Resource.department_id)
    )
    resources = tx.db.scalars(own).all()
    for name in names:
        found = [each for each in resources if folded(each.name) == folded(name)]
        if len(found) > 1:
            raise Invalid(f"Several departments have a {name}. Send `department_id` too.")
        if found:
            return found[0]
    in_use = [each for each in resources if each.active]
    if department_id and len(in_use) == 1 and not names:
        return in_use[0]
    raise Invalid(
        f"No resource is named {' or '.join(names)}." if names else "It names no resource."
    )
