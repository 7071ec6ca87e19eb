"""Try every part at once, so that one that is broken or silent holds up no other."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from typing import NamedTuple

from sqlalchemy.exc import DBAPIError

from slotcall.cli.doctor import hl7, messaging, storage, variables, ways_in
from slotcall.cli.doctor.verdicts import State, Verdict, mend, ok
from slotcall.cli.opening import unchecked
from slotcall.common import phones
from slotcall.common.addresses import mailable
from slotcall.common.errors import Invalid, Refusal
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings


class Part(NamedTuple):
    setting: str
    """To name when there is no better cause."""
    beginnings: tuple[str, ...] = ()
    """Of the settings that it cannot be tried without."""


PARTS = {
    "settings": Part("The environment"),
    "database": Part("SLOTCALL_DATABASE_URL", ("database_", "data_dir")),
    "broker": Part("SLOTCALL_BROKER_URL", ("broker_",)),
    "workers": Part("SLOTCALL_DATABASE_URL"),
    "public address": Part("SLOTCALL_PUBLIC_URL", ("public_url",)),
    "mail": Part("SLOTCALL_SMTP_URL", ("smtp_", "mail_")),
    "texts": Part("SLOTCALL_TWILIO_URL", ("twilio_", "sms_from")),
    "sign-on": Part("SLOTCALL_OIDC_ISSUER", ("oidc_",)),
    "HL7 in": Part("SLOTCALL_MLLP_LISTEN", ("mllp_listen", "mllp_peers", "mllp_c")),
    "HL7 out": Part("SLOTCALL_MLLP_SEND", ("mllp_send",)),
    "holidays": Part("SLOTCALL_DATABASE_URL"),
}


def examine(
    environment: Mapping[str, str], seconds: float, mail_to: str | None, text_to: str | None
) -> Iterator[tuple[str, Verdict]]:
    beginnings = {name: part.beginnings for name, part in PARTS.items()}
    settings, faults = variables.read(environment, beginnings)
    mail_to, text_to = mail_to and _address(mail_to), text_to and _number(text_to, settings)
    slips = [*faults.pop("settings", ()), *variables.slips(environment), *_unsigned(settings)]
    if "broker" in faults:
        faults["workers"] = ["Mend SLOTCALL_BROKER_URL first, or no worker can start"]
    deadline = time.monotonic() + seconds

    def begin(name: str, check: Callable[[], Verdict]) -> Future[Verdict]:
        return _in_background(name, (lambda: mend(*faults[name])) if name in faults else check)

    with ExitStack() as stack:
        opened: list[Service] = []
        database = begin("database", lambda: _database(settings, stack, opened))

        def service() -> Service | None:
            """Half of the time is kept for what a part can try without it."""
            verdict = _by(deadline - seconds / 2, database)
            return opened[0] if verdict and verdict.state is State.OK else None

        checks: dict[str, Callable[[], Verdict]] = {
            "settings": lambda: mend(*slips) if slips else ok("Each SLOTCALL_ variable is known."),
            "broker": lambda: storage.broker(settings),
            "workers": lambda: storage.workers(settings, service()),
            "public address": lambda: ways_in.public_address(settings),
            "mail": lambda: messaging.mail(settings, mail_to),
            "texts": lambda: messaging.texts(settings, text_to),
            "sign-on": lambda: ways_in.sign_on(settings),
            "HL7 in": lambda: hl7.incoming(settings, service()),
            "HL7 out": lambda: hl7.outgoing(settings, service()),
            "holidays": lambda: storage.holidays(settings, service()),
        }
        begun = {name: begin(name, check) for name, check in checks.items()}
        for name, part in PARTS.items():
            silent = f"{part.setting}: No answer came in {seconds:g} s. Look for a firewall"
            yield name, _by(deadline, begun.get(name, database)) or mend(silent)


def _database(settings: Settings, stack: ExitStack, opened: list[Service]) -> Verdict:
    if verdict := storage.unopened_file(settings):
        return verdict
    opened.append(stack.enter_context(unchecked(settings)))
    try:
        return storage.database(opened[0])
    except (DBAPIError, Refusal) as error:
        return mend(f"{storage.database_setting(settings)}: {getattr(error, 'orig', error)}")


def _unsigned(settings: Settings) -> list[str]:
    sends = settings.smtp_url or settings.sends_texts
    if sends and "hospital_name" not in settings.model_fields_set:
        return [f'SLOTCALL_HOSPITAL_NAME: Messages would be signed "{settings.hospital_name}"']
    return []


def _in_background(name: str, check: Callable[[], Verdict]) -> Future[Verdict]:
    """Not in a pool, whose threads the process would wait for as it ends."""
    future: Future[Verdict] = Future()

    def run() -> None:
        try:
            future.set_result(check())
        except Refusal as refusal:
            future.set_result(mend(refusal))
        except Exception as error:  # Its text could hold a secret.
            cause = f"{PARTS[name].setting}: Trying it ended in {type(error).__name__}"
            future.set_result(mend(cause))

    threading.Thread(target=run, name=name, daemon=True).start()
    return future


def _by(deadline: float, verdict: Future[Verdict]) -> Verdict | None:
    try:
        return verdict.result(max(0, deadline - time.monotonic()))
    except TimeoutError:
        return None


def _address(written: str) -> str:
    try:
        return mailable(written)
    except ValueError as error:
        raise Invalid(str(error), field="--mail-to") from None


def _number(written: str, settings: Settings) -> str:
    if not (number := phones.mobile(written, settings.phone_region)):
        raise Invalid("Give a mobile's number, with its country code.", field="--text-to")
    return number
