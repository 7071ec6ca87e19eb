from tests.support.clinic import at, window
from tests.support.pages import words


def test_the_report_counts_what_happened_in_its_period(clinic, box, console_as):
    leaving = clinic.booked_patient("Leaving", 1, 9, minutes=60)
    ada = clinic.booked_patient("Ada", 3, 9, priority=2)
    ben, cy = clinic.refer("Ben", referred_on="2053-02-21"), clinic.refer("Cy")
    clinic.refer("Silent", referred_on="2053-01-02")
    clinic.cancel(leaving, withdraw_referral=True)
    clinic.state(ben, weekdays=[3])
    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 9.5))
    clinic.post(f"/referrals/{cy}/decline")
    clinic.close(call)
    box.now = at(1, 8)
    clinic.cancel(ada, withdraw_referral=True)

    def report(first_day, last_day):
        days = {"first_day": first_day, "last_day": last_day}
        found = clinic.get("/reports/calls", department_id=clinic.department, **days)
        found["freed"] = {
            each["cause"]: (each["slots"], each["refilled"]) for each in found["freed"]
        }
        return found

    monday = report("2053-03-03", "2053-03-03")
    assert monday["freed"] == {
        "cancelled": (2, 1),
        "moved": (0, 0),
        "round": (1, 1),
        "released": (3, 3),
    }
    assert monday["answers"] == {"none": 1, "bid": 1, "declined": 1, "withdrawn": 0}
    assert (monday["booked"], monday["moved"], monday["by_standing_availability"]) == (1, 1, 1)
    assert (monday["days_gained"], monday["invitations_per_filled_slot"]) == (2, 1.5)

    later = report("2053-03-04", "2053-03-09")
    assert (later["freed"]["cancelled"], later["calls"]) == ((1, 0), 0)
    assert later["invitations_per_filled_slot"] is None
    assert later["waits"] == [
        {
            "priority": 1,
            "appointments": 1,
            "median_days": 13,
            "ninth_decile_days": 13,
            "waiting_now": 2,
            "longest_waiting_days": 61,
        }
    ]
    assert "Invitations per filled slot 1.5" in words(console_as("read-only").get("/reports"))


def test_a_period_that_runs_backwards_is_refused(clinic, console_as):
    reply = console_as("read-only").get("/reports?first_day=2053-03-04&last_day=2053-03-03")
    assert (reply.status_code, "before the first" in reply.text) == (422, True)


def test_an_offer_to_everyone_counts_against_those_helped_only_once_it_has_ended(clinic):
    ada, _silent = clinic.refer("Ada"), clinic.refer("Silent")
    clinic.open_hours(1, 9, 10)
    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 10))

    def counted():
        report = clinic.get("/reports/calls", department_id=clinic.department)
        return report["invitations"], report["in_all"]["messages"]

    assert counted() == (2, 0)
    clinic.close(call)
    assert counted() == (2, 3)
