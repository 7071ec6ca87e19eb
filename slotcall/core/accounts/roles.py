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
    ADMINISTER = "administer"


_HOLDERS = {
    Permission.READ: tuple(Role),
    Permission.OPERATE: (Role.ADMIN, Role.SCHEDULER, Role.THEATRE),
    Permission.SCHEDULE: (Role.ADMIN, Role.SCHEDULER),
    Permission.ADMINISTER: (Role.ADMIN,),
}


def allows(role: Role, permission: Permission) -> bool:
    return role in _HOLDERS[permission]


def require(role: Role, permission: Permission) -> None:
    if not allows(role, permission):
        holders = " or ".join(_HOLDERS[permission])
        raise NotAllowed(f"This needs the {holders} role, and yours is {role}.")
