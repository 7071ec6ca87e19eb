"""Find text by any part of it, through an index. Only PostgreSQL has one, and needs no extension.

Migration 0017 makes the function `pieces`, which gives the five characters from each place in a
text, and the indexes on it.
"""

from sqlalchemy import ColumnElement, cast, func
from sqlalchemy.dialects.postgresql import TSQUERY

PIECE = 5


def may_hold(indexed: ColumnElement[str], part: str) -> ColumnElement[bool]:
    """True of every text that holds the part, and of few others."""
    ends = dict.fromkeys((part[:PIECE], part[-PIECE:]))
    quoted = (each.replace("\\", "\\\\").replace("'", "''") for each in ends)
    query = " & ".join(f"'{each}'{':*' * (len(part) < PIECE)}" for each in quoted)
    return func.pieces(indexed).bool_op("@@")(cast(query, TSQUERY))
