"""HL7 as the standard has it."""

from itertools import permutations

import pytest

from tests.support.clinic import at, ok
from tests.support.hl7 import TQ1, send, siu, timed, visits
from tests.support.sheets import imported


def standing(clinic):
    return [start for status, start, _ in visits(clinic) if status == "booked"]


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize(("last", "left"), [("S13", [at(1, 14)]), ("S15", [])])
def test_the_message_that_was_made_last_counts(clinic, order, last, left):
    life = [("S12", timed(900, 1000)), ("S13", timed(1100, 1200)), (last, timed(1400, 1500))]
    for n in order:
        message = siu(
            life[n][0], n, life[n][1], made=f"20530303080{n}", contacts=f"^NET^^a{n}@example.org"
        )
        assert send(clinic, message)[0] == "AA"
    assert standing(clinic) == left
    assert last == "S15" or clinic.get("/patients/1")["email"] == "a2@example.org"


def test_a_cancellation_that_overtakes_its_booking_in_the_same_minute_is_remembered(clinic):
    send(clinic, siu("S15", 2)), send(clinic, siu("S12", 1, TQ1))
    assert visits(clinic) == []


def test_a_change_that_failed_for_coming_first_is_applied_after_its_booking(clinic):
    assert send(clinic, siu("S13", 2, timed(1100, 1200), room="", made="205303030805"))[0] == "AE"
    send(clinic, siu("S12", 1, TQ1))
    assert (standing(clinic), clinic.items("/hl7", status="failed")) == ([at(1, 11)], [])


def test_the_hour_that_the_clocks_repeat_makes_no_message_outdated(clinic):
    send(clinic, siu("S12", 1, TQ1, made="205211030150"))
    send(clinic, siu("S13", 2, timed(1100, 1200), made="205211030110"))
    assert standing(clinic) == [at(1, 11)]


@pytest.mark.parametrize(
    ("made", "hour"), [("205303030800+0000", 4), ("205303030800-0500", 9), ("205207010800-0400", 9)]
)
def test_msh_7_gives_the_zone_unless_it_is_our_own_clock(clinic, made, hour):
    send(clinic, siu("S12", 1, TQ1, made=made))
    assert standing(clinic) == [at(1, hour)]


@pytest.mark.parametrize("event", ["S12", "S13", "S14"])
@pytest.mark.parametrize(
    ("status", "referral"),
    [
        ("Cancelled", "withdrawn"),
        ("DELETED", "withdrawn"),
        ("Dc", "withdrawn"),
        ("Noshow", "withdrawn"),
        ("Waitlist", "waiting"),
    ],
)
def test_sch_25_counts_on_any_event(clinic, event, status, referral):
    send(clinic, siu("S12", 1, TQ1))
    assert send(clinic, siu(event, 2, TQ1, status=status))[0] == "AA"
    assert (standing(clinic), clinic.get("/referrals/1")["status"]) == ([], referral)


@pytest.mark.parametrize(("event", "status"), [("S13", "booked"), ("S15", "withdrawn")])
def test_a_waiting_list_entry_is_booked_or_cancelled_by_its_id(clinic, event, status):
    send(clinic, siu("S12", 1, status="Waitlist"))
    send(clinic, siu(event, 2, TQ1))
    assert [each["status"] for each in clinic.items("/referrals")] == [status]


@pytest.mark.parametrize(
    "ids", [("P1|", "P1|F1", "|F1"), ("P1|F1", "P1|", "|F1"), ("|F1", "P1|F1", "P1|")]
)
def test_either_id_names_the_appointment(clinic, ids):
    for n, each in enumerate(ids):
        send(clinic, siu("S13" if n else "S12", n, timed(1100 + 100 * n, 1130 + 100 * n), ids=each))
    assert standing(clinic) == [at(1, 13)]


@pytest.mark.parametrize("ids", [("P1|F1", "P1|F2"), ("7|8", "8|9"), ("7|8", "8|")])
def test_other_appointments_can_share_a_number(clinic, ids):
    for n, each in enumerate(ids):
        send(clinic, siu("S12", n, timed(900, 1000, 4 + n), ids=each))
    assert standing(clinic) == [at(1, 9), at(2, 9)]


def test_a_cancellation_needs_no_pid(clinic):
    send(clinic, siu("S12", 1, TQ1))
    assert send(clinic, siu("S15", 2)[:2]) == ("AA", "")
    assert standing(clinic) == []


def test_a_message_finds_what_a_file_booked(clinic):
    rows = [
        ["Appointment ID", "mrn", "name", "start"],
        ["A1", "00417", "Ada Byron", "2053-03-04 09:00"],
    ]
    imported(clinic, "appointments", rows)
    assert "may be it" in send(clinic, siu("S15", 1))[1]
    send(clinic, siu("S15", 2, TQ1))
    assert standing(clinic) == []


@pytest.mark.parametrize(
    ("charset", "encoding", "name"),
    [
        ("8859/2", "iso8859-2", "Łucja"),
        ("8859/5", "iso8859-5", "Мария"),
        ("8859/1", "utf-8", "Zoë"),
        ("", "cp1252", "Zoë"),
        ("UNICODE UTF-8", "utf-8", "علی\u200cرضا"),
    ],
)
def test_the_character_set_is_followed(clinic, charset, encoding, name):
    send(clinic, siu("S12", 1, TQ1, name=name, rest=f"P|2.5||||||{charset}"), encoding=encoding)
    assert clinic.get("/patients/1")["name"] == name


