"""What each role may do."""

from enum import StrEnum

from slotcall.common.errors import NotAllowed


class Role(StrEnum):
    ADMIN = "admin"
    SCHEDULER = "scheduler"
    THEATRE = "theatre"
    READ_ONLY = "read-only"


class Permission(StrEnum):
    READ = "read"
    OPERATE = "operate"
    """Keep theatre lists, and run the desk."""
    SCHEDULE = "schedule"
    IMPORT = "import"
    """A file can concern any department, so this is not for those who are limited to some."""
    ADMINISTER = "administer"


_HOLDERS = {
    Permission.READ: tuple(Role),
    Permission.OPERATE: (Role.ADMIN, Role.SCHEDULER, Role.THEATRE),
    Permission.SCHEDULE: (Role.ADMIN, Role.SCHEDULER),
    Permission.IMPORT: (Role.ADMIN, Role.SCHEDULER),
    Permission.ADMINISTER: (Role.ADMIN,),
}


def refusal(role: Role, permission: Permission, *, limited: bool = False) -> NotAllowed | None:
    """`limited` is for an account that is kept to some departments."""
    if role not in _HOLDERS[permission]:
        holders = " or ".join(_HOLDERS[permission])
        return NotAllowed(f"This needs the {holders} role, and yours is {role}.")
    if limited and permission is Permission.IMPORT:
        return NotAllowed("This needs an account or key that is not limited to some departments.")
    return None
