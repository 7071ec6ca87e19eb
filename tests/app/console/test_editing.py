"""An edit form stores what was edited, and only that."""

from datetime import datetime

import pytest

from tests.support.clinic import at, ok
from tests.support.hospital import group, set_groups
from tests.support.pages import as_drawn, edit, words


@pytest.fixture
def console(console_as):
    return console_as("admin")


def test_boxes_are_ticked_and_unticked_through_a_refusal_on_a_stale_page(clinic, console):
    url = f"/departments/{clinic.department}/call-rules"
    clinic.set_rules(timetable_days=[0, 2], most_moves=2)
    stale = as_drawn(console.get(url))
    expected = clinic.set_rules(needs_approval=True, answer_hours=6)
    typed = {"chains": [], "timetable_days": [], "on_release": "yes", "most_moves": ""}
    refused = console.post(url, data=stale | typed | {"horizon_days": "0"})
    assert refused.status_code == 422
    console.post(url, data=as_drawn(refused) | {"horizon_days": "9"})
    expected |= {"chains": False, "timetable_days": [], "on_release": True, "most_moves": None}
    assert clinic.get(url) == expected | {"horizon_days": 9}


def test_a_price_changes_and_the_groups_stay(clinic, console):
    url = f"/departments/{clinic.department}/booking-rules"
    set_groups(clinic, group("Routine", 2, 10, 2), p1=1 / 3)
    before = clinic.get(url)
    edit(console, url, mrc="0.75")
    assert clinic.get(url) == before | {"mrc": 0.75}


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ({"mean_minutes": "90"}, {"mean_minutes": 90}),
        ({"sd_minutes": ""}, {"sd_minutes": 20}),
        ({"procedure": "Hip"}, {"procedure": "Hip"}),
        ({"room_ids": []}, {"room_ids": []}),
    ],
)
def test_one_field_of_a_surgery_changes_alone(theatre, console, typed, stored):
    surgery = theatre.list("Knee", minutes=60, sd_minutes=7, room_ids=[theatre.ash])
    before = theatre.surgery(surgery)
    edit(console, f"/theatre/surgeries/{surgery}/edit", **typed)
    assert theatre.surgery(surgery) == before | stored


def test_a_later_start_carries_a_theatre_days_end_past_midnight(theatre, console):
    saved = edit(console, f"/theatre/days/{theatre.id}/edit", start="20:00")
    assert "20:00–16:00 the next day" in saved.text
    day = theatre.get(theatre.path)
    assert [datetime.fromisoformat(day[end]) for end in ("start", "end")] == [at(0, 20), at(1, 16)]


def test_a_room_is_closed_and_opened_again(theatre, console):
    def closes_after_typing(time):
        edit(console, f"/theatre/rooms/{theatre.ash}/edit", closes_at=time)
        return theatre.get(theatre.path)["rooms"][0]["closes_at"]

    assert datetime.fromisoformat(closes_after_typing("14:00")) == at(0, 14)
    assert closes_after_typing("") is None


def test_a_compatible_room_can_have_a_comma_in_its_name(clinic, console):
    rooms = {"Bay": 1, "Room 2, east": 1, "Room 3": 1}
    steps = [{"resource": "Bay", "mean_minutes": 10, "sd_minutes": 0}]
    own = clinic.add("/clinics", name="C", timezone="UTC", resources=rooms, pathways={"A": steps})
    typed = {"steps[0].alternatives": 'Room 3, "Room 2, east"'}
    edit(console, f"/clinics/{own}/pathway/edit?name=A", **typed)
    [step] = clinic.items("/clinics")[0]["pathways"]["A"]
    assert step["alternatives"] == ["Room 3", "Room 2, east"]


def test_a_new_referral_offers_its_own_departments_groups_and_types(hospital, console):
    set_groups(hospital.lab, group("Fasting", 0, 2), group("Later", 2, 10))
    set_groups(hospital.ultrasound, group("Pregnant", 0, 2))
    hospital.lab.add_type("Blood test"), hospital.ultrasound.add_type("Abdomen")
    url = f"/patients/{hospital.lab.add_patient('Ada')}/refer"
    assert "To which department? Imaging Laboratory Ultrasound" in words(console.get(url))
    form = words(console.get(f"{url}?department={hospital.lab.department}"))
    assert "By priority Fasting Later" in form
    assert ("Blood test" in form, "Abdomen" in form, "Pregnant" in form) == (True, False, False)


def test_a_new_theatre_day_keeps_the_last_ones_rooms_whole(theatre, console):
    ok(theatre.post(f"{theatre.path}/rooms", name="Oak, east"))
    edit(console, "/theatre/days/new")
    rooms = theatre.get(f"/theatre-days/{theatre.id + 1}")["rooms"]
    assert [room["name"] for room in rooms] == ["Ash", "Elm", "Oak, east"]
