"""The stylesheet, the scripts and the icon. A browser fetches each once for a version."""

from hashlib import sha256
from http import HTTPStatus
from pathlib import Path

from fastapi import HTTPException, Request, Response

_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_FILES = {
    path.name: (path.read_bytes(), _TYPES[path.suffix])
    for path in (Path(__file__).parent / "static").iterdir()
    if path.suffix in _TYPES
}
_VERSIONS = {name: sha256(content).hexdigest()[:10] for name, (content, _) in _FILES.items()}

PATH = "/static/{name}"


def address(name: str) -> str:
    return f"{PATH.format(name=name)}?{_VERSIONS[name]}"


async def serve(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _FILES:
        raise HTTPException(HTTPStatus.NOT_FOUND)
    content, kind = _FILES[name]
    is_ours = request.scope["query_string"] == _VERSIONS[name].encode()
    kept = "max-age=31536000, immutable" if is_ours else "no-cache"
    return Response(content, media_type=kind, headers={"Cache-Control": kept})
