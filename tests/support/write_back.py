"""For a clinic that writes back to a `Master`."""

from datetime import timedelta

from tests.support.hl7 import message
from tests.support.servers import free_port


def settle(box, seconds=0):
    box.advance_to(box.now + timedelta(seconds=seconds))


def told(clinic, referral):
    """The kinds of message that they were sent, the first first."""
    sent = (each for each in clinic.messages_to(referral) if each["status"] == "sent")
    return [each["kind"] for each in sorted(sent, key=lambda each: each["id"])]


def statuses(clinic):
    return [each["status"] for each in sorted(clinic.items("/write-backs"), key=lambda e: e["id"])]


def move(clinic, referral, day, hour):
    return clinic.try_moving(clinic.appointment_of(referral)["id"], day, hour)


def go_down(box):
    box.configure(mllp_send=f"127.0.0.1:{free_port()}")


def echo(text, made="205303030800"):
    """As the master's feed repeats it, with its own id added."""
    head, schedule, *rest = text.split("\r")
    fields = schedule.split("|")
    fields[2] = fields[2] or f"F-{fields[1][:12]}"
    return message(head.split("|")[8], "|".join(fields), *rest, made=made)
