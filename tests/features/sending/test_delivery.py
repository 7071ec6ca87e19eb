import ssl
import sys
from datetime import timedelta

import pytest
import trustme
from aiosmtpd.smtp import AuthResult
from sqlalchemy import select

from slotcall.core.messages import attempts, smtp
from slotcall.core.messages.models import Message
from slotcall.features.sending.delivery import send_mail
from slotcall.migrations import tables
from tests.support.clinic import at, ok, refusal
from tests.support.mail import Mailbox, calendar_in, link_in, text_of
from tests.support.pages import PASSWORD, submit, words


def send_through(service, url, **more):
    service.settings = service.settings.model_copy(update={"smtp_url": url, **more})
    send_mail(service)


def state(clinic):
    return [(each["status"], each["attempts"]) for each in clinic.items("/messages")]


def test_an_invitation_has_a_working_link_and_no_clinical_detail(service, clinic, mailbox, visitor):
    clinic.open_hours(1, 9, 10)
    clinic.refer("Ada", note="Suspected tumour")
    clinic.open_call()
    clinic.book(clinic.refer("Ben", note="Suspected tumour"), 1, 9)
    send_through(service, mailbox.url)
    [invitation] = mailbox.to("Ada")
    assert f'href="{link_in(invitation)}"' in text_of(invitation, "html")
    assert "Some times have come free" in words(visitor.get(link_in(invitation)))
    parts = [part for mail in mailbox.messages for part in mail.walk() if not part.is_multipart()]
    said = " ".join([*(part.get_content() for part in parts), invitation["Subject"]])
    assert len(parts) == 5
    assert not [word for word in ("tumour", "Imaging", "MRI", "riority", "MRN") if word in said]


def test_calendar_files_keep_one_uid_with_a_rising_sequence(service, clinic, mailbox):
    clinic.open_hours(1, 9, 11)
    appointment = clinic.book(clinic.refer("Ada"), 1, 9)
    send_through(service, mailbox.url)
    ok(clinic.try_moving(appointment, 1, 10))
    send_mail(service)
    ok(clinic.post(f"/appointments/{appointment}/cancel"))
    send_through(service, mailbox.url)
    calendars = [calendar_in(mail) for mail in mailbox.to("Ada")]
    events = [calendar.events[0] for calendar in calendars]
    assert [calendar["METHOD"] for calendar in calendars] == ["REQUEST", "REQUEST", "CANCEL"]
    assert [(e["SEQUENCE"], e.start) for e in events] == [
        (0, at(1, 9)),
        (1, at(1, 10)),
        (2, at(1, 10)),
    ]
    assert len({event["UID"] for event in events}) == 1
    assert events[0]["DTSTART"].to_ical() == b"20530304T140000Z"


def test_users_text_stays_text(service, clinic, mailbox):
    name, place = "<b>Zoë</b> {{ 7*7 }} & co", r"Wing; B, \ <i>"
    ok(clinic.patch(f"/departments/{clinic.department}", location=place))
    clinic.booked_patient(
        clinic.add("/patients", mrn="1", name=name, email="ada@example.org"), 1, 9
    )
    send_through(service, mailbox.url, hospital_name='Hôpital "Nord", <Est>')
    [mail] = mailbox.messages
    assert name in text_of(mail)
    assert "&lt;b&gt;Zoë&lt;/b&gt; {{ 7*7 }} &amp; co" in text_of(mail, "html")
    assert calendar_in(mail).events[0]["LOCATION"] == place
    assert [each.display_name for each in mail["From"].addresses] == ['Hôpital "Nord", <Est>']


def test_no_secret_is_stored_in_clear(service, clinic, mailbox, console_as):
    clinic.booked_patient("Ada", 1, 9)
    session = console_as("admin").cookies["slotcall_session"]
    send_through(service, mailbox.url)
    with service.reading() as tx:
        stored = str(
            [tx.db.execute(select(table)).all() for table in tables.metadata.tables.values()]
        )
    token = link_in(mailbox.messages[0]).rpartition("/")[2]
    key = clinic.client.headers["Authorization"].split()[1]
    assert "ada@example.org" in stored
    assert not [secret for secret in (token, key, session, PASSWORD) if secret in stored]


