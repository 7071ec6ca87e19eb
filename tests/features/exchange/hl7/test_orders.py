"""Orders keep the waiting list, and S23 and S24 block and open time."""

import pytest

from tests.support.clinic import Clinic, at, ok, span_of
from tests.support.hl7 import TQ1, message, order, pid, segment, send, siu, timed
from tests.support.pages import submit, words

TIMING, LATER = "20530310|20530331|A", "205303030900"


def waits(clinic, *fields):
    found = sorted(clinic.items("/referrals"), key=lambda each: each["id"])
    return [tuple(each[name] for name in fields or ["status"]) for each in found]


def booking(event="S12", control_id=1, named="O1", ids="P1|F1", **more):
    return siu(event, control_id, TQ1, ids=ids, status=f"|{named}", **more)


@pytest.fixture
def knee(clinic):
    return clinic.add_type("Knee", 60, code="MRKNEE")


@pytest.mark.parametrize(
    "segments",
    [
        order(timing=TIMING),
        message("OMI^O23", *order(timing=TIMING)[1:]),
        message("ORM^O01", pid(), "ORC|NW|O1|||||^^^20530310^20530331^A", "OBR|1|||MRKNEE"),
        message(
            "ORM^O01",
            *(pid(), "ORC|NW"),
            segment("OBR", f2="O1", f4="X9^^L^mrknee", f27="^^^205303100900^20530331^S"),
        ),
    ],
)
def test_an_order_becomes_a_referral_with_its_type_dates_and_urgency(clinic, knee, segments):
    assert send(clinic, segments) == send(clinic, segments) == ("AA", "")
    fields = "visit_type_id", "minutes", "not_before", "due_on", "priority_name"
    assert waits(clinic, *fields) == [(knee, 60, "2053-03-10", "2053-03-31", "Urgent")]
    assert clinic.items("/messages") == []


def test_a_change_leaves_what_staff_have_set_and_the_order_has_not_changed(clinic, knee):
    send(clinic, order(timing=TIMING)), clinic.change(1, priority=2)
    send(clinic, order("XO", timing='""|20530430|A'))
    assert waits(clinic, "priority", "not_before", "due_on") == [(2, None, "2053-04-30")]


def test_a_hold_and_its_release_leave_a_hold_of_staffs_alone(clinic, knee):
    held = []
    for control in ("NW", "HD", "XO", "RL"):
        send(clinic, order(control)), held.extend(*waits(clinic, "on_hold"))
    assert held == [False, True, True, False]
    clinic.change(1, on_hold=True, hold_reason="Pacemaker")
    send(clinic, order("HD")), send(clinic, order("RL"))
    assert waits(clinic, "hold_reason") == [("Pacemaker",)]


@pytest.mark.parametrize("ending", ["ORC|CA|O1", "ORC|DC|O1", "ORC|OC|O1", "ORC|SC|O1|||CM"])
def test_an_order_that_ends_ends_only_its_own_wait(clinic, knee, ending):
    send(clinic, order()), send(clinic, order(number="O2"))
    assert send(clinic, message("ORM^O01", ending)) == ("AA", "")
    send(clinic, order("XO", made=LATER))
    assert waits(clinic) == [("withdrawn",), ("waiting",)]


def test_a_cancellation_that_overtakes_its_order_is_remembered(clinic, knee):
    send(clinic, order("CA", made=LATER)), send(clinic, order())
    assert waits(clinic) == []


def test_a_booked_visit_whose_order_is_cancelled_is_listed_for_staff(clinic, knee):
    send(clinic, order()), send(clinic, booking())
    assert "still booked" in send(clinic, order("CA"))[1]
    assert clinic.conflicts() == {1: ["on_hold"]}
    send(clinic, booking("S15", 2))
    assert waits(clinic) == [("withdrawn",)]


def test_an_unknown_code_waits_until_staff_map_it_once(clinic, knee, console):
    for number, who in (("O1", pid()), ("O2", pid("7", "Hopper^Grace")), ("O3", pid())):
        code, note = send(clinic, order(number=number, code="IMG77^Genou", timing=TIMING, who=who))
        assert (code, "waits for staff" in note) == ("AA", True)
    send(clinic, message("ORM^O01", "ORC|CA|O3"))
    assert "Choose a visit type for 2 orders" in words(console.get("/"))
    assert "IMG77 Genou 2" in words(console.get("/order-codes"))
    submit(console, "/order-codes", code="img77", visit_type_id=knee)
    assert send(clinic, order(number="O4", code="IMG77", timing=TIMING)) == ("AA", "")
    assert waits(clinic, "visit_type_id", "due_on") == [(knee, "2053-03-31")] * 3
    assert "Choose a visit type" not in words(console.get("/"))


