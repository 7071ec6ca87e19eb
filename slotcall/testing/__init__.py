"""Slotcall for tests and trials. `Sandbox` is public; the other modules here are not."""

from slotcall.testing.sandbox import Sandbox

__all__ = ["Sandbox"]
