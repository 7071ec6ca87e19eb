from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from threading import Barrier

from slotcall.app.main import application
from tests.support.clinic import at, ok, refusal, window
from tests.support.everything import contents

KEY = {"Idempotency-Key": "first try"}
REFERRAL = {"patient_id": 1, "department_id": 1, "priority": 1, "minutes": 30}


def post(client, path, **body):
    return client.post(f"/api/v1{path}", json=body or None, headers=KEY)


def test_every_creating_route_is_done_once_and_answered_alike(service, everything, box):
    clinic = everything.imaging
    box.now += timedelta(minutes=10)  # The time that the call vacated is no longer held.
    for each in (clinic, everything.lab):
        each.open_hours(2, 9, 12)
    other = clinic.add_patient("Ada")
    waiting, zone = clinic.refer(other), {"timezone": "UTC"}
    surgery = {"patient_id": other, "surgeon_id": 1, "procedure": "Knee", "mean_minutes": 50}
    sessions = {"start": at(3, 20).isoformat(), "count": 2, "every_days": 7}
    sessions |= {"override_reason": "Evenings"}
    requests = {
        "/departments": {"name": "New", "slot_minutes": 30, **zone},
        "/resources": {"department_id": 1, "name": "New"},
        "/slots": {"resource_id": 1, **window(4, 9, 10)},
        "/patients": {"mrn": "New", "name": "New"},
        "/referrals": REFERRAL,
        "/referrals/1/links": {},
        "/appointments": {"referral_id": waiting, "resource_id": 1, "start": at(4, 9).isoformat()},
        "/visit-types": {"department_id": 1, "name": "New", "minutes": 30},
        "/series": {"referral_id": clinic.refer(other), "resource_id": 1, **sessions},
        "/calls/1/next": {},
        "/closures": {"department_id": 1, "reason": "New", **window(30, 9, 10)},
        "/calls/3/preview": {},
        "/calls/3/close": {},
        "/calls": {"department_id": 1, "closes_at": at(0, 18).isoformat()},
        "/booking-requests/1/share": {},
        "/booking-requests": {"referral_ids": [2]},
        "/simulations": {"department_ids": [1], "pairs": 0, "triples": 0, "runs": 2},
        "/surgeons": {"name": "New", "specialty": "Eyes"},
        "/theatre-days": {"rooms": ["1"], **zone, **window(5, 8, 16)},
        "/theatre-days/1/rooms": {"name": "New"},
        "/theatre-days/1/sessions": {"surgeon_id": 1, "room_id": 1, **window(0, 13, 16)},
        "/theatre-days/1/surgeries": surgery,
        "/theatre-days/1/plan": {"time_limit": 0.1},
        "/theatre-days/1/advice": {},
        "/clinics": {"name": "New", **zone},
        "/clinic-days": {"clinic_id": 1, **window(5, 8, 12)},
        "/clinic-days/1/visits": {"patient_id": other, "pathway": "Check"},
        "/clinic-days/1/searches": {"time_limit": 0.1},
        "/clinic-searches/2/template": {"schedule": 1},
        "/webhooks": {"url": "https://example.org/hook"},
        "/imports/patients": {},
    }
    for path, body in requests.items():
        client, once = clinic.client, {"Idempotency-Key": path}
        first = client.post(f"/api/v1{path}", json=body or None, headers=once)
        stored = contents(service)
        again = client.post(f"/api/v1{path}", json=body or None, headers=once)
        assert (again.status_code, ok(again)) == (first.status_code, ok(first)), path
        assert contents(service) == stored, path
    declared = [
        path
        for path, operations in application().openapi()["paths"].items()
        if "Idempotency-Key" in str(operations.get("post", {}).get("parameters"))
    ]
    assert len(declared) == len(requests)


def test_repeats_that_arrive_together_make_one(clinic):
    clinic.add_patient("Ada")
    together = Barrier(4)

    def refer(_):
        together.wait()
        return ok(post(clinic.client, "/referrals", **REFERRAL))["id"]

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(refer, range(4))) == {1}
    assert len(clinic.items("/referrals")) == 1


def test_a_key_belongs_to_one_request_one_caller_and_one_day(clinic, api_as, box):
    assert refusal(post(clinic.client, "/referrals", **REFERRAL)) == (404, "not_found")
    clinic.add_patient("Ada")
    assert ok(post(clinic.client, "/referrals", **REFERRAL))["id"] == 1
    changed = post(clinic.client, "/referrals", **REFERRAL | {"priority": 2})
    assert refusal(changed) == (422, "idempotency_key_reused")
    assert ok(post(api_as("scheduler"), "/referrals", **REFERRAL))["id"] == 2
    box.now += timedelta(days=1)
    assert ok(post(clinic.client, "/referrals", **REFERRAL))["id"] == 3


def test_a_secret_in_a_reply_is_not_readable_in_the_database(service, clinic):
    link = ok(post(clinic.client, f"/referrals/{clinic.refer('Ada')}/links"))["url"]
    assert link.rpartition("/")[2] not in str(contents(service))
