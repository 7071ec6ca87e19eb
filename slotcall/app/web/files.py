"""Bodies that are not JSON."""

from typing import Any

from fastapi import Response

CSV: dict[int | str, dict[str, Any]] = {200: {"content": {"text/csv": {}}}}


def attachment(name: str, content: bytes, media_type: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, media_type=media_type, headers=headers)


def csv_file(name: str, content: bytes) -> Response:
    return attachment(f"{name}.csv", content, "text/csv")


def raw_body(*media_types: str) -> dict[str, Any]:
    """For OpenAPI, where a route reads the body itself."""
    schema = {"type": "string", "format": "binary"}
    content = {each: {"schema": schema} for each in media_types}
    return {"requestBody": {"required": True, "content": content}}
