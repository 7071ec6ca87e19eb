"""The shared cast: an imaging department, driven through the API as a client would."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from slotcall.features.operations import invariants

ZONE = ZoneInfo("America/Toronto")
# A Monday, far enough ahead for the tests that run on the real clock.
MONDAY = datetime(2053, 3, 3, tzinfo=ZONE)
TODAY = (datetime.now(ZONE).date() - MONDAY.date()).days


def at(day, hour):
    """A local time, `day` days after MONDAY."""
    return (MONDAY + timedelta(days=day, hours=hour)).astimezone(UTC)


def date_of(day):
    return str(at(day, 12).date())


def window(day, first, last):
    return {"start": at(day, first).isoformat(), "end": at(day, last).isoformat()}


def start_of(item):
    return datetime.fromisoformat(item["start"])


def span_of(item):
    return start_of(item), datetime.fromisoformat(item["end"])


def ok(reply):
    assert reply.is_success, f"{reply.status_code} {reply.text}"
    return reply.json() if reply.content else None


def refusal(reply):
    assert reply.headers["content-type"] == "application/problem+json", reply.text
    return reply.status_code, reply.json()["code"]


def broken_rules(service):
    """What `slotcall check` finds wrong, apart from work that a test has left undone."""
    with service.reading() as tx:
        return [rule for rule, ids in invariants.check(tx) if ids and "message is not" not in rule]


class Clinic:
    def __init__(self, client, name="Imaging"):
        self.client = client
        department = {"name": name, "timezone": ZONE.key, "slot_minutes": 30}
        self.department = self.add("/departments", **department)
        self.scanner = self.add_resource("MRI 1")

    def post(self, path, **body):
        return self.client.post(f"/api/v1{path}", json=body or None)

    def patch(self, path, **body):
        return self.client.patch(f"/api/v1{path}", json=body)

    def put(self, path, **body):
        return self.client.put(f"/api/v1{path}", json=body)

    def delete(self, path, **query):
        return self.client.delete(f"/api/v1{path}", params=query)

    def get(self, path, **query):
        return ok(self.client.get(f"/api/v1{path}", params=query))

    def items(self, path, **query):
        return self.get(path, limit=1000, **query)["items"]

    def add(self, path, **body):
        return ok(self.post(path, **body))["id"]

    def add_resource(self, name):
        return self.add("/resources", department_id=self.department, name=name)

    def open_hours(self, day, first, last, resource=None):
        ok(self.post("/slots", resource_id=resource or self.scanner, **window(day, first, last)))

    def set_hours(self, periods, **more):
        return ok(self.put(f"/resources/{self.scanner}/hours", periods=periods, **more))

    def add_type(self, name, minutes=30, **more):
        details = {"name": name, "minutes": minutes, **more}
        return self.add("/visit-types", department_id=self.department, **details)

    def change(self, referral, **changes):
        return ok(self.patch(f"/referrals/{referral}", **changes))

    def conflicts(self):
        listed = self.items("/appointments", in_conflict=True)
        return {each["referral_id"]: each["conflicts"] for each in listed}

    def add_patient(self, name, **more):
        usual = {"mrn": f"MRN-{name}", "name": name, "email": f"{name.lower()}@example.org"}
        return self.add("/patients", **usual | more)

    def refer(self, patient, priority=1, minutes=30, **more):
        """`patient` is an id, or the name of a new one."""
        patient = self.add_patient(patient) if isinstance(patient, str) else patient
        details = {"priority": priority, "minutes": minutes, **more}
        return self.add("/referrals", patient_id=patient, department_id=self.department, **details)

    def try_booking(self, referral, day, hour, resource=None, **more):
        place = {"resource_id": resource or self.scanner, "start": at(day, hour).isoformat()}
        return self.post("/appointments", referral_id=referral, **place, **more)

    def book(self, referral, day, hour, resource=None, **more):
        return ok(self.try_booking(referral, day, hour, resource, **more))["id"]

    def try_moving(self, appointment, day, hour, resource=None, **more):
        place = {"resource_id": resource or self.scanner, "start": at(day, hour).isoformat()}
        return self.post(f"/appointments/{appointment}/move", **place, **more)

    def try_series(self, referral, day, hour, count=3, **more):
        place = {"resource_id": self.scanner, "start": at(day, hour).isoformat()}
        return self.post(
            "/series", referral_id=referral, count=count, **{"every_days": 7} | place | more
        )

    def booked_patient(self, name, day, hour, priority=1, minutes=30):
        """Refer a patient, and book them into slots opened for the purpose."""
        self.open_hours(day, hour, hour + minutes / 60)
        referral = self.refer(name, priority, minutes)
        self.book(referral, day, hour)
        return referral

    def appointment_of(self, referral):
        return next(iter(self.items("/appointments", referral_id=referral, status="booked")), None)

    def time_of(self, referral):
        appointment = self.appointment_of(referral)
        return appointment and start_of(appointment)

    def blocks(self):
        return [span_of(block) for block in self.items("/blocks", department_id=self.department)]

    def try_opening_call(self, **changes):
        usual = {
            "closes_at": at(0, 18).isoformat(),
            "offer_from": at(0, 0).isoformat(),
            "offer_until": at(14, 0).isoformat(),
        }
        return self.post("/calls", department_id=self.department, **(usual | changes))

    def open_call(self, **changes):
        return ok(self.try_opening_call(**changes))["id"]

    def link(self, referral):
        return ok(self.post(f"/referrals/{referral}/links"))["url"]

    def as_patient(self, referral, method, path="", **body):
        token = self.link(referral).rpartition("/")[2]
        headers = {"Authorization": f"Bearer {token}"}
        return self.client.request(method, f"/api/v1/me{path}", json=body or None, headers=headers)

    def me(self, referral):
        return ok(self.as_patient(referral, "GET"))

    def try_bidding(self, referral, *choices, **more):
        return self.as_patient(referral, "PUT", "/bid", choices=choices, **more)

    def bid(self, referral, *choices, **more):
        return ok(self.try_bidding(referral, *choices, **more))

    def finished(self, job):
        return ok(self.client.get(f"/api/v1/jobs/{job}", headers={"Prefer": "wait=40"}))

    def close(self, call):
        job = self.finished(self.add(f"/calls/{call}/close"))
        assert job["status"] == "succeeded", job
        return job

    def set_rules(self, **rules):
        return ok(self.patch(f"/departments/{self.department}/call-rules", **rules))

    def cancel(self, referral, **details):
        return ok(
            self.post(f"/appointments/{self.appointment_of(referral)['id']}/cancel", **details)
        )

    def try_stating(self, referral, **changes):
        """Standing availability: by default, any weekday morning for eight weeks."""
        usual = {
            "weekdays": [0, 1, 2, 3, 4],
            "times_of_day": ["morning"],
            "first_day": str(MONDAY.date()),
            "last_day": str(at(56, 12).date()),
            "notice_hours": 0,
        }
        return self.client.put(f"/api/v1/referrals/{referral}/availability", json=usual | changes)

    def state(self, referral, **changes):
        return ok(self.try_stating(referral, **changes))

    def invited(self, call):
        return {each["referral_id"] for each in self.items(f"/calls/{call}/invitations")}

    def verdicts(self, call):
        return {
            each["referral_id"]: each["verdict"] for each in self.items(f"/calls/{call}/outcomes")
        }

    def messages_to(self, referral):
        return self.items("/messages", referral_id=referral)

    def written(self, kind, referral=None):
        """When messages of this kind were written, and for which referral."""
        found = self.messages_to(referral) if referral else self.items("/messages")
        return [
            (datetime.fromisoformat(each["created_at"]), each["referral_id"])
            for each in found
            if each["kind"] == kind
        ]

    def asked(self):
        return [referral for _, referral in self.written("invitation")]
