"""Which system this is, in one place, so that tests can take another's branches."""

import os


def is_windows() -> bool:
    return os.name == "nt"
