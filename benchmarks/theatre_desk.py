"""The time to a decision over HTTP, through a Celery worker that is also running a batch job."""

import time
from datetime import UTC, datetime, timedelta

from benchmarks.running import poster, production, timings
from benchmarks.tables import heading
from benchmarks.theatre_speed import day_of

CLASSES = {2.5: "senior", 1.5: "middle", 0.5: "junior"}
REQUESTS = 100

if __name__ == "__main__":
    with production() as (installation, _):
        installation.start()
        post = poster(installation)
        listed, start = day_of(12, 38), datetime.now(UTC) - timedelta(minutes=70)
        session = {"start": start.isoformat(), "end": (start + timedelta(hours=8)).isoformat()}
        day = post(
            "/theatre-days", timezone="UTC", rooms=listed.room_names, turnover_minutes=0, **session
        )
        path = f"/theatre-days/{day['id']}"
        for each in listed.surgeries:
            rank = CLASSES[each.waiting_cost]
            post(
                f"{path}/surgeries",
                patient_id=post("/patients", mrn=each.id, name="Patient")["id"],
                surgeon_id=post("/surgeons", name=each.id, specialty="Any", surgeon_class=rank)[
                    "id"
                ],
                procedure="Any",
                mean_minutes=each.mean_minutes,
                sd_minutes=each.sd_minutes,
            )
        first = [each["surgery_id"] for each in post(f"{path}/plan")["result"]["surgeries"]]
        post(f"{path}/publish")
        for room, surgery in zip(day["rooms"], first, strict=False):
            post(f"/surgeries/{surgery}/send", room_id=room["id"])
            post(f"/surgeries/{surgery}/start", at=session["start"])
        post(f"/surgeries/{first[0]}/end")

        def decisions() -> list[float]:
            seconds = []
            for _ in range(REQUESTS):
                began = time.perf_counter()
                assert post(f"{path}/advice")["result"]["rooms"][0]["candidates"]
                seconds.append(time.perf_counter() - began)
            return seconds

        heading(
            "A decision and a forecast: 12 rooms, 38 surgeries",
            "worker",
            "median ms",
            "95th percentile ms",
        )
        timings("otherwise idle", decisions())
        department = post("/departments", name="Imaging", timezone="UTC", slot_minutes=10)["id"]
        scanner = post("/resources", department_id=department, name="MRI")["id"]
        tomorrow = {
            name: (start + timedelta(hours=hours)).isoformat()
            for name, hours in (("start", 24), ("end", 32))
        }
        post("/slots", resource_id=scanner, **tomorrow)
        post("/simulations", department_ids=[department], runs=2)
        batch = installation.client.post(
            "/api/v1/simulations", json={"department_ids": [department], "runs": 1000}
        )
        timings("running a booking simulation", decisions())
        assert installation.client.get(batch.headers["Location"]).json()["status"] == "running"