@pytest.mark.parametrize("charset", ["UNICODE UTF-8", "EBCDIC"])
def test_a_name_that_cannot_be_read_is_not_stored(clinic, charset):
    message = siu("S12", 1, TQ1, name="Zoë", rest=f"P|2.5||||||{charset}")
    assert (send(clinic, message, encoding="cp1252")[0], clinic.items("/patients")) == ("AR", [])


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("O\\Brien", "O\\Brien"),
        ("Zo\\XEB\\", "Zoë"),
        ("A\\T\\B\\E\\", "A&B\\"),
        ("\\H\\Li\\N\\", "Li"),
        ("A\\X00\\B", "A B"),
    ],
)
def test_an_escape_loses_no_part_of_a_name(clinic, written, name):
    send(clinic, siu("S12", 1, TQ1, name=written))
    assert clinic.get("/patients/1")["name"] == name


def test_a_training_message_books_nobody(clinic):
    assert (send(clinic, siu("S12", 1, TQ1, rest="T|2.5"))[0], visits(clinic)) == ("AR", [])


@pytest.mark.parametrize(
    ("contacts", "left"),
    [
        ("", ("a@example.org", "5550100")),
        ('""', (None, None)),
        ('^NET^Internet^""', (None, "5550100")),
    ],
)
def test_a_null_clears_and_an_empty_field_does_not(clinic, contacts, left):
    send(clinic, siu("S12", 1, TQ1, contacts="5550100~^NET^Internet^a@example.org"))
    send(clinic, siu("S14", 2, TQ1, contacts=contacts))
    assert (clinic.get("/patients/1")["email"], clinic.get("/patients/1")["phone"]) == left


@pytest.mark.parametrize("removed", ["AIL|1|D|MRI 1", "AIG|1||MRI 1|||||||||||Cancelled"])
def test_a_removed_resource_is_not_booked(clinic, removed):
    other = clinic.add_resource("MRI 2")
    send(clinic, siu("S12", 1, TQ1))
    assert send(clinic, siu("S14", 2, TQ1, removed, "PV1|1|O|MRI 1", room=""))[0] == "AE"
    send(clinic, siu("S14", 3, TQ1, removed, room="MRI 2"))
    assert clinic.appointment_of(1)["resource_id"] == other


@pytest.mark.parametrize(
    "segment", ["AIG|1||MRI 1|||||205303040900|||1|h", "AIL|1||MRI 1|||205303040900|||60|min"]
)
def test_the_time_can_be_in_a_resource_segment(clinic, segment):
    send(clinic, siu("S12", 1, "AIG|1||Nurse|||||205303040830|||10", segment, room=""))
    assert visits(clinic) == [("booked", at(1, 9), at(1, 10))]


@pytest.mark.parametrize(
    ("asked", "room", "code"),
    [
        ("AL|NE", "MRI 1", "CA"),
        ("AL|NE", "CT", "CE"),
        ("NE|AL", "MRI 1", "AA"),
        ("ER|AL", "MRI 1", "AA"),
    ],
)
def test_the_ack_is_of_the_kind_that_is_asked_for(clinic, asked, room, code):
    assert send(clinic, siu("S12", 1, TQ1, room=room, rest=f"P|2.5|||{asked}"))[0] == code


def test_a_message_of_no_interest_is_acknowledged_and_not_kept(clinic):
    message = [each.replace("SIU^S12", "ORU^R01") for each in siu("S12", 1)]
    assert (send(clinic, message)[0], clinic.items("/hl7")) == ("AA", [])


def test_a_message_past_the_limit_is_refused(clinic):
    answer = send(clinic, [*siu("S12", 1, TQ1), *["AIL|1||MRI 1"] * 100_000])
    assert (answer, visits(clinic)) == (("AR", "A message may have 2,000 segments."), [])


def test_only_a_rescheduling_undoes_a_move_of_ours(clinic):
    send(clinic, siu("S12", 1, TQ1))
    clinic.open_hours(1, 14, 15)
    ok(clinic.try_moving(1, 1, 14))
    assert "yet to be copied" in send(clinic, siu("S14", 2, TQ1))[1]
    assert standing(clinic) == [at(1, 14)]
    send(clinic, siu("S13", 3, TQ1))
    assert standing(clinic) == [at(1, 9)]


@pytest.mark.parametrize(
    ("first", "second"), [("205403030800", "205303030800"), ("205303021200", "20530302")]
)
def test_a_wrong_or_vague_clock_does_not_freeze_an_appointment(clinic, first, second):
    send(clinic, siu("S12", 1, TQ1, made=first)), send(clinic, siu("S15", 2, made=second))
    assert standing(clinic) == []


def test_blocked_time_is_not_offered(clinic):
    clinic.open_hours(1, 9, 11)
    send(clinic, [each for each in siu("S12", 1, TQ1, status="Blocked") if each[:3] != "PID"])
    assert (clinic.blocks(), visits(clinic)) == ([(at(1, 10), at(1, 11))], [])


def test_a_resource_can_be_added_and_then_the_other_removed(clinic):
    other = clinic.add_resource("MRI 2")
    send(clinic, siu("S12", 1, TQ1))
    assert "still free on MRI 2" in send(clinic, siu("S18", 2, "AIG|1|A|MRI 2", room=""))[1]
    send(clinic, siu("S22", 3, "AIG|1|D|MRI 1", room=""))
    assert clinic.appointment_of(1)["resource_id"] == other


def test_of_one_that_repeats_the_first_is_booked_with_a_warning(clinic):
    weekly = "TQ1|1||Q1W|||3600|205303040900|205304011000"
    assert "only its first visit" in send(clinic, siu("S12", 1, weekly))[1]
    assert visits(clinic) == [("booked", at(1, 9), at(1, 10))]
