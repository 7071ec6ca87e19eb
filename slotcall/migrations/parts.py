"""Shorthand for migrations. Released ones rest on it, so add to it but never change it."""

from typing import Any

import sqlalchemy as sa
from alembic import op

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
INSTANT = sa.DateTime(timezone=True)
KEYWORD = sa.String(32)
TEXT, JSON, BOOLEAN = sa.Text(), sa.JSON(), sa.Boolean()
FLOAT = sa.Double[float]()
DATE, TIME = sa.Date(), sa.Time()


def table(name: str, *parts: sa.schema.SchemaItem, **options: Any) -> None:
    op.create_table(name, sa.Column("id", INTEGER, primary_key=True), *parts, **options)


def required(name: str, kind: sa.types.TypeEngine[Any], **options: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, **options)


def reference(
    name: str, to: str, *, nullable: bool = False, ondelete: str | None = None
) -> sa.Column[int]:
    return sa.Column(name, INTEGER, sa.ForeignKey(f"{to}.id", ondelete=ondelete), nullable=nullable)


def index(of: str, *columns: str) -> None:
    op.create_index("_".join(("ix", of, *columns)), of, list(columns))
