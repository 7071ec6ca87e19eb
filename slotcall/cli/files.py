"""Read an engine's input file."""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from slotcall.common.errors import Invalid, Model, validated

EXAMPLES = Path(__file__).parent.parent / "examples"

File = Annotated[str, typer.Argument(help="A JSON file, - for standard input, or: example")]
TimeLimit = Annotated[float, typer.Option(help="Seconds that the search may take.")]


def read_problem(source: str, model: type[Model], example: str) -> Model:
    """`source` is a path, `-` for standard input, or `example` for the one that ships."""
    path = EXAMPLES / example if source == "example" else Path(source)
    try:
        content = sys.stdin.buffer.read() if source == "-" else path.read_bytes()
        # Given bytes, json detects UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
        data = json.loads(content, object_pairs_hook=_without_repeats)
    except OSError as error:
        raise Invalid(f"Cannot read {source}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise Invalid(f"Line {line} of {source} is not UTF-8. Save the file as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise Invalid(f"{source} is not valid JSON: {error}.") from None
    if not isinstance(data, dict):
        raise Invalid(f"{source} must hold one JSON object, with {', '.join(model.model_fields)}.")
    return validated(model, **data)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f'"{name}" appears twice in one object')
    return fields
