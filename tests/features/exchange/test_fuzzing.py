"""Any input gives a result or a clear refusal, and stores nothing by halves.

Each test damages sound inputs at random, from a seed. `benchmarks/imports.py` times the refusals.
"""

import copy
import io
import json
import os
import random
import re

import hl7
import openpyxl
import pytest

from slotcall.features.exchange.sheets import importing
from slotcall.features.exchange.sheets.options import Kind
from tests.features.exchange.test_fhir import APPOINTMENT, PATIENT, SCHEDULE, SLOT
from tests.features.exchange.test_fhir_standard import BOOKED, REQUEST, WAITING
from tests.support.clinic import broken_rules, window
from tests.support.hl7 import message, order, pid, siu, timed
from tests.support.sheets import SAMPLES, as_csv, as_ods, as_xls, as_xlsx, imported

pytestmark = pytest.mark.slow

ODD = [
    *(
        "",
        " ",
        "0",
        "-1",
        "1.5",
        "1e999",
        "nan",
        "٣",
        "²",
        "9" * 30,
        "x" * 300,
        "\0",
        "\x1c",
        "é",
        "\u2028",
    ),
    *(
        '"',
        '""',
        "|",
        "^",
        "~",
        "\\",
        "&",
        "\\X0\\",
        "\\XFF\\",
        "=",
        ",",
        "\n",
        "%",
        "{}",
        "@",
        "a@b",
    ),
    *(
        "00:00",
        "24:00",
        "09:00-",
        "9-10",
        "23:59:59+99",
        "09:00z-10:00pm",
        "12:00-12:00",
        "31/02/53",
        "29/02/00",
    ),
    *(
        "0001-01-01",
        "9999-12-31",
        "2053-03-09 02:30",
        "205303090230",
        "205303040915",
        "2053",
        "2053-03-04",
    ),
    *(
        "99991231235959-2359",
        "Cancelled",
        "DNA",
        "Waitlist",
        "Complete",
        "RIP",
        "Total",
        "P1",
        "D",
        "MRI 1",
    ),
]
NOT_TEXT = [
    None,
    True,
    0,
    -1,
    1e300,
    10**30,
    [],
    {},
    [[]],
    [None],
    [{}],
    {"reference": "#"},
    "\ud800",
]
SEEDS = range(int(os.environ.get("FUZZ_SEEDS", 1)))


def stored(clinic):
    return [
        clinic.items(path) for path in ("/patients", "/referrals", "/appointments")
    ], clinic.blocks()


@pytest.mark.parametrize("seed", SEEDS)
def test_any_message_is_acknowledged(clinic, seed):
    rng, codes = random.Random(seed), set()
    for number in range(120):
        first, event = (
            rng.randrange(8, 12) * 100 + rng.choice([0, 10, 30]),
            rng.choice([12, 12, 13, 14, 15, 20, 26]),
        )
        more = "AIS|1||Knee|205303040900|||30|min", "AIG|1||MRI 1|||||205303040900|||1|h"
        whole = siu(
            f"S{event}",
            number,
            timed(first, first + 100),
            *more,
            ids=f"|{rng.randrange(4)}",
            born="19540327",
        )
        parts = re.split(r"([|^~\r])", "\r".join(whole))
        for _ in range(rng.randrange(6)):
            parts[rng.randrange(len(parts))] = rng.choice(ODD)
        before, body = (
            stored(clinic),
            "".join(parts).encode(rng.choice(["utf-8", "cp1252"]), "replace"),
        )
        reply = clinic.client.post("/api/v1/hl7", content=body)
        assert reply.status_code == 200, body
        codes.add(code := hl7.parse(reply.text)["MSA.1"])
        assert code in ("AA", "CA") or stored(clinic) == before, body
    assert codes == {"AA", "AE", "AR"}


