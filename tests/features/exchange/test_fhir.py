"""`fhirclient` checks every reply against the R4 models."""

import pytest
import requests
from fhirclient.client import FHIRClient
from fhirclient.models.appointment import Appointment
from fhirclient.models.bundle import Bundle
from fhirclient.models.operationoutcome import OperationOutcome
from fhirclient.models.patient import Patient
from fhirclient.models.schedule import Schedule
from fhirclient.models.slot import Slot

from tests.support.clinic import Clinic, at, ok, window

PATIENT = {
    "resourceType": "Patient",
    "id": "p",
    "identifier": [{"value": "00417"}],
    "name": [{"given": ["Ada"], "family": "Byron"}],
}
SCHEDULE = {"resourceType": "Schedule", "id": "s", "actor": [{"display": "MRI 1"}]}
SLOT = {"resourceType": "Slot", "id": "t", "schedule": {"reference": "Schedule/s"}}
APPOINTMENT = {
    "resourceType": "Appointment",
    "id": "a",
    "status": "booked",
    "slot": [{"reference": "Slot/t"}],
    "participant": [{"actor": {"reference": "Patient/p"}, "status": "accepted"}],
    **window(1, 9, 9.5),
}
WHOLE = [APPOINTMENT, SLOT | {"status": "free", **window(1, 9, 10)}, SCHEDULE, PATIENT]


def post(clinic, resources, kind="transaction"):
    entries = [{"resource": each} for each in resources]
    return clinic.post("/fhir", resourceType="Bundle", type=kind, entry=entries)


@pytest.mark.parametrize("installation", ["embedded"], indirect=True)
def test_a_real_client_reads_searches_and_pages(installation):
    clinic = Clinic(installation.client)
    clinic.open_hours(1, 9, 12)
    clinic.book(clinic.refer("Ada"), 1, 9)
    clinic.booked_patient("Ben", 2, 9)
    server = FHIRClient({"app_id": "tests", "api_base": f"{installation.url}/api/v1/fhir"}).server
    server.session.trust_env = False
    server.session.headers["Authorization"] = installation.client.headers["Authorization"]

    served = [each.type for each in server.capabilityStatement.rest[0].resource]
    assert sorted(served) == ["Appointment", "Patient", "Schedule", "ServiceRequest", "Slot"]
    [ada] = Patient.where({"identifier": "mrn-ada"}).perform_resources_iter(server)
    assert Patient.read(ada.id, server).name[0].text == "Ada"
    [visit] = Appointment.where({"patient": f"Patient/{ada.id}"}).perform_resources_iter(server)
    assert (visit.status, visit.start.datetime) == ("booked", at(1, 9))
    asked = {"status": "free", "start": "ge2053-03-04", "_count": "2"}
    pages = list(Slot.where(asked).perform_iter(server))
    assert [(len(page.entry), page.total) for page in pages] == [(2, 5), (2, 5), (1, 5)]
    assert pages[0].entry[0].resource.schedule.resolved(Schedule).actor[0].display == "MRI 1"
    with pytest.raises(requests.HTTPError) as refused:
        list(Slot.where({"colour": "red"}).perform_iter(server))
    assert OperationOutcome(refused.value.response.json()).issue[0].code == "invalid"


@pytest.mark.parametrize(
    ("query", "total"),
    [
        ("start=2053-03", 4),
        ("start=2053-03-05", 2),
        ("start=gt2053-03-04&start=lt2053-03-05T09:30:00-05:00", 1),
        ("status=busy,free&schedule=Schedule/1", 4),
        ("status=busy", 0),
    ],
)
def test_a_search_narrows_as_fhir_says(clinic, query, total):
    for day in (1, 2):
        clinic.open_hours(day, 9, 10)
    assert Bundle(ok(clinic.client.get(f"/api/v1/fhir/Slot?{query}"))).total == total


@pytest.mark.parametrize(
    ("path", "status"), [("Patient/9", 404), ("Device", 404), ("Slot?start=soon", 400)]
)
def test_errors_are_operation_outcomes(clinic, visitor, path, status):
    for client, expected in ((clinic.client, status), (visitor, 401)):
        reply = client.get(f"/api/v1/fhir/{path}")
        assert (reply.status_code, reply.headers["content-type"]) == (
            expected,
            "application/fhir+json",
        )
        assert OperationOutcome(reply.json()).issue[0].severity == "error"


def test_a_bundle_imports_in_any_order_and_only_once(clinic):
    for _ in range(2):
        assert len(Bundle(ok(post(clinic, WHOLE))).entry) == 4
        assert (clinic.time_of(1), clinic.blocks()) == (at(1, 9), [(at(1, 9.5), at(1, 10))])
    ok(post(clinic, [APPOINTMENT | {"status": "cancelled"}, PATIENT]))
    assert (clinic.blocks(), clinic.items("/messages")) == ([(at(1, 9), at(1, 10))], [])


def test_a_transaction_is_all_or_nothing_and_a_batch_is_not(clinic):
    refused = post(clinic, [PATIENT, APPOINTMENT])
    assert "Entry 2 (Appointment)" in OperationOutcome(refused.json()).issue[0].diagnostics
    assert clinic.items("/patients") == []
    replies = Bundle(ok(post(clinic, [PATIENT, APPOINTMENT], "batch"))).entry
    assert [each.response.status[:3] for each in replies] == ["200", "422"]
    assert len(clinic.items("/patients")) == 1


def test_a_search_can_be_spared_the_count(clinic):
    clinic.open_hours(1, 9, 10)
    found = clinic.get("/fhir/Slot", _total="none")
    assert ("total" in found, len(found["entry"])) == (False, 2)
