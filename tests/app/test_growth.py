"""No console page asks the database once for each of its rows."""

from tests.support.clinic import Clinic, window
from tests.support.routes import CONSOLE
from tests.support.sheets import imported
from tests.support.statements import statements
from tests.support.theatre import Theatre


def add_rows(clinic, numbers):
    for n in numbers:
        other = Clinic(clinic.client, f"Department {n}")
        other.open_hours(1, 9, 10), other.refer(f"Waits{n}"), other.open_call()
        resource = clinic.add_resource(f"Room {n}")
        clinic.open_hours(2, 9, 10, resource)
        patient = clinic.add_patient(f"P{n}")
        clinic.book(clinic.refer(patient), 2, 9, resource)
        clinic.refer(patient), other.refer(1)
        clinic.add("/closures", department_id=1, reason="Repair", **window(30 + n, 0, 24))
        surgeon = clinic.add("/surgeons", name=f"Dr {n}", specialty="Eyes")
        work = {"procedure": f"Procedure {n}", "mean_minutes": 30}
        clinic.add("/theatre-days/1/surgeries", patient_id=patient, surgeon_id=surgeon, **work)
        clinic.add("/theatre-days/1/rooms", name=f"Room {n}")
        Theatre(clinic, name=f"Suite {n}")
        clinic.add("/clinic-days/1/visits", patient_id=patient, pathway="Check")
        clinic.add("/clinic-days", clinic_id=1, **window(3 + n, 8, 12))
        clinic.add("/clinics", name=f"Clinic {n}", timezone="UTC")
        clinic.client.post("/api/v1/hl7", content=f"Not HL7 {n}")
        imported(clinic, "patients", [["mrn", "name"], [n, "New"]])
    call = clinic.open_call()
    for referral in clinic.invited(call):
        clinic.try_bidding(referral, window(1, 9, 12), window(2, 9, 10))
    clinic.close(call)
    return call


def query_counts(console, call):
    counts = {}
    for path in (path for method, path in CONSOLE if method == "GET"):
        with statements() as sent:
            console.get(path.replace("/calls/1", f"/calls/{call}"))
        counts[path] = len(sent)
    return counts


def test_more_rows_take_no_more_queries(everything, console_as):
    console, clinic = console_as("admin"), everything.imaging
    few = query_counts(console, add_rows(clinic, range(1, 3)))
    many = query_counts(console, add_rows(clinic, range(3, 9)))
    # A page may skip a query or two while it has nothing to show for them.
    assert {path: (few[path], many[path]) for path in few if many[path] > few[path] + 2} == {}
