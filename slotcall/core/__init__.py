"""The record and the calendar, which every feature builds on. Nothing here knows HTTP."""
