"""The settings themselves: which are refused, and which would be passed over in silence."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

from pydantic import ValidationError

from slotcall.common.errors import Invalid, InvalidInput
from slotcall.core.store.settings import PREFIX, GivenSettings, Settings


def named(field: str) -> str:
    return PREFIX + field.upper()


def read(
    environment: Mapping[str, str], parts: Mapping[str, tuple[str, ...]]
) -> tuple[Settings, dict[str, list[str]]]:
    """The settings that can be used, and what is wrong with the others, by their part.

    `parts` has how the names of each part's settings begin. The rest belong to "settings".
    """
    given = {
        field: value
        for field, value in _ours(environment).items()
        if value and field in Settings.model_fields
    }
    faults: dict[str, list[str]] = {}
    while True:
        try:
            return GivenSettings.model_validate(given), faults
        except ValidationError as error:
            field, text = InvalidInput(error.errors()).faults[0]
        # A fault of several settings together names one of them.
        about = field or "".join(re.findall(rf"{PREFIX}(\w+)", text)[:1]).lower()
        part = next((each for each in parts if about.startswith(parts[each])), "settings")
        faults.setdefault(part, []).append(f"{named(field)}: {text}" if field else text)
        unusable = {each for each in given if each == about or each.startswith(parts.get(part, ()))}
        if not unusable:
            raise Invalid(text)
        given = {each: value for each, value in given.items() if each not in unusable}


def slips(environment: Mapping[str, str]) -> list[str]:
    found = []
    for field, value in sorted(_ours(environment).items()):
        if field not in Settings.model_fields:
            like = get_close_matches(field, Settings.model_fields, 1)
            guess = f"; perhaps you meant {named(like[0])}" if like else ""
            # Kubernetes makes such variables for any service whose name begins with ours.
            if not re.search(r"(^|_)(service_(host|port)|port_\d+_)", field) and not (
                field.endswith("port") and value.startswith("tcp://")
            ):
                found.append(f"{named(field)} is not a setting{guess}")
        elif re.fullmatch(r"""(["']).*\1""", value):
            found.append(f"{named(field)} has quotation marks as part of its value")
    if (roots := environment.get("SSL_CERT_FILE")) and not Path(roots).is_file():
        found.append(f"SSL_CERT_FILE: There is no file at {roots}")
    return found


def _ours(environment: Mapping[str, str]) -> dict[str, str]:
    """In any case, as they are read."""
    return {
        name[len(PREFIX) :].lower(): value
        for name, value in environment.items()
        if name.upper().startswith(PREFIX)
    }
