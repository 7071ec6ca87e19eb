import json
from datetime import datetime

import pytest

from tests.engines.calls import paper
from tests.support.installation import slotcall

pytestmark = pytest.mark.slow

EXAMPLE = json.dumps(paper.problem())


def solve(tmp_path, content, *flags):
    path = tmp_path / "call.json"
    path.write_bytes(content)
    return slotcall("solve", "call", path, *flags, data_dir=tmp_path / "data")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_table_ix_and_touches_no_database(tmp_path, encoding):
    result = json.loads(
        solve(tmp_path, EXAMPLE.encode(encoding), "--method", "gra", "--json").stdout
    )
    starts = {
        each["patient"]: datetime.fromisoformat(each["start"]) for each in result["assignments"]
    }
    assert starts == paper.TABLE_IX
    assert result.keys() >= {"unassigned", "free", "score", "bound", "proven_optimal", "seconds"}
    assert not (tmp_path / "data").exists()


def test_the_table_shows_names_as_they_are():
    table = slotcall("solve", "call", "-", stdin=EXAMPLE.replace("Tom", "[/red] :cat:")).stdout
    assert "[/red] :cat:" in table
    assert "Score 26 (proven optimal)" in table


def test_the_example_that_ships_is_solved():
    assert "Ben Carter" in slotcall("solve", "call", "example").stdout


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (b"", [], "not valid JSON"),
        (b"[" * 100_000, [], "not valid JSON"),
        (b"[]", [], "one JSON object"),
        (b'{"free": [], "free": []}', [], '"free" appears twice'),
        (EXAMPLE.replace("Tom", "Zoë").encode("cp1252"), [], "not UTF-8"),
        (EXAMPLE.replace("+00:00", "").encode(), [], "free[0].start: The time has no UTC offset"),
        (EXAMPLE.encode(), ["--time-limit", "0"], "time_limit"),
        (EXAMPLE.encode(), ["--method", "best"], "--method"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_exits_2_with_its_cause(tmp_path, content, flags, cause):
    done = solve(tmp_path, content, *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
