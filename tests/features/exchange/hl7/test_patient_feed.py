"""ADT messages, from a feed that covers the whole hospital."""

import pytest

from tests.support.clinic import at, ok
from tests.support.hl7 import TQ1, message, order, pid, segment, send, siu, timed, visits
from tests.support.pages import submit, words

MOBILE, LANDLINE = "^PRN^CP^^1^416^5550177", "416 555 0100^PRN^PH"


def adt(event, *segments, **more):
    return message(f"ADT^{event}", f"EVN|{event}", *segments, **more)


def merge(event="A40", old="00417", new="900", name="Byron^Ada", **more):
    return adt(event, pid(new, name, **more), f"MRG|{old}^^^MAIN^MR")


def numbers(clinic):
    return [each["mrn"] for each in clinic.items("/patients")]


@pytest.fixture
def ada(clinic):
    assert send(clinic, siu("S12", 1, TQ1, born="19501210")) == ("AA", "")
    return lambda: clinic.items("/patients")[0]


def test_a_known_patients_details_follow_the_feed(clinic, ada):
    addresses = "1 Old St^^Leeds^^^^BA~4 Inkwell Row^Flat 2^Toronto^ON^M5V 1A1^CAN^H"
    changed = pid(name="Lovelace^Ada", f11=addresses, f13=LANDLINE, f14=MOBILE, f15="fra^French")
    assert send(clinic, adt("A08", changed)) == ("AA", "")
    assert [ada()[name] for name in ("name", "address", "phone", "language", "email")] == [
        "Ada Lovelace",
        "4 Inkwell Row\nFlat 2\nToronto ON M5V 1A1",
        "+1 416 5550177",
        "fr",
        "ada@example.org",
    ]
    send(
        clinic, adt("A31", pid(name="Lovelace^Ada", f11='""', f13='""', f14="416 555 0199^WPN^PH"))
    )
    assert [ada()[name] for name in ("address", "phone", "email")] == [None] * 3
    assert clinic.items("/messages") == []


@pytest.mark.parametrize(
    "segments",
    [
        adt("A08", pid("999")),
        adt("A02", pid(f13=MOBILE)),
        adt("A08", pid(name="Hopper^Grace", f3="00417^^^OTHER^MR", f7="19061209")),
        merge(old="998", new="999"),
    ],
)
def test_what_is_of_no_interest_is_acknowledged_and_not_stored(clinic, ada, segments):
    before = [clinic.items(each) for each in ("/patients", "/hl7")]
    assert send(clinic, segments)[0] == "AA"
    assert [clinic.items(each) for each in ("/patients", "/hl7")] == before


def test_an_older_message_does_not_undo_a_newer(clinic, ada):
    send(clinic, adt("A08", pid(f13=LANDLINE)))
    send(clinic, adt("A08", pid(f13=MOBILE), made="205303030759"))
    assert ada()["phone"] == "416 555 0100"


def test_the_feed_does_not_undo_the_language_that_a_patient_chose(clinic, ada):
    ok(clinic.as_patient(1, "PATCH", language="es"))
    send(clinic, adt("A08", pid(f15="en")))
    assert ada()["language"] == "es"


def test_next_of_kin_is_kept_but_only_staff_send_them_messages(clinic, ada):
    employer = segment("NK1", f2="Engines Ltd", f7="E")
    send(clinic, adt("A08", pid(), employer, segment("NK1", f2="King^William", f5=LANDLINE)))
    carer = "carer_name", "carer_phone", "carer_gets"
    assert [ada()[name] for name in carer] == ["William King", "416 555 0100", "nothing"]
    ok(clinic.patch("/patients/1", carer_gets="all"))
    send(clinic, adt("A08", pid(), segment("NK1", f2="King^William", f5=MOBILE)))
    _, note = send(clinic, adt("A08", pid(), segment("NK1", f2="Babbage^Charles", f5=LANDLINE)))
    assert [ada()[name] for name in carer] == ["William King", "+1 416 5550177", "all"]
    assert "NK1 is left out" in note


@pytest.mark.parametrize("event", ["A08", "A03"])
def test_a_death_on_any_event_ends_all_and_only_staff_take_it_back(clinic, ada, event):
    send(clinic, adt(event, pid(f29="205303030700")))
    assert (ada()["deceased"], visits(clinic)[0][0], clinic.items("/messages")) == (
        True,
        "cancelled",
        [],
    )
    code, cause = send(clinic, adt("A08", pid(f30="N")))
    assert (code, "take it back on their page" in cause, ada()["deceased"]) == ("AE", True, True)


def test_a_death_is_not_missed_while_a_booking_waits_for_staff(clinic):
    assert send(clinic, siu("S12", 1, TQ1, room="MRI 2"))[0] == "AE"
    send(clinic, adt("A08", pid(f30="Y")))
    clinic.add_resource("MRI 2")
    assert "having died" in ok(clinic.post("/hl7/1/retry"))["cause"]


