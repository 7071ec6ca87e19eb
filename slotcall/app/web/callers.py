"""Who is calling the API, as route parameters."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from functools import cache
from hashlib import sha256
from ipaddress import IPv6Network
from typing import Annotated, Self, TypeVar

from fastapi import Depends, FastAPI, Path, Query, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from slotcall.common.errors import Invalid, NotSignedIn
from slotcall.common.fields import LARGEST_ID
from slotcall.core.accounts import keys, replies, roles
from slotcall.core.accounts.replies import Repeatable
from slotcall.core.accounts.roles import Permission, Role
from slotcall.core.store.service import Actor, Service, Transaction
from slotcall.features.privacy import confinement, readings

LONGEST_KEY = 255
SERVICE = "slotcall.service"
"""Its key in a request's scope."""

Made = TypeVar("Made")
PathId = Annotated[int, Path(ge=1, le=LARGEST_ID)]

_bearer = HTTPBearer(
    auto_error=False, description="An API key or, under /me, the token in a patient's link."
)


@dataclass
class Caller:
    """Routes open their own transaction, so that it commits before they reply."""

    service: Service
    actor: Actor

    def reading(self) -> AbstractContextManager[Transaction]:
        return self.service.reading(self.actor)

    def writing(self) -> AbstractContextManager[Transaction]:
        return self.service.writing(self.actor)

    def telling(self, tell_patients: bool) -> Self:
        return replace(self, actor=self.actor._replace(silent=not tell_patients))

    def log_reading(self, request: Request) -> None:
        if request.method == "GET":
            route = request.scope["route"].path
            readings.log_record(self.service, self.actor, route, request.path_params)

    def log_list(self, patient_ids: Iterable[int]) -> None:
        readings.log_list(self.service, self.actor, patient_ids)


@dataclass
class KeyHolder(Caller):
    role: Role
    repeatable: Repeatable | None

    def create(self, make: Callable[[Transaction], Made]) -> Made:
        """Write, but only once for each Idempotency-Key."""
        with self.writing() as tx:
            return replies.once(tx, self.repeatable, make) if self.repeatable else make(tx)


def service_of(request: Request) -> Service:
    service: Service = request.scope[SERVICE]
    return service


def address_of(request: Request) -> str:
    """The client's, for limits on guessing. One household has a whole IPv6 network."""
    host = request.client.host if request.client else ""
    with suppress(ValueError):
        if ":" in host and "." not in host:
            return str(IPv6Network((host, 64), strict=False))
    return host


async def _token(given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> str:
    if given is None:
        raise NotSignedIn("Send a key in the header: Authorization: Bearer KEY")
    return given.credentials


BearerToken = Annotated[str, Depends(_token)]


async def _repeatable(request: Request, token: BearerToken) -> Repeatable | None:
    key = request.headers.get("idempotency-key")
    if key is None or request.method != "POST":
        return None
    if not 1 <= len(key) <= LONGEST_KEY:
        raise Invalid(f"An Idempotency-Key has 1 to {LONGEST_KEY} characters.")
    address = f"{request.url.path}?{request.url.query} ".encode(errors="replace")
    return Repeatable(token, key, sha256(address + await request.body()).hexdigest())


def _key_with(permission: Permission, *, checks_query: bool = True) -> Callable[..., KeyHolder]:
    def caller(
        request: Request,
        token: BearerToken,
        repeatable: Annotated[Repeatable | None, Depends(_repeatable)],
    ) -> KeyHolder:
        service = service_of(request)
        with service.reading() as tx:
            key = keys.key_for(tx, token)
        if refusal := roles.refusal(key.role, permission, limited=bool(key.department_ids)):
            raise refusal
        if checks_query:
            _refuse_unknown_parameters(request)
        holder = KeyHolder(service, confinement.as_actor(key), key.role, repeatable)
        holder.log_reading(request)
        return holder

    return caller


def _refuse_unknown_parameters(request: Request) -> None:
    """A mistyped filter would otherwise return every row."""
    if not request.query_params:
        return
    known = _query_parameters(request.app, request.scope["route"].name)
    for name in request.query_params:
        if name not in known:
            raise Invalid(
                f"There is no parameter {name}. This route takes: {', '.join(known) or 'none'}."
            )


@cache
def _query_parameters(app: FastAPI, route: str) -> list[str]:
    return [
        parameter["name"]
        for operations in app.openapi()["paths"].values()
        for operation in operations.values()
        if operation["operationId"] == route
        for parameter in operation.get("parameters", [])
        if parameter["in"] == "query"
    ]


Reader = Annotated[KeyHolder, Depends(_key_with(Permission.READ))]
FreeReader = Annotated[KeyHolder, Depends(_key_with(Permission.READ, checks_query=False))]
"""For a route that checks its own query parameters."""
Operator = Annotated[KeyHolder, Depends(_key_with(Permission.OPERATE))]
Scheduler = Annotated[KeyHolder, Depends(_key_with(Permission.SCHEDULE))]
Importer = Annotated[KeyHolder, Depends(_key_with(Permission.IMPORT))]
Merger = Importer
"""A merge, like a file, can concern any department."""
Admin = Annotated[KeyHolder, Depends(_key_with(Permission.ADMINISTER))]

_TellPatients = Annotated[
    bool, Query(description="With false, nothing is sent and nobody is listed to be told.")
]


async def _telling_scheduler(caller: Scheduler, tell_patients: _TellPatients = True) -> KeyHolder:
    return caller.telling(tell_patients)


async def _telling_admin(caller: Admin, tell_patients: _TellPatients = True) -> KeyHolder:
    return caller.telling(tell_patients)


TellingScheduler = Annotated[KeyHolder, Depends(_telling_scheduler)]
TellingAdmin = Annotated[KeyHolder, Depends(_telling_admin)]
"""For routes that write to patients, unless they are asked not to."""
