"""A posted form: its values, its CSRF token, and what was wrong with it."""

import hashlib
import hmac
import re
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from typing import Annotated, get_origin

from fastapi import Depends, Request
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
        data: dict[str, object] = {}
        for name, declared in model.model_fields.items():
            if get_origin(declared.annotation) is list:
                data[name] = self.texts(name) or (None if declared.is_required() else [])
            elif name in self.values:
                data[name] = self.text(name) or None
            elif declared.annotation is bool:
                data[name] = False  # A browser sends nothing for a box that is not ticked.
        return validated(model, **(data | known))

    def changes(self, model: type[Model], **read_as: object) -> Model:
        """Only the fields edited on this page, so that it undoes nobody else's change."""
        edited = (
            name for name in model.model_fields if self._given(name) != self._given(f"was.{name}")
        )
        return validated(
            model, **{name: read_as.get(name, self.text(name) or None) for name in edited}
        )

    def rows(self, name: str) -> list[dict[str, str]]:
        """A grid's filled cells, without the rows that are blank or ticked for removal."""
        found: dict[str, dict[str, str]] = {}
        for key in self.values:
            cell = re.fullmatch(rf"{name}\[([0-9]+)\]\.(\w+)", key)
            if cell and (typed := self.text(key)).strip():
                found.setdefault(cell[1], {})[cell[2]] = typed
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

    def _given(self, name: str) -> set[str]:
        return set(self.texts(name)) - {""}


async def _posted(request: Request) -> AsyncIterator[FormData]:
    if request.method != "POST":
        yield FormData()
        return
    files = int(request.url.path == "/imports")
    async with request.form(max_files=files, max_fields=MOST_FIELDS) as values:
        yield values


Posted = Annotated[FormData, Depends(_posted)]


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
