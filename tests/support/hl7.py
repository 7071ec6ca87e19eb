"""SIU messages about Ada Byron's knee. The `hl7` package reads the acknowledgements."""

from itertools import count

import hl7

from tests.support.clinic import span_of

TQ1 = "TQ1|1||||||205303040900|205303041000"
_ids = count(1)


def siu(event, control_id, *timing, sch11="", room="MRI 1", name="Byron^Ada", **more):
    usual = {"made": "205303030800", "rest": "P|2.5", "ids": "P1|F1", "status": "", "born": ""}
    usual |= {"numbers": "55^^^X^SS~00417^^^MAIN^MR", "contacts": "^NET^Internet^ada@example.org"}
    made, rest, ids, status, born, numbers, contacts = (usual | more).values()
    return [
        f"MSH|^~\\&|RIS|MAIN|Slotcall||{made}||SIU^{event}^SIU_S12|{control_id}|{rest}",
        f"SCH|{ids}|||||^Knee||||{sch11}{'|' * 14}{status}",
        *timing,
        f"PID|1||{numbers}||{name}||{born}||||||{contacts}",
        *[f"AIL|1||{room}"] * bool(room),
    ]


def timed(first, last, day=4):
    return f"TQ1|1||||||205303{day:02}{first:04}|205303{day:02}{last:04}"


def send(clinic, segments, end="\r", encoding="utf-8"):
    """The ACK's code and text."""
    reply = clinic.client.post("/api/v1/hl7", content=end.join(segments).encode(encoding))
    assert reply.status_code == 200
    ack = hl7.parse(reply.text)
    return ack["MSA.1"], ack["MSA.3"] if len(ack.segment("MSA")) > 3 else ""


def visits(clinic):
    return [(each["status"], *span_of(each)) for each in clinic.items("/appointments")]


def message(kind, *segments, made="205303030800", to="Slotcall|"):
    """Of any type, under a control id of its own."""
    return [f"MSH|^~\\&|PAS|MAIN|{to}|{made}||{kind}|C{next(_ids)}|P|2.5.1", *segments]


def segment(name, **fields):
    """`f3="x"` fills the third field."""
    given = {int(key[1:]): value for key, value in fields.items()}
    return "|".join([name, *(given.get(n, "") for n in range(1, max(given) + 1))])


def pid(number="00417", name="Byron^Ada", **fields):
    return segment("PID", **{"f3": f"{number}^^^MAIN^MR", "f5": name, "f7": "19501210"} | fields)


def order(control="NW", number="O1", code="MRKNEE^MRI knee", timing="", who=None, **more):
    """`timing` is TQ1-7 to TQ1-9."""
    parts = f"ORC|{control}|{number}", f"TQ1|1||||||{timing}", f"OBR|1|{number}||{code}"
    return message("OMG^O19", who or pid(), *parts, **more)
