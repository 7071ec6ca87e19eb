from typing import Annotated

from pydantic import AfterValidator, Field

from slotcall.common.fields import UNCHANGED, Id, Input, Line
from slotcall.core.accounts.roles import Role

SHORTEST_PASSWORD = 12

Username = Annotated[Line, AfterValidator(str.lower)]
Password = Annotated[str, Field(min_length=SHORTEST_PASSWORD, max_length=200)]


class UserIn(Input):
    username: Username
    role: Role
    password: Password | None = Field(repr=False, description="None: single sign-on alone.")
    department_ids: list[Id] = Field([], description="Empty: the whole hospital.")


class UserChange(Input):
    role: Role = UNCHANGED
    active: bool = UNCHANGED
    department_ids: list[Id] = UNCHANGED


class NewPassword(Input):
    password: Password = Field(repr=False)


class Credentials(Input):
    username: Username
    password: str = Field(max_length=200, repr=False)


class ApiKeyIn(Input):
    name: Line
    role: Role
    department_ids: list[Id] = Field([], description="Empty: the whole hospital.")
