"""A small database from each release, as rows that load into either kind of database.

To add one: `pytest tests/releases --keep-release`. Never change or remove one.
"""
