"""The largest files that are read. Each limit is checked before the work that it guards."""

from dataclasses import dataclass

from fdsic_common.errors import InputError


@dataclass(frozen=True)
class TextLimit:
    megabytes: int
    lines: int
    kept_rows: int = 16  # as text, beside their numbers


SETTINGS_LIMIT = TextLimit(megabytes=2, lines=100_000)
METADATA_LIMIT = TextLimit(megabytes=100, lines=5_000_000)
PART_TABLE_LIMIT = TextLimit(megabytes=100, lines=1_000_000, kept_rows=65_536)
RESPONSE_LIMIT = TextLimit(megabytes=500, lines=2_000_000)
SAMPLES_LIMIT = TextLimit(megabytes=1000, lines=20_000_000)

BINARY_MEGABYTES = 3300
MAX_SAMPLES = 200_000_000
MAX_PORTS = 64
MAX_COLUMNS = 2000
MAX_LINE_CHARACTERS = 1_000_000  # 64 ports on one line take a fifth of it
MAX_BLOCKS = 1000


def check_sample_count(source: object, count: int) -> None:
    if not 0 < count <= MAX_SAMPLES:
        raise InputError(f"{source} holds {count:,} samples. Give from 1 to {MAX_SAMPLES:,}.")
