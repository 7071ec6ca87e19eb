import pytest

from slotcall.features.sending.delivery import send_mail
from tests.support.clinic import at, ok, refusal


def mark(clinic, appointment, status):
    return clinic.put(f"/appointments/{appointment}/attendance", status=status)


@pytest.fixture
def ada(clinic):
    ok(clinic.patch(f"/departments/{clinic.department}", reminder_hours=24))
    return clinic.booked_patient("Ada", 3, 9)


def reminders(clinic, referral):
    return [each["status"] for each in clinic.messages_to(referral) if each["kind"] == "reminder"]


def test_attendance_is_recorded_on_the_day_and_can_be_taken_back(clinic, box, ada):
    visit = clinic.appointment_of(ada)["id"]
    assert refusal(mark(clinic, visit, "arrived")) == (409, "cannot_change")
    box.now = at(3, 8.5)
    assert "may still come" in mark(clinic, visit, "no_show").text
    assert ok(mark(clinic, visit, "arrived"))["status"] == "arrived"
    assert refusal(clinic.post(f"/appointments/{visit}/cancel")) == (409, "cannot_change")
    assert clinic.blocks() == []
    box.now = at(3, 10)
    for status in ("completed", "booked", "no_show"):
        assert ok(mark(clinic, visit, status))["status"] == status


def test_a_reminder_goes_once_and_changes_no_status(clinic, box, ada):
    box.tick("calendar")
    assert reminders(clinic, ada) == []
    box.now = at(2, 9)
    box.tick("calendar")
    box.tick("calendar")
    assert reminders(clinic, ada) == ["pending"]
    assert clinic.time_of(ada) == at(3, 9)


def test_no_reminder_goes_for_a_cancelled_time(clinic, box, ada):
    box.now = at(2, 9)
    box.tick("calendar")
    clinic.cancel(ada)
    box.advance_to(box.now)
    assert reminders(clinic, ada) == ["dropped"]


def test_a_moved_appointment_is_reminded_of_its_new_time_only(service, clinic, box, ada, mailbox):
    service.settings = service.settings.model_copy(update={"smtp_url": mailbox.url})
    clinic.open_hours(8, 14, 15)
    box.now = at(2, 9)
    box.tick("calendar")
    ok(clinic.try_moving(clinic.appointment_of(ada)["id"], 8, 14))
    box.now = at(7, 15)
    box.tick("calendar")
    send_mail(service)
    [sent] = (each for each in mailbox.to("Ada") if "eminder" in each["Subject"])
    assert "Tuesday 11 March 2053 at 2:00 pm" in sent.get_body(("plain",)).get_content()
