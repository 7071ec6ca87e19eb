"""`slotcall doctor`, against real servers on loopback."""

import socket
import ssl
import time
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from sqlalchemy import make_url

from slotcall.cli.doctor import examination
from slotcall.common.errors import Invalid
from slotcall.core.jobs.models import Job
from slotcall.features.operations import readiness
from tests.support import twilio
from tests.support.clinic import ok
from tests.support.everything import contents
from tests.support.installation import Installation, slotcall
from tests.support.mail import text_of
from tests.support.mllp import Master
from tests.support.provider import provider_settings
from tests.support.servers import PATIENCE, free_port, wait_until
from tests.support.web import Receiver

pytestmark = pytest.mark.slow

OURS, THEIRS = "+14165550100", "+14165550177"
on_sqlite = pytest.mark.parametrize("box", ["sqlite"], indirect=True)


@pytest.fixture
def doctor(tmp_path):
    """Gives each part's line."""

    def lines(*, seconds=PATIENCE, mail_to=None, text_to=None, **settings):
        given = {"data_dir": tmp_path / "data"} | settings
        variables = {f"SLOTCALL_{name.upper()}": str(value) for name, value in given.items()}
        found = examination.examine(variables, seconds, mail_to, text_to)
        return {part: " ".join(verdict) for part, verdict in found}

    return lines


@pytest.fixture
def texting():
    with twilio.Twilio() as server:
        server.numbers = [OURS]
        account = {"twilio_account": twilio.ACCOUNT, "twilio_token": twilio.TOKEN}
        yield server, {"twilio_url": server.url, "sms_from": OURS, **account}


def to_mend(lines):
    return {part for part, line in lines.items() if line.startswith("MEND")}


def test_a_new_machine_needs_no_mending_and_is_left_as_it_was(tmp_path):
    done = slotcall("doctor", data_dir=tmp_path / "data")
    assert (done.returncode, done.stderr) == (0, "")
    assert len(done.stdout.splitlines()) == len(examination.PARTS)
    assert list(tmp_path.iterdir()) == []


def test_a_misspelt_variable_is_named_without_its_value(tmp_path):
    done = slotcall("doctor", data_dir=tmp_path, smpt_url="secret", service_host="by Kubernetes")
    assert done.returncode == 1
    assert "SLOTCALL_SMPT_URL is not a setting; perhaps you meant SLOTCALL_SMTP_URL" in done.stdout
    assert "secret" not in done.stdout
    assert "SERVICE_HOST" not in done.stdout


def test_quotes_that_became_part_of_a_value_are_noticed(doctor):
    assert "quotation marks" in doctor(hospital_name='"Riverside"')["settings"]


def test_a_running_installation_is_found_sound(doctor, tmp_path):
    with Master() as master, provider_settings() as sign_on:
        links = {"mllp_send": master.address, "mllp_listen": f"127.0.0.1:{free_port()}"}
        with Installation(tmp_path, forked=True, **links, **sign_on) as running:
            running.start()
            wait_until(
                lambda: "is listening for HL7" in doctor(**running.settings)["HL7 in"], "HL7"
            )
            lines = doctor(**running.settings)
    sound = {"settings", "database", "public address", "sign-on", "HL7 in", "HL7 out"}
    assert {part for part, line in lines.items() if line.startswith("ok")} == sound
    assert (to_mend(lines), master.received) == (set(), [])


def test_nothing_is_stored_or_sent(doctor, service, everything, mailbox, texting):
    server, texts = texting
    before = contents(service)
    sending = {"smtp_url": mailbox.url, "mail_from": "booking@example.org", **texts}
    lines = doctor(database_url=service.settings.database_url, **sending)
    assert [lines[part][:2] for part in ("database", "mail", "texts")] == ["ok"] * 3
    assert (contents(service), mailbox.messages, server.texts) == (before, [], [])