@pytest.mark.parametrize("seed", SEEDS)
def test_any_message_about_patients_orders_or_blocks_is_acknowledged(box, clinic, seed):
    rng, codes = random.Random(seed), set()
    clinic.add_type("Knee", code="MRKNEE"), clinic.open_hours(1, 8, 12)
    for number in range(120):
        who = pid(f"K{rng.randrange(3)}", f11="2 New St^^Leeds", f13="0113 496 0100", f15="fr")
        control, code = rng.choice(["NW", "XO", "HD", "RL", "CA"]), rng.choice(["MRKNEE", "CT"])
        named, event = f"O{rng.randrange(3)}", rng.choice(["S12", "S15", "S23", "S24"])
        timing = f"TQ1|1||{rng.choice(['', 'Q1D'])}|||30^min|205303040900|205303061000"
        whole = rng.choice(
            [
                message("ADT^A08", who, "NK1|1|King^William||1 Old St|0113 496 0101"),
                message(f"ADT^{rng.choice(['A40', 'A47'])}", who, f"MRG|K{rng.randrange(3)}"),
                order(control, named, code, "20530304|20530331|A", who),
                [
                    *siu(event, number, timing, status=f"|{named}", ids=f"|{named}")[:3],
                    who,
                    "AIL|1||MRI 1",
                ],
            ]
        )
        parts = re.split(r"([|^~\r])", "\r".join(whole))
        for _ in range(rng.randrange(4)):
            parts[rng.randrange(len(parts))] = rng.choice(ODD)
        before, body = stored(clinic), "".join(parts).encode(errors="replace")
        reply = clinic.client.post("/api/v1/hl7", content=body)
        assert reply.status_code == 200, body
        codes.add(code := hl7.parse(reply.text)["MSA.1"])
        assert code in ("AA", "CA") or stored(clinic) == before, body
    box.advance_to(box.now)
    assert ({"AA", "AE"} <= codes, broken_rules(box.service)) == (True, [])


def places_in(node):
    for key, each in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(each, dict | list):
            yield from places_in(each)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_bundle_is_taken_whole_or_refused(clinic, seed):
    rng, statuses = random.Random(seed), set()
    patient = PATIENT | {
        "birthDate": "1954-03-27",
        "telecom": [{"system": "email", "value": "a@b.org"}],
    }
    others = [
        APPOINTMENT,
        BOOKED | {"id": "b"} | window(1, 9.2, 10),
        WAITING | {"id": "w"},
        REQUEST,
    ]
    for _ in range(120):
        resources = [
            patient,
            SCHEDULE,
            SLOT | {"status": "free"} | window(1, 9, 10),
            *rng.sample(others, 2),
        ]
        entries = [
            {"resource": each, "request": {"method": "PUT", "url": "x"}} for each in resources
        ]
        bundle = copy.deepcopy({"resourceType": "Bundle", "type": "transaction", "entry": entries})
        for node, key in rng.sample(list(places_in(bundle)), rng.randrange(3)):
            node[key] = copy.deepcopy(rng.choice(rng.choice([ODD, ODD, NOT_TEXT])))
        before, headers = stored(clinic), {"Content-Type": "application/fhir+json"}
        reply = clinic.client.post("/api/v1/fhir", content=json.dumps(bundle), headers=headers)
        statuses.add(reply.status_code)
        assert reply.is_success or (reply.status_code, stored(clinic)) == (422, before), bundle
    assert statuses == {200, 422}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_any_file_is_imported_whole_or_not_at_all(clinic, kind, seed):
    rng, outcomes = random.Random(seed), set()
    headings = [each.heading for each in importing.IMPORTERS[Kind(kind)].columns]
    for _ in range(25):
        rows = copy.deepcopy(SAMPLES[kind])
        for _ in range(rng.randrange(3)):
            for row, cell in zip(rows, [rng.choice(headings), rng.choice(ODD), ""], strict=True):
                row.append(cell)
        for _ in range(rng.randrange(3)):
            row = rng.choice(rows)
            row[rng.randrange(len(row))] = rng.choice(ODD)
        in_step = importing.IMPORTERS[Kind(kind)].can_keep_in_step and rng.random() < 0.5
        before = stored(clinic)
        report = imported(clinic, kind, as_csv(rows, escapechar="\\"), keep_in_step=in_step)
        outcomes.add(report["applied"])
        assert report["applied"] or (report["obstacle"] and stored(clinic) == before), rows
    assert outcomes == {True, False}


@pytest.mark.parametrize("save", [as_xlsx, as_xls, as_ods])
def test_a_damaged_workbook_is_read_or_refused(clinic, save):
    rng = random.Random(0)
    for _ in range(6):
        content = bytearray(save(SAMPLES["patients"]))
        for _ in range(20):
            content[rng.randrange(8, len(content))] = rng.randrange(256)
        report = imported(clinic, "patients", bytes(content))
        assert report["applied"] or report["obstacle"]


def with_a_far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "mrn"
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"mrn,name" + b",x" * 3_000_000 + b"\n1,Ada\n", "1,000 columns"),
        (lambda: b"mrn,name" + b"\n" * 2_000_000, "100,000 rows"),
        (lambda: as_xlsx([["mrn", "name", *"x" * 1000]]), "1,000 columns"),
        (with_a_far_cell, "very far"),
    ],
)
def test_a_file_past_a_limit_is_refused(clinic, content, cause):
    assert cause in imported(clinic, "patients", content())["obstacle"]
