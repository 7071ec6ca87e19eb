"""A theatre day of two rooms, driven through the API."""

from tests.support.clinic import ZONE, ok, window


class Theatre:
    def __init__(self, clinic, session=None, *, day=0, surgeons=None, **settings):
        self.clinic, self.post, self.get = clinic, clinic.post, clinic.get
        usual = {"timezone": ZONE.key, "rooms": ["Ash", "Elm"], **(session or window(day, 8, 16))}
        self.day_number, day = day, ok(clinic.post("/theatre-days", **usual | settings))
        self.path, self.id = f"/theatre-days/{day['id']}", day["id"]
        self.ash, self.elm, *_ = (room["id"] for room in day["rooms"])
        self.surgeons = {} if surgeons is None else surgeons

    def surgeon(self, name, rank="middle"):
        if name not in self.surgeons:
            details = {"specialty": "General", "email": f"{name.lower()}@example.org"}
            self.surgeons[name] = self.clinic.add(
                "/surgeons", name=name, surgeon_class=rank, **details
            )
        return self.surgeons[name]

    def try_listing(self, procedure, surgeon=None, minutes=60, rank="middle", **more):
        """By default, a surgery has a surgeon of its own."""
        patient = self.clinic.add_patient(f"P{len(self.clinic.items('/patients'))}")
        people = {
            "patient_id": patient,
            "surgeon_id": self.surgeon(surgeon or f"Dr{procedure}", rank),
        }
        return self.post(
            f"{self.path}/surgeries", procedure=procedure, mean_minutes=minutes, **people | more
        )

    def list(self, *details, **more):
        return ok(self.try_listing(*details, **more))["id"]

    def try_giving_session(self, surgeon, room, start, end):
        hours = window(self.day_number, start, end)
        return self.post(
            f"{self.path}/sessions", surgeon_id=self.surgeon(surgeon), room_id=room, **hours
        )

    def give_session(self, *details):
        return ok(self.try_giving_session(*details))["id"]

    def plan(self, **options):
        job = self.clinic.finished(self.clinic.add(f"{self.path}/plan", **options))
        assert job["status"] == "succeeded", job
        return job["result"]

    def publish(self):
        self.plan()
        return ok(self.post(f"{self.path}/publish"))

    def tap(self, surgery, step, **body):
        return self.post(f"/surgeries/{surgery}/{step}", **body)

    def begin(self, surgery, room):
        ok(self.tap(surgery, "send", room_id=room))
        ok(self.tap(surgery, "start"))

    def advice(self):
        return self.get(f"{self.path}/advice")

    def advice_for(self, room):
        return next(each for each in self.advice()["rooms"] if each["room_id"] == room)

    def candidates(self, room):
        return [each["surgery_id"] for each in self.advice_for(room)["candidates"]]

    def surgery(self, number):
        return next(each for each in self.get(self.path)["surgeries"] if each["id"] == number)