def test_a_merge_of_two_known_records_keeps_the_visits_of_both(clinic, ada):
    send(clinic, siu("S12", 2, timed(1100, 1130), ids="P2|F2", numbers="900^^^MAIN^MR"))
    for _ in range(2):
        assert send(clinic, merge())[0] == "AA"
    assert (numbers(clinic), [each[0] for each in visits(clinic)]) == (["900"], ["booked"] * 2)


def test_a_merge_that_would_book_one_person_twice_waits_for_staff(clinic, ada):
    clinic.add_resource("MRI 2")
    send(clinic, siu("S12", 2, TQ1, ids="P2|F2", numbers="900^^^MAIN^MR", room="MRI 2"))
    code, cause = send(clinic, merge())
    assert (code, "Cancel one of the two" in cause) == ("AE", True)
    clinic.cancel(2), ok(clinic.post("/hl7/3/retry"))
    assert numbers(clinic) == ["900"]


@pytest.mark.parametrize(("event", "still_finds"), [("A40", 1), ("A34", 1), ("A47", 0)])
def test_a_patient_takes_their_new_number(clinic, ada, event, still_finds):
    assert send(clinic, merge(event, name="Lovelace^Augusta", f7="19501211")) == ("AA", "")
    assert (numbers(clinic), ada()["name"], ada()["id"]) == (["900"], "Augusta Lovelace", 1)
    assert len(clinic.items("/patients", search="00417")) == still_finds
    assert len(clinic.get("/patients/1/export")["hl7_messages"]) == 2
    moved = {"numbers": "900^^^MAIN^MR", "name": "Lovelace^Augusta"}
    send(clinic, siu("S13", 2, timed(1100, 1200), **moved))
    assert visits(clinic) == [("booked", at(1, 11), at(1, 12))]


def test_a_change_of_another_number_leaves_the_record_number(clinic, ada):
    send(clinic, adt("A47", pid(f3="00417^^^MAIN^MR~56^^^X^SS"), "MRG|55^^^X^SS"))
    kept = {each["value"] for each in clinic.get("/patients/1/export")["identifiers"]}
    assert (numbers(clinic), kept) == (["00417"], {"00417", "56"})


@pytest.mark.parametrize(("answer", "after"), [("same_person", "900"), ("other_person", "00417")])
def test_a_merge_is_not_applied_to_a_stranger_who_has_the_old_number(
    clinic, console, answer, after
):
    clinic.add("/patients", mrn="00417", name="Grace Hopper", born_on="1906-12-09")
    assert send(clinic, merge())[0] == "AE"
    assert "Is this the same person?" in words(console.get("/hl7/1"))
    submit(console, "/hl7/1/retry", **{answer: "900"})
    assert (numbers(clinic), clinic.items("/hl7", status="failed")) == ([after], [])


def test_one_message_can_merge_several_pairs(clinic, ada):
    clinic.add("/patients", mrn="7", name="Grace Hopper")
    send(clinic, [*merge(), pid("8", "Hopper^Grace"), "MRG|7"])
    assert sorted(numbers(clinic)) == ["8", "900"]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        *(({"f29": each}, "AA") for each in ("00000000", "19000101", "99991231")),
        ({"f29": "20530301", "f30": "N"}, "AE"),
    ],
)
def test_a_placeholder_or_a_contradiction_is_no_death(clinic, ada, fields, code):
    assert (send(clinic, adt("A08", pid(**fields)))[0], ada()["deceased"]) == (code, False)


@pytest.mark.parametrize(("discharge", "died"), [("20^Expired", True), ("40", False)])
def test_a_discharge_can_say_in_words_that_they_died(clinic, ada, discharge, died):
    send(clinic, adt("A03", pid(), segment("PV1", f36=discharge)))
    assert ada()["deceased"] is died


def test_an_old_address_and_an_emergency_number_are_passed_over(clinic, ada):
    addresses = "9 Old St^^^^^^M^^^^^^20100101^20150101~2 New St^^^^^^H"
    send(clinic, adt("A08", pid(f11=addresses, f13=f"416 555 0106^EMR^CP~{LANDLINE}")))
    assert (ada()["address"], ada()["phone"]) == ("2 New St", "416 555 0100")


def test_registration_outranks_other_messages_copies_of_the_details(clinic, ada):
    send(clinic, order(made="205303030805"))
    send(clinic, adt("A08", pid(f13=MOBILE)))
    send(clinic, order(number="O2", who=pid(f11="2 New St", f13=LANDLINE), made="205303030810"))
    assert (ada()["phone"], ada()["address"]) == ("+1 416 5550177", "2 New St")
