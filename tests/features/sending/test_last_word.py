"""Over random changes and outages, each message is true as it arrives, and so is the last word.

The patients here know only what they read: a message's sentences, or what staff read out to them.
"""

import random
import re
from datetime import datetime, timedelta

import pytest

from slotcall.core.messages import attempts
from tests.support.clinic import ZONE, at, broken_rules, ok, start_of, window
from tests.support.mail import text_of
from tests.support.pages import sign_in, words

pytestmark = pytest.mark.slow

STEPS = 70
DAYS, HOURS = (9, 10, 11), range(9, 13)
WHEN = r"\w+ (\d+ \w+ \d{4} at \d+:\d\d [ap]m)"
STANDS = rf"(?:Your appointment is (?:now |still )?on|you keep your appointment on|\d\.) {WHEN}"
ENDED = rf"(?:It replaces the one on|It had been moved from) {WHEN}|on {WHEN} has been cancelled"
WAITING = "back on the waiting list|keep your place on the waiting list|on our waiting list, and"
OFF_THE_LIST = "taken you off our waiting list|We will not book another one"


def times_in(pattern, text):
    found = ("".join(each) for each in re.findall(pattern, text))
    return {datetime.strptime(each, "%d %B %Y at %I:%M %p").replace(tzinfo=ZONE) for each in found}


class Person:
    def __init__(self, clinic, number):
        self.number, self.changes = number, 0
        self.id = clinic.add(
            "/patients", mrn=str(number), name=f"P{number}", **self.new_addresses()
        )
        self.referral = clinic.refer(self.id)
        self.times, self.place, self.waits = set(), None, True

    def new_addresses(self):
        self.changes += 1
        self.email = f"p{self.number}.{self.changes}@example.org"
        self.phone = f"+1416555{self.number}{self.changes:03}"
        return {"email": self.email, "phone": self.phone}

    def hear(self, text):
        self.times = self.times - times_in(ENDED, text) | times_in(STANDS, text)
        self.place = (re.findall(r"Where to come: (Wing \d+)", text) or [self.place])[-1]
        if re.search(f"{WAITING}|{OFF_THE_LIST}", text):
            self.waits = bool(re.search(WAITING, text))


