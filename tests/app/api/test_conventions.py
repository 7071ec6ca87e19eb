import re

import pytest

from tests.support.clinic import refusal, window


def walk(clinic, path, **query):
    part = clinic.get(path, limit=2, **query)
    yield part["items"]
    while part["next"]:
        part = clinic.get(path, limit=2, cursor=part["next"], **query)
        yield part["items"]


def test_cursors_walk_a_list_without_gaps_or_repeats(clinic):
    second = clinic.add_resource("MRI 2")
    for day, resource in [(3, None), (1, second), (2, second), (1, None), (2, None)]:
        clinic.open_hours(day, 9, 9.5, resource)
    for path in ("/slots", "/blocks"):
        parts = list(walk(clinic, path, department_id=clinic.department))
        assert list(map(len, parts)) == [2, 2, 1]
        assert [i for part in parts for i in part] == clinic.items(
            path, department_id=clinic.department
        )


def test_a_list_has_100_items_by_default(clinic):
    clinic.open_hours(1, 0, 51)
    assert len(clinic.get("/slots")["items"]) == 100


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        ("2053-03-04T09:00:00", "no UTC offset"),
        ("2053-03-04", "no UTC offset"),
        ("tomorrow", "ISO 8601"),
        (2624000000, "ISO 8601"),
        ("9999-12-31T23:00:00-05:00", "year"),
    ],
)
def test_an_unclear_time_is_refused_with_its_field_and_cause(clinic, start, cause):
    reply = clinic.post("/slots", resource_id=clinic.scanner, **window(1, 9, 10) | {"start": start})
    [error] = reply.json()["errors"]
    assert (refusal(reply), error["field"]) == ((422, "invalid_input"), "start")
    assert cause in error["message"]


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("/nowhere", 404),
        ("/patients/7", 404),
        (f"/patients/{2**63}", 422),
        ("/patients?cursor=x", 422),
        ("/patients?cursor=1-2", 422),
        ("/patients?limit=0", 422),
        ("/patients?search=%00", 422),
        ("/referrals?patient=2", 422),
        ("/blocks", 422),
        ("/me/bid", 405),
    ],
)
def test_every_error_is_a_problem_document(clinic, path, status):
    assert refusal(clinic.client.get(f"/api/v1{path}"))[0] == status


@pytest.mark.parametrize(
    ("content", "kind", "cause"),
    [
        ('{"mrn": ', "application/json", "not valid JSON"),
        ('{"mrn": "1", "name": "A"}', "application/x-www-form-urlencoded", "Content-Type"),
        ('{"mrn": "1", "name": "A", "emial": "a"}', "application/json", "emial: There is no such"),
        ('{"mrn": "1", "name": "\\ud800"}', "application/json", "name"),
        ('{"mrn": "1", "name": "A", "\\ud800": 1}', "application/json", "unicode"),
        ("[]", "application/json", "body"),
    ],
)
def test_a_malformed_body_is_explained(clinic, content, kind, cause):
    reply = clinic.client.post("/api/v1/patients", content=content, headers={"Content-Type": kind})
    assert refusal(reply)[0] == 422
    assert cause in reply.json()["detail"]


def test_the_api_reference_needs_no_other_host(visitor):
    assets = re.findall(r'(?:src|href)="(.+?)"', visitor.get("/docs").text)
    assert len(assets) >= 2
    assert all(url.startswith("/") and visitor.get(url).is_success for url in assets)
    assert "/api/v1/me/bid" in visitor.get("/openapi.json").json()["paths"]


def test_replies_are_in_utc_whatever_offset_was_sent(clinic):
    span = {"start": "2053-03-04T09:00-05:00", "end": "2053-03-04T09:30-05:00"}
    [slot] = clinic.post("/slots", resource_id=clinic.scanner, **span).json()["items"]
    assert slot["start"] == "2053-03-04T14:00:00Z"
