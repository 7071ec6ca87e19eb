"""Staff who are limited to some departments, and a patient's link against another's data."""

import re

import pytest

from slotcall.features.exchange.sheets.options import Kind
from slotcall.testing.wires import client_for
from tests.support.clinic import Clinic, at, ok, window
from tests.support.everything import NOTE, STEPS, ZELDA, add_clinic_day, contents
from tests.support.pages import as_drawn, csrf_token, edit, submit, words
from tests.support.routes import CONSOLE, PATIENT_API, PATIENT_PAGES, STAFF_API

pytestmark = pytest.mark.slow

# Enough for most forms to be accepted, if nothing else stood in the way.
FILLED = {
    **dict.fromkeys(("department", "department_id", "resource_id", "referral_id", "visit"), 1),
    **dict.fromkeys(("priority", "option", "schedule", "sequence", "weeks_ahead", "room_id"), 1),
    **{"minutes": 30, "name": "New", "reason": "New", "first_day": "2053-04-01", "done": "true"},
    **{"status": "booked", "withdraw_referral": "false", "language": "fr", "channel": "none"},
}
PLACE = {"resource_id": 1, "start": at(1, 11).isoformat()}
BODIES = (
    *(PLACE, PLACE | {"referral_id": 2}, PLACE | {"from_session": 1}, {"into_id": 1}),
    {"resource_id": 1, **window(30, 9, 10)},
    {"department_id": 1, "patient_id": 1, "priority": 1, "minutes": 30},
    {"department_id": 1, "closes_at": at(0, 18).isoformat()},
    {"department_id": 1, "reason": "New", **window(30, 9, 10)},
    *({"referral_ids": [2]}, {"option": 1}, {"schedule": 1}, {"done": True}, {"periods": []}),
    *({"status": "booked"}, {"override_reason": "New"}, {"patient_id": 1, "pathway": "Check"}),
)
SHARED_BY_ALL = (
    "/patients",
    "/search",
    "/theatre/surgeons",
    "/theatre/history",
    "/account",
    "/sign-out",
)


def test_limited_staff_neither_see_nor_change_another_department(service, everything, console_as):
    console = console_as("scheduler", department_ids=[everything.ultrasound.department])
    form = FILLED | {"csrf_token": csrf_token(console.get("/"))}
    before = contents(service, but=["audit_entries"])
    tried = [(method, path) for method, path in CONSOLE if not path.startswith(SHARED_BY_ALL)]
    tried += [("GET", f"/exports/{kind}") for kind in Kind if kind != "patients"]
    for method, path in tried:
        for query in ({}, {"department": 1}):
            reply = console.request(method, path, params=query, data=form)
            for private in (ZELDA["name"], ZELDA["mrn"], NOTE, "Imaging", "Day unit"):
                assert private not in reply.text, (method, path)
            assert not (reply.is_success and "/1" in path and not reply.history), (method, path)
    assert contents(service, but=["audit_entries"]) == before
    shared = console.get("/patients/1").text
    assert (ZELDA["name"] in shared, NOTE in shared, "Imaging" in shared) == (True, False, False)


def test_a_limited_key_neither_sees_nor_changes_another_department(service, everything, api_as):
    client = api_as("scheduler", department_ids=[everything.ultrasound.department])
    before = contents(service, but=["audit_entries"])
    shared = re.compile(r"/api/v1/(patients(/1)?$|surgeons|case-history)")
    tried = [(method, path) for method, path in STAFF_API if not shared.match(path)]
    tried += [("GET", f"/api/v1/exports/{kind}") for kind in Kind if kind != "patients"]
    tried += [("GET", f"/api/v1/fhir/{kind}") for kind in ("Appointment", "Schedule", "Slot")]
    tried += [("GET", f"/api/v1/jobs/{each['id']}") for each in before["jobs"]]
    for method, path in tried:
        for body in (None, {}, *BODIES):
            reply = client.request(method, path, json=body)
            for private in (ZELDA["name"], ZELDA["mrn"], NOTE, "Imaging", "Day unit"):
                assert private not in reply.text, (method, path)
            assert not (reply.is_success and re.search(r"/\d", path)), (method, path)
            if method == "GET":
                break
    assert contents(service, but=["audit_entries"]) == before


