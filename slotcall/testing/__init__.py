"""Slotcall for tests and trials. `Sandbox` is public; the other modules here are not."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slotcall.testing.sandbox import Sandbox
else:

    def __getattr__(name: str) -> type:
        """The sandbox loads the whole service, which `slotcall --help` should not wait for."""
        if name != "Sandbox":
            raise AttributeError(name)
        from slotcall.testing.sandbox import Sandbox

        return Sandbox


__all__ = ["Sandbox"]