def test_every_part_that_is_down_is_named_by_its_setting_and_no_secret_is_shown(doctor):
    nobody = f"127.0.0.1:{free_port()}"
    down = {
        "database": ("database_url", f"postgresql://u:hunter2@{nobody}/x?password=hunter2"),
        "broker": ("broker_url", f"redis://:hunter2@{nobody}/0"),
        "mail": ("smtp_url", f"smtps://u:hunter2@{nobody}"),
        "texts": ("twilio_url", f"http://{nobody}"),
        "sign-on": ("oidc_issuer", f"http://{nobody}"),
        "HL7 out": ("mllp_send", nobody),
    }
    rest = ("twilio_account", "twilio_token", "sms_from", "oidc_client_id", "oidc_client_secret")
    lines = doctor(**dict(down.values()), **dict.fromkeys(rest, "hunter2"))
    for part, (setting, _) in down.items():
        assert lines[part].startswith("MEND")
        assert f"SLOTCALL_{setting.upper()}: " in lines[part]
        assert "refused" in lines[part]
    assert lines["workers"].startswith("not tried")
    assert "hunter2" not in str(lines)


def test_settings_that_are_refused_stop_only_their_own_part(doctor):
    with Master() as master:
        lines = doctor(
            database_url="postgresql://u:a@hunter2@127.0.0.1/x",
            broker_url="redis://:hunter2/a@127.0.0.1",
            smtp_url="smtps://u:hunter2#a@127.0.0.1",
            twilio_token="hunter2",
            round_seconds="soon",
            mllp_send=master.address,
        )
    assert to_mend(lines) == {"settings", "database", "broker", "mail", "texts"}
    assert "also set SLOTCALL_TWILIO_ACCOUNT" in lines["texts"]
    assert "SLOTCALL_ROUND_SECONDS" in lines["settings"]
    assert lines["HL7 out"].startswith("ok")
    assert "hunter2" not in str(lines)


def test_servers_that_never_answer_share_one_time_limit(doctor):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        at, began = f"127.0.0.1:{silent.getsockname()[1]}", time.monotonic()
        lines = doctor(seconds=1, smtp_url=f"smtp://{at}", database_url=f"postgresql://u@{at}/x")
        assert time.monotonic() - began < 9  # Less than either would wait by itself.
    assert "SLOTCALL_SMTP_URL: No answer came in 1 s" in lines["mail"]
    assert "SLOTCALL_DATABASE_URL: No answer came in 1 s" in lines["database"]


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_that_is_not_utf8_is_named_with_the_fix(doctor, postgres, encoding):
    with postgres.encoded_in(encoding) as url:
        line = doctor(database_url=url)["database"]
    assert f"encoded in {encoding}" in line
    assert "createdb --encoding=UTF8" in line


def test_a_database_that_cannot_be_worked_in_says_why(doctor, postgres, migrated_postgres):
    with postgres.database() as empty:
        assert "Run: slotcall migrate" in doctor(database_url=empty)["database"]
        assert (
            "client_encoding" in doctor(database_url=f"{empty}?client_encoding=latin1")["database"]
        )
    stranger = make_url(migrated_postgres).set(username=postgres.new_user("pw"), password="pw")
    assert "permission denied" in doctor(database_url=stranger.render_as_string(False))["database"]


def test_a_data_folder_that_cannot_be_made_is_named(doctor):
    assert "MEND SLOTCALL_DATA_DIR" in doctor(data_dir=f"{__file__}/data")["database"]


@on_sqlite
def test_a_broker_needs_a_worker_for_each_queue(doctor, box, service, redis):
    settings = {"database_url": service.settings.database_url, "broker_url": redis.url}
    box.now = datetime.now(UTC) - timedelta(minutes=10)
    readiness.beat(service)
    lines = doctor(**settings)
    assert (to_mend(lines), lines["broker"][:2]) == ({"workers"}, "ok")
    long_ago, box.now = box.now, datetime.now(UTC)
    readiness.beat(service)
    assert doctor(**settings)["workers"].startswith("ok")
    with service.writing() as tx:
        tx.db.add(Job(kind="x", queue="batch", arguments={}, created_at=long_ago, due_at=tx.now))
    assert "slotcall worker --queue batch" in doctor(**settings)["workers"]


def test_defaults_that_would_reach_patients_are_noticed(doctor, mailbox):
    lines = doctor(smtp_url=mailbox.url)
    assert to_mend(lines) == {"settings", "public address", "mail"}
    assert "SLOTCALL_HOSPITAL_NAME" in lines["settings"]
    assert "links to http://127.0.0.1:8000" in lines["public address"]
    assert "SLOTCALL_MAIL_FROM" in lines["mail"]


def test_a_sender_that_the_mail_server_refuses_is_named(doctor, mailbox):
    mailbox.trouble["MAIL"] = "550 5.7.60 Not allowed to send as this sender"
    line = doctor(smtp_url=mailbox.url, mail_from="booking@example.org")["mail"]
    assert line.startswith("MEND SLOTCALL_MAIL_FROM: The mail server refused the sender: 550")


