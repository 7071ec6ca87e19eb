"""Email addresses. The checker is slow to import, so it stays out of `fields`."""

from typing import Annotated

from email_validator import validate_email
from pydantic import AfterValidator

from slotcall.common.fields import Line


def mailable(address: str) -> str:
    if "=?" in address:  # A mail header would decode what follows, line breaks included.
        raise ValueError("An email address cannot contain =?")
    # Not every mail server takes non-ASCII addresses, so the domain is stored encoded.
    checked = validate_email(
        address, allow_smtputf8=False, check_deliverability=False, test_environment=True
    )
    return checked.ascii_email or checked.normalized


Email = Annotated[Line, AfterValidator(mailable)]
