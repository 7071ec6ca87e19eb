"""Calls, their answers, previews and rules."""
