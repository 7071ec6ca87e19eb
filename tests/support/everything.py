"""A small hospital that has used every feature, so that every table has a row with id 1."""

from sqlalchemy import select

from slotcall.features.exchange import untyped_orders
from slotcall.features.exchange.hl7 import sending
from slotcall.features.sending import replies
from slotcall.features.sending.models import TextReply
from slotcall.features.theatre import walls
from slotcall.features.theatre.schemas import WallScreenIn
from slotcall.migrations import tables
from tests.support.clinic import ZONE, ok, window
from tests.support.hl7 import order, send
from tests.support.hospital import Hospital, group, set_groups
from tests.support.mllp import Master
from tests.support.servers import free_port
from tests.support.sheets import imported
from tests.support.theatre import Theatre

# Only Zelda's record has these.
ZELDA = {
    "name": "Zelda Quillfeather",
    "mrn": "ZQ-90417",
    "email": "zelda@example.org",
    "phone": "416 555 0177",
    "born_on": "1954-03-27",
    "address": "4 Inkwell Row",
    "carer_name": "Yorick Penhale",
    "carer_email": "yorick@example.org",
}
NOTE, HOLD = "Suspected fracture", "Pacemaker to be checked"
STEPS = [{"resource": "Nurse", "mean_minutes": 30, "sd_minutes": 10}]


def add_clinic_day(clinic, patient):
    setup = {"resources": {"Nurse": 1}, "pathways": {"Check": STEPS}, "timezone": ZONE.key}
    own = clinic.add("/clinics", name="Day unit", department_id=clinic.department, **setup)
    day = clinic.add("/clinic-days", clinic_id=own, **window(3, 8, 12))
    clinic.add(f"/clinic-days/{day}/visits", patient_id=patient, pathway="Check")
    return day


def add_weekly_template(clinic):
    room = clinic.add_resource("Clinic room")
    sundays = [{"weekday": 6, "start": "09:00", "end": "10:00"}]
    ok(clinic.put(f"/resources/{room}/hours", periods=sundays, weeks_ahead=1))
    clinic.open_hours(33, 8, 9, room)
    setup = {"resources": {"Nurse": 1}, "pathways": {"Knee": STEPS}, "timezone": ZONE.key}
    setup |= {"department_id": clinic.department, "resource_ids": [room]}
    own = clinic.add("/clinics", name="Knees", **setup)
    day = clinic.add("/clinic-days", clinic_id=own, **window(33, 8, 9))
    job = clinic.add(f"/clinic-days/{day}/searches", time_limit=0.1, spare={"Knee": 1})
    search = clinic.finished(job)["result"]["search_id"]
    clinic.add(f"/clinic-searches/{search}/template", schedule=1)


