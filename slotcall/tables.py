"""Every table, gathered for Alembic."""

from importlib import import_module
from pathlib import Path

from slotcall.db import Table

for _path in sorted(Path(__file__).parent.glob("*/*models.py")):
    import_module(f"slotcall.{_path.parent.name}.{_path.stem}")

metadata = Table.metadata
