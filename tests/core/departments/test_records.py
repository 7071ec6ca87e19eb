import pytest

from tests.support.clinic import ok, refusal


@pytest.mark.parametrize("zone", ["Mars/Olympus", "../../etc/passwd", "localtime", "Eastern"])
def test_an_unknown_zone_is_refused_by_name(clinic, zone):
    reply = clinic.post("/departments", name="Lab", timezone=zone, slot_minutes=10)
    assert reply.status_code == 422
    assert f"{zone} is not a known time zone" in reply.json()["detail"]


def test_names_are_unique(clinic):
    twin = clinic.post("/departments", name="Imaging", timezone="UTC", slot_minutes=10)
    assert refusal(twin) == (409, "name_taken")
    renamed = clinic.patch(f"/resources/{clinic.add_resource('MRI 2')}", name="MRI 1")
    assert refusal(renamed) == (409, "name_taken")


def test_a_change_touches_only_the_fields_given(clinic):
    url = f"/departments/{clinic.department}"
    ok(clinic.patch(url, phone="555 0100", location="East Wing"))
    changed = ok(clinic.patch(url, location=None))
    assert (changed["name"], changed["phone"], changed["location"]) == ("Imaging", "555 0100", None)
    assert clinic.patch(url, name=None).status_code == 422


def test_the_slot_length_is_fixed_once_there_are_slots(clinic):
    url = f"/departments/{clinic.department}"
    ok(clinic.patch(url, slot_minutes=20))
    clinic.open_hours(1, 9, 10)
    assert refusal(clinic.patch(url, slot_minutes=30)) == (409, "in_use")
    assert clinic.get(url)["slot_minutes"] == 20


def test_an_unused_resource_and_department_can_be_removed(clinic):
    clinic.open_hours(1, 9, 10)
    assert refusal(clinic.delete(f"/departments/{clinic.department}")) == (409, "in_use")
    ok(clinic.delete(f"/resources/{clinic.scanner}"))
    ok(clinic.delete(f"/departments/{clinic.department}"))
    assert clinic.items("/departments") == clinic.items("/slots") == []


def test_a_resource_with_an_appointment_stays_with_its_slots(clinic):
    clinic.booked_patient("Ada", 1, 9)
    assert refusal(clinic.delete(f"/resources/{clinic.scanner}")) == (409, "in_use")
    assert len(clinic.items("/slots")) == 1


def test_the_zone_changes_only_until_a_patient_is_told_a_time(clinic):
    url = f"/departments/{clinic.department}"
    assert ok(clinic.patch(url, timezone="new york"))["timezone"] == "America/New_York"
    clinic.booked_patient("Ada", 1, 9)
    assert refusal(clinic.patch(url, timezone="America/Vancouver")) == (409, "in_use")
