"""The MLLP listener, on real sockets."""

import select
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import trustme
from sqlalchemy.exc import OperationalError

from slotcall.app.mllp import listener
from slotcall.common import mllp
from slotcall.common.errors import Invalid
from slotcall.core.store.settings import Settings
from tests.support.hl7 import TQ1, siu, timed, visits
from tests.support.mllp import Feed, framed
from tests.support.pages import words
from tests.support.servers import PATIENCE, wait_until

BOOKING = siu("S12", 1, TQ1, name="Byrön^Ada")


@pytest.fixture
def listen(box):
    """Start the listener with these settings, and return its port."""
    with ExitStack() as stack:

        def start(**settings):
            server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            port = server.getsockname()[1]
            box.configure(mllp_listen=f"127.0.0.1:{port}", **settings)
            stack.enter_context(listener.serving(box.service, server))
            return port

        yield start


def test_mllp_send_is_answered_and_it_can_see_the_link(clinic, listen, tmp_path, console_as):
    messages = BOOKING, siu("S13", 2, timed(1100, 1200), name="Byrön^Ada"), siu("S12", 3, room="CT")
    (file := tmp_path / "feed.hl7").write_text(
        "\n".join(line for each in messages for line in each)
    )
    command = [Path(sys.executable).with_name("mllp_send"), "--loose", "-f", file]
    sent = subprocess.run(
        [*command, "-p", str(listen()), "127.0.0.1"], capture_output=True, timeout=PATIENCE
    )
    assert [line[:8] for line in sent.stdout.split(b"\r") if b"MSA" in line] == [
        b"MSA|AA|1",
        b"MSA|AA|2",
        b"MSA|AE|3",
    ]
    assert (len(visits(clinic)), clinic.items("/patients")[0]["name"]) == (1, "Ada Byrön")
    admin = console_as("admin")
    wait_until(lambda: "MLLP SIU S12 from RIS/MAIN" in words(admin.get("/interfaces")), "the page")
    assert "1 message to try again" in words(admin.get("/interfaces"))
    metrics = clinic.client.get("/metrics").text
    for name in ("up", "failures"):
        assert f'slotcall_hl7_{name}{{direction="in"}} 1.0' in metrics


def test_frames_may_be_split_joined_cut_short_or_have_noise_between(clinic, listen):
    one, two = (framed("\r".join(each)) for each in (BOOKING, siu("S15", 2, TQ1)))
    with Feed(listen()) as feed:
        feed.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in one:
            feed.socket.sendall(bytes([byte]))
        feed.socket.sendall(b"\r\n\0" + two[:50] + two + b"noise" + framed("") + one)
        assert [feed.reply() for _ in range(4)] == [
            ("AA", "1"),
            ("AA", "2"),
            ("AR", ""),
            ("AA", "1"),
        ]
    assert [each[0] for each in visits(clinic)] == ["cancelled"]


def test_an_endless_frame_is_cut_off_and_holds_nobody_up(clinic, listen, monkeypatch):
    monkeypatch.setattr(mllp, "LONGEST", 2**20)
    with Feed(port := listen()) as endless, Feed(port) as feed:
        endless.socket.sendall(framed(BOOKING[0])[:-2] + b"\r")
        assert feed.send(BOOKING) == ("AA", "1")
        endless.socket.sendall(b"x" * (2**20 - len(BOOKING[0])))
        assert (endless.reply(), endless.reply()) == (("AR", "1"), None)


def test_a_peer_may_be_silent_between_messages_but_not_within_one(clinic, listen, monkeypatch):
    monkeypatch.setattr(listener, "PATIENCE_SECONDS", 0.2)
    with Feed(port := listen()) as idle, Feed(port) as stalled:
        stalled.socket.sendall(b"\x0bMSH|")
        assert stalled.reply() is None
        assert idle.send(BOOKING) == ("AA", "1")