def test_giving_a_visit_type_the_code_also_applies_the_orders(box, clinic):
    send(clinic, order())
    knee = clinic.add_type("Knee", code="MRKnee")
    box.advance_to(box.now)
    assert waits(clinic, "visit_type_id") == [(knee,)]


def test_orders_that_are_not_ours_are_not_stored_once_staff_say_so(clinic, console):
    (
        send(clinic, order(code="FBC")),
        submit(console, "/order-codes", code="fbc", visit_type_id="none"),
    )
    assert send(clinic, order(number="O2", code="FBC", who=pid("7", "Hopper^Grace")))[0] == "AA"
    assert [len(clinic.items(each)) for each in ("/patients", "/hl7", "/referrals")] == [1, 1, 0]


def test_a_code_that_two_departments_have_is_never_guessed(box, clinic, knee):
    other = Clinic(clinic.client, "Annex").add_type("Knee", code="MRKNEE")
    send(clinic, order()), box.advance_to(box.now)
    send(clinic, order(number="O2", to="Slotcall|ANNEX"))
    assert waits(clinic, "visit_type_id") == [(other,)]


def test_an_order_for_another_exam_is_no_longer_booked_as_the_first(clinic, knee):
    hip = clinic.add_type("Hip", 30, code="MRHIP")
    send(clinic, order()), send(clinic, order("XO", code="MRHIP"))
    assert waits(clinic, "visit_type_id", "minutes") == [(hip, 30)]
    send(clinic, order("XO", code="CTHEAD"))
    assert waits(clinic, "on_hold") == [(True,)]


@pytest.mark.parametrize(("minutes", "fits"), [(30, True), (90, False)])
def test_a_booked_order_that_changes_to_an_unknown_code_stays_one_visit(
    clinic, knee, console, minutes, fits
):
    hip = clinic.add_type("Hip", minutes)
    send(clinic, order()), send(clinic, booking()), send(clinic, order("XO", code="MR99"))
    assert clinic.conflicts() == {1: ["on_hold"]}
    submit(console, "/order-codes", code="mr99", visit_type_id=hip)
    assert waits(clinic, "status", "visit_type_id") == [("booked", hip if fits else knee)]
    assert clinic.conflicts() == ({} if fits else {1: ["not_as_ordered"]})


@pytest.mark.parametrize("numbers", [("O1", "O1"), ("O1", "O2")])
def test_one_visit_for_two_exams_ends_both_waits_while_it_stands(box, clinic, knee, numbers):
    clinic.add_type("Hip", code="MRHIP")
    send(clinic, [*order(), f"OBR|2|{numbers[1]}||MRHIP"])
    send(clinic, [*booking(named="~".join(set(numbers))), "AIS|1||MRKNEE", "AIS|2||MRHIP"])
    assert sorted(waits(clinic)) == [("booked",), ("withdrawn",)]
    send(clinic, booking("S15", 2)), box.advance_to(box.now)
    assert waits(clinic) == [("waiting",)] * 2


def test_an_order_can_be_placed_again_in_the_second_that_it_was_cancelled(clinic, knee):
    for control in ("NW", "CA", "NW"):
        send(clinic, order(control))
    assert waits(clinic) == [("waiting",)]


def test_one_message_can_hold_several_orders_under_one_number(clinic, knee):
    hip = clinic.add_type("Hip", code="MRHIP")
    send(clinic, [*order(), *order(code="MRHIP")[2:]]), send(clinic, order("CA", code="MRHIP"))
    assert waits(clinic, "visit_type_id", "status") == [(knee, "waiting"), (hip, "withdrawn")]


def test_an_order_takes_over_the_wait_that_a_clerk_has_entered_but_a_follow_up_does_not(
    clinic, knee
):
    ada = clinic.add("/patients", mrn="00417", name="Ada Byron")
    clinic.refer(ada, minutes=None, visit_type_id=knee, referred_on="2053-01-06")
    send(clinic, order(number="O2", timing="20530901")), send(clinic, order(timing=TIMING))
    assert waits(clinic, "referred_on", "not_before") == [
        ("2053-01-06", "2053-03-10"),
        ("2053-03-03", "2053-09-01"),
    ]


@pytest.mark.parametrize("naming", [{"named": "O2"}, {"named": "", "ids": "O2|F1"}])
def test_a_booking_ends_the_wait_of_the_order_that_it_names(clinic, knee, naming):
    send(clinic, order()), send(clinic, order(number="O2")), send(clinic, booking(**naming))
    assert waits(clinic) == [("waiting",), ("booked",)]
    send(clinic, booking("S15", 2, **naming))
    assert waits(clinic) == [("waiting",), ("waiting",)]


@pytest.mark.parametrize("naming", [{"named": "O1"}, {"named": "", "ids": "O1|F1"}])
def test_an_order_that_comes_after_its_booking_adds_no_wait(clinic, knee, naming):
    send(clinic, booking(**naming)), send(clinic, order(timing="|20530331"))
    assert waits(clinic, "status", "due_on") == [("booked", "2053-03-31")]


