"""Find our departments, resources and visit types by what another system calls them."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import order_codes

_PLACES = select(Resource.id, Resource.department_id, Resource.name, Resource.active)


class Place(NamedTuple):
    """A resource, light enough to read them all for each message."""

    id: int
    department_id: int
    name: str
    active: bool


def typed(tx: Transaction, department: Department, spellings: Iterable[str | None]) -> Json:
    """A referral's `visit_type_id`, from the first of these that is a type's code or name.

    A code that staff have mapped for orders counts too.
    """
    given = list(map(folded, filter(None, spellings)))
    known = visit_types.by_spelling(visit_types.of(tx, department.id) if given else ())
    found = chain(map(known.get, given), _mapped(tx, department, given if known else []))
    return next(({"visit_type_id": each.id} for each in found if each), {})


def _mapped(tx: Transaction, department: Department, codes: list[str]) -> Iterator[VisitType]:
    for mapped in filter(None, (order_codes.mapping(tx, code) for code in codes)):
        if (kind := mapped.visit_type) and kind.active and kind.department_id == department.id:
            yield kind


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


def places(tx: Transaction, department_id: int | None) -> list[Place]:
    every = map(Place._make, tx.db.connection().execute(_PLACES))
    return [each for each in every if department_id in (None, each.department_id)]


def resource_named(
    tx: Transaction, names: list[str], department_id: int | None, known: list[Place] | None = None
) -> Resource:
    """The first name that matches. A department with one resource needs none."""
    resources = known or places(tx, department_id)
    for name in names:
        found = [each for each in resources if folded(each.name) == folded(name)]
        if len(found) > 1:
            raise Invalid(
                f"Several departments have a {name}. Name one in `department_id` or MSH-6."
            )
        if found:
            return tx.get(Resource, found[0].id)
    in_use = [each for each in resources if each.active]
    if department_id and len(in_use) == 1 and not names:
        return tx.get(Resource, in_use[0].id)
    raise Invalid(
        f"No resource is named {' or '.join(names)}." if names else "It names no resource."
    )