def test_silent_peers_cannot_crowd_out_a_feed(clinic, listen, monkeypatch):
    monkeypatch.setattr(listener, "MOST_CONNECTIONS", 3)
    receive, others = listener.applying.receive, []

    def amid_a_crowd(*given):
        monkeypatch.setattr(listener.applying, "receive", receive)
        crowd = [silent.enter_context(Feed(port)) for _ in range(20)]
        others.append(crowd[-1].send(BOOKING))
        return receive(*given)

    monkeypatch.setattr(listener.applying, "receive", amid_a_crowd)
    with Feed(port := listen()) as feed, ExitStack() as silent:
        assert [feed.send(BOOKING), *others] == [("AA", "1")] * 2
        assert select.select([feed.socket], [], [], 0.2)[0] == [], "it was hung up on"
        assert feed.send(BOOKING) == ("AA", "1")


def test_only_listed_peers_are_taken(clinic, listen, console_as):
    with Feed(port := listen(mllp_peers="10.0.0.0/8,127.0.0.2")) as stranger:
        assert stranger.reply() is None
    with Feed(port, source="127.0.0.2") as feed:
        assert feed.send(BOOKING) == ("AA", "1")
    admin = console_as("admin")
    wait_until(lambda: "127.0.0.1 was refused" in words(admin.get("/interfaces")), "the page")


def test_with_no_peers_listed_only_loopback_is_taken():
    assert [each.is_loopback for each in mllp.networks(Settings().mllp_peers)] == [True, True]


def test_a_frame_inside_a_browsers_request_is_not_applied(clinic, listen):
    with Feed(listen()) as browser:
        browser.socket.sendall(b"POST / HTTP/1.1\r\n\r\n" + framed("\r".join(BOOKING)))
        assert browser.reply() is None
    assert visits(clinic) == []


def test_tls_can_require_a_client_certificate(clinic, listen, tmp_path):
    authority = trustme.CA()
    own = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    own.write_to_path(tmp_path / "own"), authority.cert_pem.write_to_path(tmp_path / "ca")
    port = listen(mllp_certificate=tmp_path / "own", mllp_client_ca=tmp_path / "ca")

    def answer(issuer, *, plain=False):
        context = ssl.create_default_context(cafile=tmp_path / "ca")
        if issuer:
            issuer.issue_cert("engine.test").configure_cert(context)
        with suppress(OSError), Feed(port, None if plain else context) as feed:
            return feed.send(BOOKING)

    assert [answer(None, plain=True), answer(None), answer(trustme.CA())] == [None] * 3
    assert (visits(clinic), answer(authority)) == ([], ("AA", "1"))


def test_what_cannot_be_stored_is_rejected_so_that_it_comes_again(box, clinic, listen, monkeypatch):
    def unavailable(*_):
        raise OperationalError(None, None, ConnectionError())

    with Feed(listen()) as feed:
        with monkeypatch.context() as patch:
            patch.setattr(box.service, "writing", unavailable)
            assert feed.send(BOOKING) == ("AR", "1")
        assert feed.send(BOOKING) == ("AA", "1")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("MLLP_LISTEN", "2575", "HOST:PORT"),
        ("MLLP_LISTEN", "tls://127.0.0.1:2575", "MLLP_CERTIFICATE"),
        ("MLLP_SEND", "ris:99999", "HOST:PORT"),
        ("MLLP_PEERS", "engine.test", "addresses or networks"),
        ("MLLP_CLIENT_CA", __file__, "also set SLOTCALL_MLLP_CERTIFICATE"),
        ("MLLP_CERTIFICATE", __file__, "PEM file"),
    ],
    ids=range(6),
)
def test_a_bad_setting_is_named(monkeypatch, name, value, cause):
    monkeypatch.setenv(f"SLOTCALL_{name}", value)
    with pytest.raises(Invalid, match=cause):
        listener.tls_context(Settings.from_environment())