@pytest.mark.parametrize(
    ("segments", "cause"),
    [
        (order(number="O2", timing="20530331|20530310"), "end is before its start"),
        (order(number="O2", timing="soon"), "not a date"),
        (order(number=""), "no number"),
        (order(number="O2", code=""), "OBR-4"),
        (order("ZZ"), "ORC-1"),
        (order("CA", who=pid("7", "Hopper^Grace")), "another patient"),
    ],
)
def test_an_order_that_cannot_be_applied_is_kept_with_its_cause(clinic, knee, segments, cause):
    send(clinic, order())
    code, text = send(clinic, segments)
    assert (code, cause in text, waits(clinic)) == ("AE", True, [("waiting",)])
    assert len(clinic.items("/hl7", status="failed")) == 1


def block(event, *timing, ids="B1|", room="MRI 1"):
    return message(f"SIU^{event}", f"SCH|{ids}", *timing, "RGS|1", *[f"AIL|1||{room}"] * bool(room))


@pytest.mark.parametrize("weekly", [False, True])
@pytest.mark.parametrize(
    "opening", [block("S24", timed(1000, 1100), ids="|"), block("S24", room=""), block("S15")]
)
def test_blocked_time_is_not_offered_until_it_is_opened_again(clinic, weekly, opening):
    if weekly:
        clinic.set_hours([{"weekday": 1, "start": "09:00", "end": "12:00"}], weeks_ahead=1)
    else:
        clinic.open_hours(1, 9, 12)
    assert send(clinic, block("S23", timed(1000, 1100))) == ("AA", "")
    assert clinic.blocks() == [(at(1, 9), at(1, 10)), (at(1, 11), at(1, 12))]
    assert send(clinic, opening) == ("AA", "")
    assert (clinic.blocks(), clinic.items("/closures")) == ([(at(1, 9), at(1, 12))], [])


def test_opening_a_long_block_brings_back_only_the_time_that_it_took(clinic):
    week = "TQ1|1||||||205303040000|205303110000"
    clinic.open_hours(1, 9, 12), send(clinic, block("S23", week))
    send(clinic, block("S23", timed(900, 1000), ids="B2|")), send(clinic, block("S24", week))
    assert clinic.blocks() == [(at(1, 10), at(1, 12))]
    send(clinic, block("S24", ids="B2|"))
    assert clinic.blocks() == [(at(1, 9), at(1, 12))]


def test_time_that_was_never_blocked_is_opened_unless_staff_closed_it(clinic):
    span = {"start": at(1, 11).isoformat(), "end": at(1, 12).isoformat()}
    ok(clinic.post("/closures", department_id=clinic.department, reason="Repair", **span))
    send(clinic, block("S24", timed(900, 1200)))
    assert clinic.blocks() == [(at(1, 9), at(1, 11))]


def test_a_patient_who_is_booked_in_blocked_time_is_listed_until_it_opens(clinic):
    ada = clinic.booked_patient("Ada", 1, 9)
    assert "still booked" in send(clinic, block("S23", timed(900, 1000)))[1]
    assert clinic.conflicts() == {ada: ["out_of_hours"]}
    send(clinic, block("S24", timed(900, 1000))), clinic.cancel(ada)
    assert clinic.blocks() == [(at(1, 9), at(1, 9.5))]


@pytest.mark.parametrize(
    ("timing", "closed"),
    [
        ("TQ1|1||||||20530304|20530305", [(at(1, 0), at(3, 0))]),
        (
            "TQ1|1||Q1W|||60^min|205303041200|20530311",
            [(at(1, 12), at(1, 13)), (at(8, 12), at(8, 13))],
        ),
        ("TQ1|1||QSHIFT|||60^min|205303041200|20530311", []),
    ],
)
def test_a_block_can_be_of_whole_days_or_repeat(clinic, timing, closed):
    assert send(clinic, block("S23", timing))[0] == ("AA" if closed else "AE")
    assert sorted(map(span_of, clinic.items("/closures"))) == closed


@pytest.mark.parametrize(("token", "status"), [("O1", 200), ("EPR|O1", 200), ("LAB|O1", 404)])
def test_fhir_finds_times_by_an_orders_number(clinic, knee, token, status):
    send(clinic, order(number="O1^EPR"))
    asked = {"referral-identifier": token}
    assert clinic.client.get("/api/v1/fhir/Appointment/$find", params=asked).status_code == status


def test_the_clerk_can_see_that_an_order_repeats(clinic, knee):
    weekly = [each.replace("TQ1|1||", "TQ1|1||Q1W") for each in order()]
    assert send(clinic, weekly)[1].startswith("It repeats")
    [referral] = clinic.items("/referrals")
    assert referral["note"] == "MRI knee | The order repeats (Q1W), so book a series."


