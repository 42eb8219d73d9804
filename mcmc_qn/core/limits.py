"""Limits on models, files and sweeps. Each lies far above real use; docs/reference/files.md lists them."""

from mcmc_qn.core.errors import RefusedError

MOST_CLASSES = 1_000_000
MOST_STATIONS = 100_000
MOST_USERS = 10**9
#: In any one list or array that a constructor is given.
MOST_ENTRIES = 10_000_000

MOST_FILE_BYTES = 32 * 10**6
#: What the parts of an xlsx file, which is a zip archive, may come to.
MOST_UNPACKED_BYTES = 100 * 10**6
MOST_WORKBOOK_PARTS = 2_000
#: Values, cells or lines in one file.
MOST_VALUES = 2_000_000
#: Tables and lists in a TOML or JSON file. The parsers spend up to a kilobyte on each.
MOST_CONTAINERS = 250_000
MOST_NESTING = 32
#: Characters in a number or a bare key.
MOST_WORD_LENGTH = 1_000
MOST_RESULT_BYTES = 10**9

MOST_POINTS = 1_000_000


def require_at_most(size: int, most: int, things: str, holder: str = "The file") -> None:
    if size > most:
        raise RefusedError(f"{holder} has {size:,} {things}; the limit is {most:,}.")
