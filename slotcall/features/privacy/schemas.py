from typing import Annotated

from pydantic import Field

from slotcall.common.fields import WHOLE, Input

Days = Annotated[int, Field(ge=1, le=36_500), WHOLE]


class RetentionIn(Input):
    """Null keeps them for good."""

    message_days: Days | None = Field(description="Mail, texts, HL7 messages and webhook calls.")
    job_days: Days | None = Field(description="The inputs of rounds, searches and imports.")
