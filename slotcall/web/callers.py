"""Who is calling the API, as route parameters."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Path, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from slotcall.accounts import keys, roles
from slotcall.accounts.roles import Permission, Role
from slotcall.errors import Invalid, NotSignedIn
from slotcall.fields import LARGEST_ID
from slotcall.service import Actor, Service, Transaction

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
        return self.service.reading()

    def writing(self) -> AbstractContextManager[Transaction]:
        return self.service.writing(self.actor)


@dataclass
class KeyHolder(Caller):
    role: Role


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _token(given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> str:
    if given is None:
        raise NotSignedIn("Send a key in the header: Authorization: Bearer KEY")
    return given.credentials


BearerToken = Annotated[str, Depends(_token)]


def _key_with(permission: Permission, *, checks_query: bool = True) -> Callable[..., KeyHolder]:
    def caller(request: Request, token: BearerToken) -> KeyHolder:
        service = service_of(request)
        with service.reading() as tx:
            key = keys.key_for(tx, token)
        roles.require(key.role, permission)
        if checks_query:
            _refuse_unknown_parameters(request)
        return KeyHolder(service, Actor("key", key.name), key.role)

    return caller


def _refuse_unknown_parameters(request: Request) -> None:
    """A mistyped filter would otherwise return every row."""
    if not request.query_params:
        return
    known = [
        parameter["name"]
        for operations in request.app.openapi()["paths"].values()
        for operation in operations.values()
        if operation["operationId"] == request.scope["route"].name
        for parameter in operation.get("parameters", [])
        if parameter["in"] == "query"
    ]
    for name in request.query_params:
        if name not in known:
            raise Invalid(
                f"There is no parameter {name}. This route takes: {', '.join(known) or 'none'}."
            )


Reader = Annotated[KeyHolder, Depends(_key_with(Permission.READ))]
FreeReader = Annotated[KeyHolder, Depends(_key_with(Permission.READ, checks_query=False))]
"""For a route that checks its own query parameters."""
Operator = Annotated[KeyHolder, Depends(_key_with(Permission.OPERATE))]
Scheduler = Annotated[KeyHolder, Depends(_key_with(Permission.SCHEDULE))]
Admin = Annotated[KeyHolder, Depends(_key_with(Permission.ADMINISTER))]