def test_mail_waits_out_a_server_that_is_down(service, clinic, box, mailbox):
    clinic.booked_patient("Ada", 1, 9)
    mailbox.stop()
    send_through(service, mailbox.url)
    mailbox.start()
    send_mail(service)
    assert state(clinic) == [("pending", 1)]
    box.now += attempts.FIRST_RETRY
    send_mail(service)
    send_mail(service)
    assert (state(clinic), len(mailbox.messages)) == ([("sent", 2)], 1)


@pytest.mark.parametrize("passing", ["451 Try later", "554 5.7.1 Relay access denied"])
def test_one_refused_address_holds_up_no_other(service, clinic, mailbox, passing):
    for hour, name in enumerate(["Ada", "Ben", "Cy"], 9):
        clinic.booked_patient(name, 1, hour)
    mailbox.refusals = {"ada@example.org": "550 No such user", "ben@example.org": passing}
    send_through(service, mailbox.url)
    assert state(clinic) == [("failed", 1), ("pending", 1), ("sent", 1)]
    assert "550 No such user" in clinic.items("/messages")[0]["error"]


def test_a_failed_message_is_shown_and_goes_again_to_the_corrected_address(
    service, clinic, mailbox, console_as
):
    clinic.booked_patient("Ada", 1, 9)
    mailbox.refusals = {"ada@example.org": "550 No such user"}
    send_through(service, mailbox.url)
    assert "1 message could not be delivered" in words(console_as("read-only").get("/"))
    ok(clinic.patch("/patients/1", email="lovelace@example.org"))
    ok(clinic.post("/messages/1/resend"))
    send_mail(service)
    assert len(mailbox.to("Lovelace")) == 1
    assert refusal(clinic.post("/messages/1/resend")) == (409, "cannot_resend")


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("MAIL", "421 4.3.2 Service not available"),
        ("MAIL", "550 5.1.8 Access denied, bad outbound sender"),
        ("RCPT", "421 4.7.0 Too many connections"),
        ("RCPT", "550 5.1.0 <slotcall@localhost>: Sender address rejected: User unknown"),
        ("RCPT", "550 5.4.5 Daily user sending limit exceeded"),
        ("DATA", "554 5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException"),
        ("DATA", "554 5.2.2 mailbox full"),
        ("DATA", "550 5.2.252 Sender throttled due to continuous send as denied errors"),
        ("DATA", "550 Quota exceeded"),
    ],
)
def test_trouble_with_our_account_makes_all_wait_and_takes_one_connection(
    service, clinic, box, mailbox, command, reply
):
    for hour, name in enumerate(["Ada", "Ben", "Cy"], 9):
        clinic.booked_patient(name, 1, hour)
    mailbox.trouble = {command: reply}
    send_through(service, mailbox.url)
    assert (state(clinic), mailbox.connections) == ([("pending", 1)] * 3, 1)
    mailbox.trouble, box.now = {}, box.now + attempts.FIRST_RETRY
    send_mail(service)
    assert (len(mailbox.messages), mailbox.connections) == (3, 2)


@pytest.mark.parametrize(
    "reply",
    ["552 5.2.2 Mailbox over quota", "550 5.4.1 <sender.daily@example.org>: Recipient rejected"],
)
def test_trouble_with_one_mailbox_is_not_taken_for_ours(service, clinic, mailbox, reply):
    clinic.booked_patient("Ada", 1, 9)
    clinic.booked_patient("Ben", 1, 10)
    mailbox.refusals = {"ada@example.org": reply}
    send_through(service, mailbox.url)
    assert (state(clinic), mailbox.connections) == ([("failed", 1), ("sent", 1)], 1)


def test_a_server_that_takes_a_few_at_a_time_is_not_backed_away_from(service, clinic, box, mailbox):
    for number in range(8):
        clinic.booked_patient(f"P{number}", 1, 9 + number)
    mailbox.takes = 2
    for _ in range(4):
        send_through(service, mailbox.url)
        box.now += attempts.FIRST_RETRY
    assert (len(mailbox.messages), mailbox.connections) == (8, 4)


