from typing import Annotated

from pydantic import AfterValidator, Field

from slotcall.accounts.roles import Role
from slotcall.fields import UNCHANGED, Input, Line

SHORTEST_PASSWORD = 12

Username = Annotated[Line, AfterValidator(str.lower)]
Password = Annotated[str, Field(min_length=SHORTEST_PASSWORD, max_length=200, repr=False)]


class UserIn(Input):
    username: Username
    role: Role
    password: Password


class UserChange(Input):
    role: Role = UNCHANGED
    active: bool = UNCHANGED


class NewPassword(Input):
    password: Password


class Credentials(Input):
    username: Username
    password: str = Field(max_length=200, repr=False)


class ApiKeyIn(Input):
    name: Line
    role: Role