def use_everything(clinic):
    """`clinic` becomes Zelda's department. Two more are added."""
    ok(clinic.post("/webhooks", url=f"http://127.0.0.1:{free_port()}/hook"))
    ok(clinic.patch(f"/departments/{clinic.department}", keeps_worklist=True))
    zelda = clinic.add("/patients", **ZELDA)
    clinic.open_hours(9, 9, 10)
    booked = clinic.refer(zelda, note=NOTE)
    clinic.book(booked, 9, 9)

    clinic.set_rules(least_gain_hours=1)
    clinic.open_hours(1, 9, 10)
    clinic.set_hours([{"weekday": 1, "start": "09:00", "end": "12:00"}], weeks_ahead=1)
    call = clinic.open_call()
    clinic.bid(booked, window(1, 9, 10))
    clinic.finished(clinic.add(f"/calls/{call}/preview"))
    clinic.close(call)
    clinic.add("/closures", department_id=clinic.department, reason="Repair", **window(20, 0, 24))

    hospital = Hospital(clinic)
    hospital.lab.open_hours(1, 9, 12)
    set_groups(hospital.lab, group("All", 0, 10))
    hospital.ask([clinic.refer(zelda), hospital.lab.refer(zelda)])
    clinic.state(keeping := clinic.refer(zelda, minutes=60))
    call = clinic.open_call()
    clinic.bid(keeping, window(9, 9, 10), keep=True)
    ok(clinic.post(f"/calls/{call}/cancel"))
    knee = clinic.add_type("Knee", code="MRKNEE", instructions="Wear loose clothes.")
    clinic.refer(zelda, visit_type_id=knee, on_hold=True, hold_reason=HOLD)
    series = clinic.refer(zelda, visit_type_id=knee)
    ok(clinic.try_series(series, 2, 18, count=2, every_days=1, override_reason="Evenings"))
    duplicate = clinic.add("/patients", mrn="ZQ-1", name="Zelda Quill")
    ok(clinic.post(f"/patients/{duplicate}/merge", into_id=zelda))

    theatre = Theatre(clinic, department_id=clinic.department)
    people = {"patient_id": zelda, "surgeon_id": theatre.surgeon("Okoro")}
    clinic.add(f"{theatre.path}/surgeries", procedure="Hip", mean_minutes=60, **people)
    theatre.give_session("Okoro", theatre.ash, 8, 12)
    theatre.publish()

    day = add_clinic_day(clinic, zelda)
    search = clinic.finished(clinic.add(f"/clinic-days/{day}/searches", time_limit=0.1))["result"]
    ok(clinic.post(f"/clinic-searches/{search['search_id']}/adopt", schedule=1))
    add_weekly_template(clinic)

    imported(clinic, "patients", [["mrn", "name"], [ZELDA["mrn"], "Zelda Quill"]], preview=True)
    numbered = [["Folder", "NHS number"], [ZELDA["mrn"], "999 000 0018"]]
    imported(clinic, "patients", numbered, column="mrn=Folder")
    imported(clinic, "slots", [["Resource", "Start", "End"], ["Nowhere", "soon", "later"]])
    diary = [
        ["MRN", "Resource", "Start", "Status"],
        ["7", "MRI 1", "2053-05-02 09:00", "Cancelled"],
    ]
    imported(clinic, "appointments", diary, department_id=clinic.department, keep_in_step=True)
    imported(clinic, "case-history", [["specialty", "procedure", "minutes"], ["Bones", "Hip", 70]])
    unplaced = f"MSH|^~\\&|RIS||||||SIU^S12|1\rPID|1||{ZELDA['mrn']}||Quillfeather^Zelda"
    assert clinic.client.post("/api/v1/hl7", content=unplaced).is_success
    ok(clinic.put("/retention", message_days=3650, job_days=None))
    once = {"Idempotency-Key": "1"}
    ok(clinic.client.post(f"/api/v1/referrals/{booked}/links", headers=once))
    return hospital


def use_everything_and_texts(clinic, service):
    hospital = use_everything(clinic)
    with service.writing() as tx:
        replies.receive(tx, "4165550177", "It is Zelda here", sid="SM1", opt_out_type=None)
        tx.get(TextReply, 1).department_id = clinic.department
        replies.receive(tx, "4165550100", "STOP", sid="SM2", opt_out_type=None)
        walls.add(tx, 1, WallScreenIn(name="Corridor"))
    _use_the_link(clinic, service)
    return hospital


def _use_the_link(clinic, service):
    """The master refuses a booking of Zelda's, and she has an order with an unknown code."""
    settings, path = service.settings, f"/departments/{clinic.department}"
    with Master() as master:
        service.settings = settings.model_copy(update={"mllp_send": master.address})
        ok(clinic.patch(path, writes_back=True))
        clinic.open_hours(40, 9, 10)
        clinic.book(clinic.refer(1), 40, 9)
        master.answers = ["AE"]
        sending.send_due(service)
        ok(clinic.patch(path, writes_back=False))
    service.settings = settings
    send(clinic, order(code="ZQ1^Bone scan", who=f"PID|1||{ZELDA['mrn']}||Quillfeather^Zelda"))
    with service.writing() as tx:
        untyped_orders.map_code(tx, "FBC", None)


def contents(service, but=()):
    """Every row of every table."""
    with service.reading() as tx:
        return {
            name: [row._asdict() for row in tx.db.execute(select(table).order_by(table.c.id))]
            for name, table in tables.metadata.tables.items()
            if name not in but
        }
