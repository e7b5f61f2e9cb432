"""Files that cannot be read."""

import re

from gridcim.core.errors import warn

# What HDF5, SciPy, GDAL and the readers raise for a file that is not what its name says.
BAD_FILE = (OSError, ValueError, KeyError, RuntimeError, TypeError, IndexError)
_NAMED_IN_WARNINGS = 5
_DAMAGE = re.compile(r"\((wrong|bad|incorrect|addr overflow|filter returned failure)")  # from HDF5


class UnreachableError(OSError):
    """A file that could not be fetched, which says nothing about what it holds."""


class UnansweredError(UnreachableError):
    """A file whose requests failed on the way, as all do while a link is down."""


def describe_problem(url: str, size: int, error: Exception) -> str:
    """Return a file's name and, in a few words, what is wrong with it."""
    reason = str(error.strerror if isinstance(error, UnreachableError) else error)
    if size == 0 and not isinstance(error, UnreachableError):
        reason = "it is empty"
    elif "signature not found" in reason:
        reason = "it is not a NetCDF file"
    elif "truncated" in reason or _DAMAGE.search(reason):
        reason = "it is truncated or damaged"
    return f"{url}: {reason}"


def warn_of_skipped(problems: list[str], where_listed: str = "") -> None:
    """Name the first few files that were skipped, and count the rest."""
    for problem in problems[:_NAMED_IN_WARNINGS]:
        warn(f"Skipped {problem}.")
    if len(problems) > _NAMED_IN_WARNINGS:
        warn(f"Skipped {len(problems) - _NAMED_IN_WARNINGS} more files{where_listed}.")