def test_a_test_message_goes_only_where_it_is_asked_to(doctor, mailbox, texting):
    server, texts = texting
    sending = {"smtp_url": mailbox.url, "mail_from": "booking@example.org", **texts}
    doctor(mail_to="it@example.org", text_to="+1 416 555 0177", **sending)
    [mail], [text] = mailbox.messages, server.texts
    assert (mail["To"], text["To"]) == ("it@example.org", THEIRS)
    assert "This is a test" in text_of(mail)
    server.errors[THEIRS] = 21408
    assert "may not send to that country" in doctor(text_to=THEIRS, **texts)["texts"]
    assert to_mend(doctor(mail_to="it@example.org", text_to=THEIRS)) == {"mail", "texts"}


@pytest.mark.parametrize("option", ["mail_to", "text_to"])
def test_a_test_message_needs_a_real_address(doctor, option):
    with pytest.raises(Invalid):
        doctor(**{option: "nobody"})


def test_twilio_is_asked_about_the_token_the_sender_and_the_account(doctor, texting):
    server, texts = texting
    assert "SLOTCALL_TWILIO_TOKEN" in doctor(**texts | {"twilio_token": "wrong"})["texts"]
    assert "SLOTCALL_SMS_FROM" in doctor(**texts | {"sms_from": THEIRS})["texts"]
    server.account["type"] = "Trial"
    assert "trial account" in doctor(**texts)["texts"]
    server.account["status"] = "suspended"
    assert "is suspended" in doctor(**texts)["texts"]


def test_a_wrong_client_secret_or_issuer_is_named(doctor, monkeypatch):
    monkeypatch.setattr("oidc_provider_mock._storage.Client.check_client_secret", lambda *_: False)
    with provider_settings() as settings:
        assert "SLOTCALL_OIDC_CLIENT_SECRET" in doctor(**settings)["sign-on"]
        elsewhere = {"oidc_issuer": settings["oidc_issuer"] + "/tenant"}
        assert "openid-configuration answers 404" in doctor(**settings | elsewhere)["sign-on"]


def test_a_public_address_must_lead_to_slotcall(doctor):
    with Receiver() as another_site:
        assert "not with Slotcall's" in doctor(public_url=another_site.url)["public address"]
    assert "cannot be reached" in doctor(public_url=another_site.url)["public address"]


def test_the_hl7_listener_needs_its_port_its_peers_and_a_certificate_in_date(doctor, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert "already in use" in doctor(mllp_listen=address)["HL7 in"]
    assert doctor(mllp_listen=address)["HL7 in"].startswith("ok")
    assert "SLOTCALL_MLLP_PEERS" in doctor(mllp_listen=f"0.0.0.0:{free_port()}")["HL7 in"]
    old = trustme.CA().issue_cert("127.0.0.1", not_after=datetime(2020, 1, 1, tzinfo=UTC))
    old.private_key_and_cert_chain_pem.write_to_path(file := tmp_path / "ours.pem")
    assert "expired on 2020-01-01" in doctor(mllp_listen=address, mllp_certificate=file)["HL7 in"]


def test_a_master_with_an_unknown_certificate_is_named(doctor):
    secure = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(secure)
    with Master(tls=secure) as master:
        assert "certificate verify failed" in doctor(mllp_send=f"tls://{master.address}")["HL7 out"]


@on_sqlite
def test_write_back_needs_a_master(doctor, service, master):
    line = doctor(database_url=service.settings.database_url)["HL7 out"]
    assert line == "MEND SLOTCALL_MLLP_SEND is not set, but write-back is on in Imaging."


@on_sqlite
@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("GB", "MEND GB, in Imaging, lacks each region's own days"),
        ("CA", "MEND CA, in Imaging, lacks each region's own days"),
        ("FR", "ok FR in Imaging; some regions"),
        ("GB-SCT", "ok GB-SCT in Imaging."),
    ],
)
def test_a_country_alone_needs_mending_only_if_it_suits_no_region(
    doctor, service, clinic, code, said
):
    ok(clinic.post(f"/departments/{clinic.department}/holidays", calendar=code))
    assert doctor(database_url=service.settings.database_url)["holidays"].startswith(said)
