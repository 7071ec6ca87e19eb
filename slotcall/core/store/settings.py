"""Settings, read from SLOTCALL_* environment variables. None is required."""

import re
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from platformdirs import user_data_path
from pydantic import (
    Field,
    FilePath,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

from slotcall.common import mllp
from slotcall.common.errors import Invalid, InvalidInput
from slotcall.common.fields import Line

PREFIX = "SLOTCALL_"
SMTP_PORTS = {"smtp": 25, "smtp+starttls": 587, "smtps": 465}
_TOGETHER = {
    "text messages": ("twilio_account", "twilio_token", "sms_from"),
    "single sign-on": ("oidc_issuer", "oidc_client_id", "oidc_client_secret"),
}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("slotcall"))
    database_url: str | None = Field(None, repr=False)
    broker_url: str | None = Field(None, repr=False)
    smtp_url: str | None = Field(None, repr=False)
    twilio_url: str = "https://api.twilio.com"
    twilio_account: str | None = None
    twilio_token: str | None = Field(None, repr=False)
    sms_from: str | None = None
    sms_quiet_from: time = time(21)
    sms_quiet_until: time = time(8)
    phone_region: str | None = None
    public_url: str = "http://127.0.0.1:8000"
    hospital_name: Line = "Your hospital"
    mail_from: str = "slotcall@localhost"
    oidc_issuer: str | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: str | None = Field(None, repr=False)
    oidc_claim: Line = "email"
    trusted_proxies: str = "127.0.0.1,::1"
    hl7_processing_id: Literal["P", "T", "D"] = "P"
    hl7_receiver: Line | None = None
    mllp_listen: str | None = None
    mllp_peers: str = "127.0.0.0/8,::1"
    mllp_certificate: FilePath | None = None
    mllp_client_ca: FilePath | None = None
    mllp_send: str | None = None
    job_lease_seconds: float = Field(30, ge=1, le=3600)
    undo_seconds: float = Field(60, ge=0, le=600)
    round_seconds: float = Field(10, gt=0, le=600)

    @classmethod
    def from_environment(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            faults = InvalidInput(error.errors()).faults
            lines = (
                f"{PREFIX}{field.upper()}: {text}" if field else text for field, text in faults
            )
            raise Invalid("\n".join(lines)) from None

    @property
    def mail_domain(self) -> str:
        return self.mail_from.partition("@")[2]

    @property
    def sends_texts(self) -> bool:
        return self.twilio_account is not None

    def texts_wait_at(self, local: time) -> bool:
        first, last = self.sms_quiet_from, self.sms_quiet_until
        return first <= local < last if first <= last else local >= first or local < last

    def end_of_quiet(self, now: datetime, zone: ZoneInfo) -> datetime | None:
        """None unless texts are waiting now."""
        waits = self.texts_wait_at(now.astimezone(zone).time())
        return _next(self.sms_quiet_until, now, zone) if waits else None

    def next_quiet(self, now: datetime, zone: ZoneInfo) -> datetime | None:
        has_any = self.sms_quiet_from != self.sms_quiet_until
        return _next(self.sms_quiet_from, now, zone) if has_any else None

    @model_validator(mode="after")
    def _groups_are_whole(self) -> Self:
        for purpose, names in _TOGETHER.items():
            missing = [name for name in names if not getattr(self, name)]
            if 0 < len(missing) < len(names):
                raise ValueError(f"For {purpose}, also set {PREFIX}{missing[0].upper()}")
        if self.mllp_client_ca and not self.mllp_certificate:
            raise ValueError(f"For MLLP over TLS, also set {PREFIX}MLLP_CERTIFICATE")
        return self

    @field_validator("mllp_listen", "mllp_send")
    @classmethod
    def _host_and_port(cls, written: str | None, info: ValidationInfo) -> str | None:
        if written and mllp.Address.of(written).tls and info.field_name == "mllp_listen":
            raise ValueError(f"Write HOST:PORT. For TLS, set {PREFIX}MLLP_CERTIFICATE")
        return written

    @field_validator("mllp_peers")
    @classmethod
    def _networks(cls, written: str) -> str:
        mllp.networks(written)
        return written

    @field_validator("oidc_issuer")
    @classmethod
    def _safe_issuer(cls, url: str | None) -> str | None:
        if url and not re.match(r"https://.|http://(localhost|127\.0\.0\.1)([:/]|$)", url):
            raise ValueError("Give the provider's https address")
        return url

    @field_validator("phone_region")
    @classmethod
    def _known_region(cls, region: str | None) -> str | None:
        if region is None:
            return None
        from phonenumbers import SUPPORTED_REGIONS

        if region.upper() not in SUPPORTED_REGIONS:
            raise ValueError("Give a country's two-letter code, such as GB or CA")
        return region.upper()

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        if url is None or url.startswith("sqlite:///"):
            return url
        scheme, _, rest = url.partition("://")
        if scheme not in ("postgres", "postgresql", "postgresql+psycopg"):
            raise ValueError("Start with postgresql:// or sqlite:///")
        return f"postgresql+psycopg://{rest}"

    @field_validator("broker_url")
    @classmethod
    def _known_broker(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://")):
            raise ValueError("Start with redis:// or rediss://")
        return url

    @field_validator("smtp_url")
    @classmethod
    def _usable_mail_server(cls, url: str | None) -> str | None:
        if url is None:
            return None
        parts = urlsplit(url)
        if "@" in parts.path + parts.query + parts.fragment:  # Or it would be quoted as the port.
            raise ValueError("Percent-encode any /, ? or # in the password")
        if parts.scheme not in SMTP_PORTS or not parts.hostname or parts.port == 0:
            raise ValueError(
                "Write smtp://HOST:PORT, smtp+starttls://HOST:PORT or smtps://HOST:PORT"
            )
        if parts.username and parts.scheme == "smtp":
            raise ValueError(
                "A password is never sent unencrypted; use smtp+starttls:// or smtps://"
            )
        return url

    @field_validator("mail_from")
    @classmethod
    def _bare_email_address(cls, address: str) -> str:
        if not re.fullmatch(r"[\w.+-]+@[\w.-]+", address, re.ASCII):
            raise ValueError("Give an email address alone, such as booking@example.org")
        return address

    @field_validator("public_url", "twilio_url")
    @classmethod
    def _bare_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.path.strip("/"):
            raise ValueError("Give an address without a path, such as https://booking.example.org")
        return f"{parts.scheme}://{parts.netloc}"


class GivenSettings(Settings):
    """Deaf to the environment, so that a demo or a test can never touch a real installation."""

    @classmethod
    def settings_customise_sources(cls, *_: Any, **sources: Any) -> tuple[Any, ...]:
        return (sources["init_settings"],)


def _next(wall: time, now: datetime, zone: ZoneInfo) -> datetime:
    local = now.astimezone(zone)
    day = local.date() + timedelta(days=local.time() >= wall)
    return datetime.combine(day, wall, zone).astimezone(UTC)