def test_a_limited_key_runs_a_call_in_its_own_department(hospital, api_as):
    clinic = hospital.imaging
    clinic.client = api_as("scheduler", department_ids=[clinic.department])
    clinic.open_hours(1, 9, 10)
    referral = clinic.refer("Ada")
    call = clinic.open_call()
    clinic.bid(referral, window(1, 9, 10))
    clinic.close(call)
    assert clinic.time_of(referral) == at(1, 9)
    assert [each["name"] for each in clinic.items("/departments")] == ["Imaging"]


def test_limited_staff_see_all_of_their_own_department(everything, console_as):
    limited = console_as("read-only", department_ids=[1, everything.lab.department])
    free = console_as("theatre")
    pages = [path for method, path in CONSOLE if method == "GET" and limited.get(path).is_success]
    assert len(pages) > 30
    unseen = [
        path
        for path in pages
        if ZELDA["name"] in free.get(path).text and ZELDA["name"] not in limited.get(path).text
    ]
    assert unseen == []


def test_limited_staff_book_but_never_over_a_visit_that_they_cannot_see(clinic, console_as):
    patient = clinic.add_patient("Ada")
    Clinic(clinic.client, "Oncology").booked_patient(patient, 1, 9)
    clinic.open_hours(1, 9, 10)
    console, referral = console_as("scheduler", department_ids=[1]), clinic.refer(patient)
    url = f"/referrals/{referral}/book"
    refused = words(submit(console, url, start=f"{clinic.scanner}/{at(1, 9).isoformat()}"))
    assert ("booked in another department" in refused, "Oncology" in refused) == (True, False)
    submit(console, url, start=f"{clinic.scanner}/{at(1, 9.5).isoformat()}")
    assert clinic.time_of(referral) == at(1, 9.5)


def test_an_admin_sets_the_limits_and_cannot_have_any(hospital, console_as):
    admin, clerk = console_as("admin"), console_as("scheduler")

    def limit(user, role, *department_ids):
        shown = as_drawn(admin.get(f"/staff/{user}"))
        edited = {"role": role, "active": "True", "department_ids": department_ids}
        return words(admin.post(f"/staff/{user}", data=shown | edited))

    limit(2, "scheduler", 2, 3)
    assert "Imaging" not in clerk.get("/").text
    limit(2, "scheduler")
    assert "Imaging" in clerk.get("/").text
    assert "An admin cannot be limited" in limit(1, "admin", 2)


@pytest.mark.parametrize("by", ["page", "program"])
def test_a_link_neither_shows_nor_changes_another_patients_data(service, everything, by):
    clinic = everything.imaging
    own = clinic.booked_patient("Ada", 12, 9)
    clinic.open_call()
    clinic.bid(own, window(1, 10, 11))
    token = clinic.link(own).rpartition("/")[2]
    client = client_for(service, token)
    form = FILLED | {"csrf_token": csrf_token(client.get(f"/p/{token}/contact"))}
    before = ok(clinic.client.get("/api/v1/patients/1/export"))
    for method, path in PATIENT_PAGES if by == "page" else PATIENT_API:
        url = path.replace("/p/1", f"/p/{token}")
        for body in ({"data": form}, {"json": {"option": 1, "request_id": 1}}, {}):
            reply = client.request(method, url, params={"visit": 1}, **body)
            assert not [each for each in (*ZELDA.values(), NOTE) if each in reply.text], path
    after = ok(clinic.client.get("/api/v1/patients/1/export"))
    assert after | {"audit_entries": []} == before | {"audit_entries": []}


@pytest.mark.parametrize(
    ("role", "limits", "may"),
    [("scheduler", [], True), ("scheduler", [1], False), ("theatre", [], False)],
)
def test_importing_is_offered_to_just_those_who_may(clinic, console_as, role, limits, may):
    console = console_as(role, department_ids=limits)
    assert (">Import</a>" in console.get("/waiting-list").text) == may
    assert ('type="file"' in console.get("/imports").text) == may
    assert submit(console, "/imports").status_code == (422 if may else 403)


@pytest.fixture
def same_day(hospital):
    """Ada's visits to Imaging and to a laboratory that asks for her date of birth."""
    imaging, lab = hospital.imaging, hospital.lab
    ada = imaging.add_patient("Ada", born_on="1954-03-27")
    ok(lab.patch(f"/departments/{lab.department}", asks_birth_date=True))
    imaging.open_hours(1, 9, 12)
    lab.open_hours(1, 9, 12)
    referrals = [imaging.refer(ada), lab.refer(ada)]
    hospital.book(referrals)
    return referrals