@pytest.mark.parametrize("cancelled", ["before", "after"])
def test_a_visit_goes_on_under_the_order_that_replaces_its_first(clinic, knee, cancelled):
    send(clinic, order()), send(clinic, booking())
    steps = [order(number="O2", timing="|20530331"), booking("S14", 2, named="O2")]
    steps.insert(0 if cancelled == "before" else 2, order("CA"))
    for each in steps:
        assert send(clinic, each)[0] == "AA"
    assert (waits(clinic, "status", "on_hold")[0], clinic.conflicts()) == (("booked", False), {})
    send(clinic, booking("S15", 3, named="O2"))
    assert waits(clinic, "status", "on_hold") == [("waiting", False), ("withdrawn", False)]


def untyped_booking(**more):
    return [each.replace("^Knee", "ABDO") for each in booking(**more)]


@pytest.mark.parametrize(("first", "named"), [("order", "O1"), ("order", ""), ("booking", "O1")])
@pytest.mark.parametrize("mapped", ["here", "elsewhere", "nowhere"])
def test_a_visit_that_is_booked_before_its_code_is_known_gets_its_type_and_keeps_its_time(
    clinic, console, first, named, mapped
):
    kinds = {"here": clinic.add_type("Abdomen", 30, instructions="Do not eat.")}
    steps = [order(code="ABDO"), untyped_booking(named=named)]
    for each in steps if first == "order" else steps[::-1]:
        send(clinic, each)
    assert "ABDO" in words(console.get("/order-codes"))
    kinds["elsewhere"] = Clinic(clinic.client, "Annex").add_type("Abdomen")
    submit(console, "/order-codes", code="abdo", visit_type_id=kinds.get(mapped, "none"))
    kind = kinds["here"] if mapped == "here" else None
    assert waits(clinic, "status", "visit_type_id", "minutes", "on_hold") == [
        ("booked", kind, 60, False)
    ]
    assert [each["kind"] for each in clinic.messages_to(1)] == ["changed"] * bool(kind)


def test_a_mapped_code_also_types_a_booking(clinic, console):
    abdomen = clinic.add_type("Abdomen")
    submit(console, "/order-codes", code="abdo", visit_type_id=abdomen)
    send(clinic, untyped_booking(named=""))
    assert waits(clinic, "visit_type_id") == [(abdomen,)]


@pytest.mark.parametrize("mended_by", ["staff", "the order"])
def test_a_visit_is_listed_for_as_long_as_its_orders_longer_exam_has_not_reached_it(
    clinic, knee, console, mended_by
):
    spine = clinic.add_type("Spine", 90, code="MRSPINE")
    send(clinic, order()), send(clinic, booking()), clinic.open_hours(2, 9, 11)
    code, text = send(clinic, order("XO", code="MRSPINE", timing="|20530331"))
    assert (code, "does not fit" in text) == ("AA", True)
    assert waits(clinic, "visit_type_id", "due_on") == [(knee, "2053-03-31")]
    ok(clinic.try_moving(1, 2, 9))
    assert clinic.conflicts() == {1: ["not_as_ordered"]}
    assert "now for Spine" in words(console.get("/referrals/1"))
    clinic.change(1, visit_type_id=spine) if mended_by == "staff" else send(clinic, order("XO"))
    assert clinic.conflicts() == {}


@pytest.mark.parametrize("code", ["MRHIP", "NEW"])
def test_a_visit_becomes_the_exam_of_the_order_that_replaces_its_first(clinic, knee, console, code):
    hip = clinic.add_type("Hip", code="MRHIP", instructions="Wear no metal.")
    send(clinic, order()), send(clinic, booking()), send(clinic, order("CA"))
    send(clinic, order(number="O2", code=code)), send(clinic, booking("S14", 2, named="O2"))
    if code == "NEW":
        assert clinic.conflicts() == {1: ["on_hold"]}
        submit(console, "/order-codes", code="new", visit_type_id=hip)
    assert waits(clinic, "status", "visit_type_id", "on_hold")[0] == ("booked", hip, False)
    assert [each["kind"] for each in clinic.messages_to(1)] == ["changed"]


def test_nobody_waits_on_once_the_visit_of_a_cancelled_order_is_cancelled(clinic, knee, console):
    send(clinic, order()), send(clinic, booking()), send(clinic, order("CA"))
    assert "Its order has ended" in words(console.get(f"/conflicts?department={clinic.department}"))
    clinic.cancel(1)
    assert waits(clinic) == [("withdrawn",)]
    assert "We will not book another" in clinic.messages_to(1)[0]["text"]
    send(clinic, order(made=LATER))
    assert waits(clinic, "status", "on_hold") == [("waiting", False)]
