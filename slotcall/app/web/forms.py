"""A posted form: its values, its CSRF token, and what was wrong with it."""

import hashlib
import hmac
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, get_origin

from fastapi import Depends, Request
from pydantic.fields import FieldInfo
from starlette.datastructures import FormData

from slotcall.common.errors import Fault, Invalid, Model, NotAllowed, validated

MOST_FIELDS = 10_000


class ForgedForm(NotAllowed):
    pass


@dataclass
class Form:
    values: FormData
    csrf_token: str
    faults: list[Fault] = field(default_factory=list)
    labels: dict[str, str] = field(default_factory=dict)

    def text(self, name: str) -> str:
        return self._storable(name, self.values.get(name, ""))

    def texts(self, name: str) -> list[str]:
        return [self._storable(name, value) for value in self.values.getlist(name)]

    def parse(self, model: type[Model], **known: object) -> Model:
        """Validate the form as the API would a body. An empty box counts as null."""
        data = {
            name: self._read(name, declared)
            for name, declared in model.model_fields.items()
            if name in self.values or _is_list(declared) or declared.annotation is bool
        }
        return validated(model, **(data | known))

    def changes(self, model: type[Model], **read_as: object) -> Model:
        """Only what was edited on this page.

        So saving undoes nobody else's change, and keeps a value that the page shows rounded.
        """
        data = {
            name: read_as[name] if name in read_as else self._read(name, declared)
            for name, declared in model.model_fields.items()
            if self.edited(name)
        }
        return validated(model, **data)

    def edited(self, name: str) -> bool:
        return set(self.texts(name)) - {""} != set(self.texts(f"was.{name}")) - {""}

    def rows(self, name: str) -> list[dict[str, Any]]:
        """A grid's filled cells, without the rows that are blank or ticked for removal.

        A cell whose name ends in `_ids` is a list.
        """
        found: dict[str, dict[str, Any]] = {}
        for key in self.values:
            cell = re.fullmatch(rf"{name}\[([0-9]+)\]\.(\w+)", key)
            if cell and (typed := self.text(key)).strip():
                found.setdefault(cell[1], {})[cell[2]] = (
                    self.texts(key) if key.endswith("_ids") else typed
                )
        return [row for row in found.values() if "remove" not in row]

    def fault(self, name: str) -> str | None:
        return next((fault.message for fault in self.faults if fault.field == name), None)

    def labelled(self, name: str, label: str) -> str:
        """Note a field's label as it is drawn, for the error summary to link to it."""
        self.labels[name] = label
        return label

    def _storable(self, name: str, value: object) -> str:
        """PostgreSQL cannot take a NUL, so one is refused, and left out of the form shown again."""
        if "\0" in str(value) and not self.faults:
            raise Invalid("This had a hidden control character. Check it again.", field=name)
        return str(value).replace("\0", "")

    def _read(self, name: str, declared: FieldInfo) -> object:
        if _is_list(declared):
            return self.texts(name) or (None if declared.is_required() else [])
        if declared.annotation is bool and name not in self.values:
            return False  # A browser sends nothing for a box that is not ticked.
        return self.text(name) or None


def _is_list(declared: FieldInfo) -> bool:
    return get_origin(declared.annotation) is list


async def _posted(request: Request) -> AsyncIterator[FormData]:
    if request.method != "POST":
        yield FormData()
        return
    files = int(request.url.path == "/imports")
    async with request.form(max_files=files, max_fields=MOST_FIELDS) as values:
        yield values


Posted = Annotated[FormData, Depends(_posted)]
posted_form = asynccontextmanager(_posted)


def csrf_token_for(secret: str) -> str:
    """From the secret that authorises the request. Another site cannot read that."""
    return hmac.new(secret.encode(errors="replace"), b"csrf", hashlib.sha256).hexdigest()


def checked_form(request: Request, values: FormData, secret: str) -> Form:
    expected = csrf_token_for(secret)
    form = Form(values, expected)
    given = form.text("csrf_token").encode(errors="replace")
    if request.method == "POST" and not hmac.compare_digest(given, expected.encode()):
        raise ForgedForm("This form is out of date. Go back, reload the page and try again.")
    return form