def test_a_limited_clerks_link_opens_only_their_department_and_the_log_names_them(
    service, hospital, same_day, console_as, visitor
):
    own, other = same_day
    clerk = console_as("scheduler", department_ids=[1])
    link = re.search(r"http\S+/p/[\w-]+", submit(clerk, f"/referrals/{own}/link").text)[0]
    holder = client_for(service, link.rpartition("/")[2])
    assert ok(holder.get("/api/v1/me"))["other_visits"] == []
    assert "Lab" not in words(visitor.get(link))
    assert visitor.get(f"{link}/cancel?visit={other}").status_code == 404
    assert holder.post(f"/api/v1/me/cancel?visit={other}").status_code == 404
    assert holder.patch("/api/v1/me", json={"channel": "none"}).status_code == 409
    ok(holder.post("/api/v1/me/cancel", json={"rest": "cancel"}))
    assert [bool(hospital.lab.time_of(each)) for each in same_day] == [False, True]
    [entry] = (e for e in hospital.lab.items("/audit") if e["action"] == "appointment.cancelled")
    assert (entry["actor_kind"], entry["actor"]) == (
        "link",
        f"referral {own}, made by user scheduler",
    )
    assert [each.get("/messages/1").status_code for each in (clerk, console_as("admin"))] == [
        404,
        200,
    ]


def test_a_link_asks_for_the_date_of_birth_if_any_visit_that_it_opens_does(hospital, same_day):
    assert hospital.imaging.as_patient(same_day[0], "GET").status_code == 401


@pytest.mark.parametrize(
    "change",
    [
        *({"email": "clerk@example.org"}, {"phone": "416 555 0199"}, {"channel": "none"}),
        *({"mrn": "Another"}, {"born_on": "1950-01-01"}),
        {"carer_name": "Me", "carer_email": "clerk@example.org", "carer_gets": "copies"},
    ],
)
def test_limited_staff_redirect_only_patients_that_no_other_department_writes_to(
    hospital, api_as, console_as, change
):
    for clinic, name in ((hospital.imaging, "Ada"), (hospital.lab, "Ben")):
        clinic.refer(name)
    hospital.imaging.refer(2)
    key, clerk = (each("scheduler", department_ids=[1]) for each in (api_as, console_as))
    assert "Another department also writes" in words(edit(clerk, "/patients/2/edit", **change))
    tried = [key.patch(f"/api/v1/patients/{each}", json=change).status_code for each in (2, 1)]
    assert tried == [409, 200]
    assert edit(clerk, "/patients/2/edit", name="Benedict").is_success


def test_revoking_links_ends_those_that_open_it_through_another_visit(hospital, same_day, visitor):
    link = hospital.imaging.link(same_day[0])
    ok(hospital.lab.delete(f"/referrals/{same_day[1]}/links"))
    assert not visitor.get(link).is_success


def test_a_limited_key_records_a_death_for_the_whole_hospital(hospital, same_day, api_as):
    key, taken = api_as("scheduler", department_ids=[1]), hospital.imaging.add_patient("Other")
    clash = {"deceased": True, "mrn": hospital.imaging.get(f"/patients/{taken}")["mrn"]}
    assert key.patch("/api/v1/patients/1", json=clash).status_code == 409
    assert len(hospital.booked()) == len(same_day)
    ok(key.patch("/api/v1/patients/1", json={"deceased": True}))
    assert hospital.booked() == []


def test_limited_staff_cannot_put_a_clinic_out_of_their_own_reach(hospital, api_as):
    add_clinic_day(hospital.imaging, hospital.imaging.add_patient("Ada"))
    key = api_as("scheduler", department_ids=[1])
    setup = {"resources": {"Nurse": 1}, "pathways": {"Check": STEPS}, "timezone": "UTC"}
    made = key.post("/api/v1/clinics", json={"name": "Annex", **setup})
    moved = key.patch("/api/v1/clinics/1", json={"department_id": None})
    assert ["Choose one of your departments" in each.text for each in (made, moved)] == [True] * 2