def test_send_all_again_sends_what_is_still_true(service, clinic, mailbox, console_as):
    referrals = [
        clinic.booked_patient(name, 1, hour) for hour, name in enumerate(["Ada", "Ben", "Cy"], 9)
    ]
    mailbox.trouble, mailbox.refusals = {"RCPT": "550 No"}, {"cy@example.org": "451 Later"}
    send_through(service, mailbox.url)
    ok(clinic.post("/appointments/2/cancel?tell_patients=false"))
    mailbox.trouble, mailbox.refusals = {}, {}
    console = console_as("scheduler")
    assert "Send all again" in console.get("/messages").text
    assert "3 messages queued again" in words(submit(console, "/messages/resend"))
    send_mail(service)
    assert [clinic.messages_to(each)[0]["status"] for each in referrals] == [
        "sent",
        "dropped",
        "sent",
    ]


def test_a_message_that_cannot_be_written_holds_up_no_other(service, clinic, mailbox):
    clinic.booked_patient("Ada", 1, 9)
    clinic.booked_patient("Ben", 1, 10)
    with service.writing() as tx:
        tx.get(Message, 1).kind = "unheard of"
    send_through(service, mailbox.url)
    assert state(clinic) == [("failed", 0), ("sent", 1)]


def test_retries_end(service, clinic, box, mailbox, monkeypatch):
    monkeypatch.setattr(attempts, "MOST_ATTEMPTS", 3)
    clinic.booked_patient("Ada", 1, 9)
    mailbox.stop()
    for _ in range(4):
        send_through(service, mailbox.url)
        box.now += attempts.LONGEST_RETRY
    assert state(clinic) == [("failed", 3)]


def test_a_sender_that_dies_after_sending_repeats_under_the_same_message_id(
    service, clinic, box, mailbox, monkeypatch
):
    clinic.booked_patient("Ada", 1, 9)
    transmit = smtp.Sender.transmit
    with monkeypatch.context() as patch:
        patch.setattr(smtp.Sender, "transmit", lambda *given: (transmit(*given), sys.exit()))
        with pytest.raises(SystemExit):
            send_through(service, mailbox.url)
    box.now += timedelta(seconds=service.settings.job_lease_seconds)
    send_mail(service)
    first, second = mailbox.messages
    assert first["Message-ID"] == second["Message-ID"]


def test_without_a_mail_server_mail_is_kept_and_never_sent_late(service, clinic, mailbox):
    clinic.booked_patient("Ada", 1, 9)
    send_through(service, None)
    send_through(service, mailbox.url)
    assert (state(clinic), mailbox.messages) == ([("kept", 0)], [])
    assert "[private link]" in clinic.items("/messages")[0]["text"]


def test_without_a_mail_server_an_invited_patient_is_listed_to_phone(service, clinic, console_as):
    clinic.refer("Ada"), clinic.open_hours(1, 9, 10), clinic.open_call()
    today = console_as("scheduler")
    assert "Ada" not in today.get("/").text
    send_through(service, None)
    assert "Ada" in today.get("/").text


@pytest.mark.filterwarnings("ignore:.*(login_data|AUTH)")
@pytest.mark.parametrize("scheme", ["smtps", "smtp+starttls"])
def test_tls_needs_a_trusted_certificate_and_carries_the_password(
    service, clinic, box, scheme, monkeypatch, tmp_path
):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    logins = []

    def accept(_server, _session, _envelope, _mechanism, credentials):
        logins.append(tuple(credentials))
        return AuthResult(success=True)

    mode = (
        {"ssl_context": tls, "auth_require_tls": False}
        if scheme == "smtps"
        else {"tls_context": tls}
    )
    clinic.booked_patient("Ada", 1, 9)
    with Mailbox(authenticator=accept, **mode) as mailbox:
        send_through(service, f"{scheme}://clinic:p%40ss@127.0.0.1:{mailbox.port}")
        assert "CERTIFICATE_VERIFY_FAILED" in clinic.items("/messages")[0]["error"]
        authority.cert_pem.write_to_path(tmp_path / "authority.pem")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
        box.now += attempts.FIRST_RETRY
        send_mail(service)
    assert (logins, len(mailbox.messages)) == ([(b"clinic", b"p@ss")], 1)