class World:
    def __init__(self, box, clinic, wires, console, seed):
        self.box, self.clinic, self.wires, self.console = box, clinic, wires, console
        self.draw, self.wing, self.call, self.heard = random.Random(seed), 0, None, 0
        self.change_place(None)
        for day in DAYS:
            clinic.open_hours(day, HOURS[0], HOURS[-1] + 1)
        self.people = [Person(clinic, number) for number in range(3)]

    def step(self):
        actions = {
            **{self.place: 10, self.cancel: 3, self.leave_or_return: 2, self.change_place: 1},
            **{self.correct: 2, self.choose_channel: 2, self.run_call: 3, self.break_or_mend: 4},
            **{self.refuse: 1, self.send_again: 2, self.phone_round: 1, self.wait: 9},
        }
        [action] = self.draw.choices(list(actions), list(actions.values()))
        action(self.draw.choice(self.people))

    def place(self, person):
        spot = self.draw.choice(DAYS), self.draw.choice(HOURS)
        if present := self.clinic.appointment_of(person.referral):
            self.clinic.try_moving(present["id"], *spot)
        else:
            self.clinic.try_booking(person.referral, *spot)

    def cancel(self, person):
        if self.clinic.appointment_of(person.referral):
            self.clinic.cancel(person.referral, withdraw_referral=self.draw.random() < 0.3)

    def leave_or_return(self, person):
        if not self.clinic.post(f"/referrals/{person.referral}/reinstate").is_success:
            self.clinic.post(f"/referrals/{person.referral}/withdraw?tell_patients=true")

    def change_place(self, _person):
        self.wing += 1
        ok(self.clinic.patch("/departments/1", location=f"Wing {self.wing}"))

    def correct(self, person):
        ok(self.clinic.patch(f"/patients/{person.id}", **person.new_addresses()))

    def choose_channel(self, person):
        channel = self.draw.choice(["email", "sms", "sms", "none"])
        ok(self.clinic.patch(f"/patients/{person.id}", channel=channel))

    def run_call(self, person):
        if self.call:
            self.clinic.try_bidding(person.referral, window(DAYS[0], HOURS[0], HOURS[0] + 0.5))
            self.clinic.close(self.call)
            self.call = None
        elif (opened := self.clinic.try_opening_call(closes_at=at(6, 12).isoformat())).is_success:
            self.call = opened.json()["id"]

    def break_or_mend(self, _person):
        mailbox, twilio = self.wires.mailbox, self.wires.twilio
        mailbox.trouble = self.draw.choice([{}, {"MAIL": "421 Later"}, {"DATA": "550 Quota"}])
        code = self.draw.choice([None, 20500])
        mailbox.refusals, twilio.errors = {}, {each.phone: code for each in self.people}

    def refuse(self, person):
        self.wires.mailbox.refusals[person.email] = "550 No such user"
        self.wires.twilio.errors[person.phone] = 21614

    def send_again(self, _person):
        if failed := self.clinic.items("/messages", status="failed"):
            self.clinic.post(
                f"/messages/{self.draw.choice([each['id'] for each in failed])}/resend"
            )
        if self.draw.random() < 0.5:
            ok(self.clinic.post("/messages/resend"))

    def phone_round(self, _person):
        sign_in(self.console, "scheduler")
        for message in self.clinic.items("/messages", to_tell=True):
            script = words(self.console.get(f"/messages/{message['id']}"))
            script = re.search("What to tell them(.*?)(Dear|for P\\d:|I have told them)", script)[1]
            self.arrives(self.people[message["patient_id"] - 1], script)
            ok(self.clinic.post(f"/messages/{message['id']}/told"))

    def wait(self, _person, how_long=None):
        self.box.now += how_long or timedelta(seconds=self.draw.choice([1, 10, 100, 4000]))
        mail, texts = self.wires.mailbox.messages, self.wires.twilio.texts
        by_address = {at: each for each in self.people for at in (each.email, each.phone)}
        for chore in ("texts", "mail") * 2:
            self.box.tick(chore)
            arrived = [(each["To"], text_of(each)) for each in mail]
            for address, text in arrived + [(each["To"], each["Body"]) for each in texts]:
                person = by_address[address]
                assert self.clinic.get(f"/patients/{person.id}")["channel"] != "none"
                self.arrives(person, " ".join(text.split()))
            mail.clear(), texts.clear()

    def arrives(self, person, text):
        status, times = self.truth(person)
        assert times_in(STANDS, text) <= times, text
        assert set(re.findall(r"Wing (\d+)", text)) <= {str(self.wing)}, text
        assert status == "waiting" or not re.search(WAITING, text), text
        assert status == "withdrawn" or not re.search(OFF_THE_LIST, text), text
        assert self.call or "have come free" not in text, text
        person.hear(text)
        self.heard += 1

    def truth(self, person):
        booked = self.clinic.items("/appointments", referral_id=person.referral, status="booked")
        return self.clinic.get(f"/referrals/{person.referral}")["status"], set(
            map(start_of, booked)
        )


@pytest.mark.parametrize("seed", range(6))
def test_the_last_thing_that_each_patient_was_told_is_true(box, clinic, wires, console_as, seed):
    quiet = dict.fromkeys(("sms_quiet_from", "sms_quiet_until"), box.now.time())
    box.service.settings = box.service.settings.model_copy(update=quiet)
    world = World(box, clinic, wires, console_as("scheduler"), seed)
    for _ in range(STEPS):
        world.step()
    wires.mailbox.trouble, wires.twilio.errors = {}, {}
    for _ in range(8):
        world.wait(None, attempts.LONGEST_RETRY)
    world.phone_round(None)
    assert (world.heard > 2, clinic.items("/messages", status="pending")) == (True, [])
    for person in world.people:
        status, times = world.truth(person)
        assert person.times == times
        assert not times or person.place == f"Wing {world.wing}"
        assert times or person.waits == (status == "waiting")
    assert broken_rules(box.service) == []
