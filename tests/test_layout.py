"""What is listed by hand is listed whole."""

import pkgutil
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from jinja2 import meta

from slotcall.app.api import routers as api
from slotcall.app.console import routers as console
from slotcall.app.portal import routers as portal
from slotcall.app.web.templating import environment

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "slotcall"


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def test_every_module_is_in_a_layer():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    [contract] = settings["tool"]["importlinter"]["contracts"]
    layers = tuple(f"{name.strip()}." for line in contract["layers"] for name in line.split("|"))
    with_code = (path for path in PACKAGE.rglob("*.py") if "import " in path.read_text())
    assert [name for name in map(name_of, with_code) if not f"{name}.".startswith(layers)] == []
    assert "ignore_imports" not in contract


def test_every_router_is_listed():
    listed = (*api.VERSIONED, *api.UNVERSIONED, *console.ROUTERS, *portal.ROUTERS)
    found = pkgutil.walk_packages([str(PACKAGE / "app")], "slotcall.app.")
    modules = (import_module(each.name) for each in found)
    routers = [each.router for each in modules if hasattr(each, "router")]
    assert sorted(map(id, routers)) == sorted(map(id, listed))


def test_every_table_is_listed():
    listed = (PACKAGE / "migrations" / "tables.py").read_text().split()
    with_tables = (path for path in PACKAGE.rglob("*.py") if "__tablename__ = " in path.read_text())
    assert [name for name in map(name_of, with_tables) if name not in listed] == []


@pytest.mark.parametrize("part", ["portal", "web"])
def test_only_the_console_uses_the_consoles_templates(part):
    sources = (path.read_text() for path in (PACKAGE / "app" / part / "templates").iterdir())
    used = {n for each in sources for n in meta.find_referenced_templates(environment.parse(each))}
    assert [name for name in used if "/" in name and not name.startswith(f"{part}/")] == []


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert {str(each) for each in folders if not (PACKAGE / each).is_dir()} == {
        "faults",
        "journeys",
    }
