"""The compiled programs that estimators call from Python, and their cache on disk."""

from tsjax.programs.fingerprint import ByContent, forget_derived, unshared_copy
from tsjax.programs.overlap import meanwhile
from tsjax.programs.program import (
    Program,
    Static,
    forget_programs,
    random_key,
    repeating,
    run_once,
    usable_cores,
)
from tsjax.programs.room import make_room
from tsjax.programs.store import enable_cache
from tsjax.programs.user_code import Watch, behaviour, digest_of, is_users

__all__ = [
    "ByContent",
    "Program",
    "Static",
    "Watch",
    "behaviour",
    "digest_of",
    "enable_cache",
    "forget_derived",
    "forget_programs",
    "is_users",
    "make_room",
    "meanwhile",
    "random_key",
    "repeating",
    "run_once",
    "unshared_copy",
    "usable_cores",
]
