"""Names that a file can have on every system, so that results can be copied to Windows or macOS."""

import re
from collections.abc import Collection

# Windows takes these for devices in any letter case, and whatever follows a dot.
_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)


def device_in(name: str) -> str | None:
    """Return the device, such as AUX, for which Windows would take a file of this name.

    Windows does so in any letter case, and whatever follows a dot.
    """
    found = _DEVICE.match(name)
    return found[0].upper() if found else None


def portable_name(name: str, taken: Collection[str]) -> str:
    """Return a file name that is safe on every system, by putting '_' before `name` if need be.

    A name is unsafe if Windows takes it for a device, or if it equals one of `taken` in any letter
    case.
    """
    folded = {other.casefold() for other in taken}
    while device_in(name) or name.casefold() in folded:
        name = f"_{name}"
    return name
