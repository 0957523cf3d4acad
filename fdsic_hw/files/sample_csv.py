"""Samples in a table: columns of I and Q, or one of complex numbers."""

import re
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.block import Block, words
from fdsic_hw.files.columns import say_columns, unclear
from fdsic_hw.files.delimited import read_table
from fdsic_hw.files.limits import SAMPLES_LIMIT
from fdsic_hw.files.quantities import quantity_of
from fdsic_hw.files.sample_arrays import as_complex, channel_index

_PART = re.compile(r"(?:(?P<I>i|re|real)|(?P<Q>q|im|imag|imaginary|quadrature))\d*")
_NOT_SIGNED = {"unsigned", "hex", "binary", "octal"}


def read_sample_csv(path: Path, variable: str | None, columns: str | None) -> Complex:
    block = read_table(path, SAMPLES_LIMIT, columns)
    if block.rows == 1 and block.width > 2 and not block.names:
        raise InputError(f"{path} has its samples in one row. Write one sample a row.")
    named = _named_columns(block, variable)
    chosen = named or _unnamed_columns(block, variable)
    for index in chosen:
        said = words(block.names[index] if named else "")
        said += ["hex"] * block.texts[0][index].lower().startswith("0x")
        if radix := _NOT_SIGNED & set(said):
            raise InputError(
                f"{path}: column {block.title(index)} is {min(radix)}. Export signed decimals."
            )
    if len(chosen) == 1:
        samples = as_complex(path, block.column(chosen[0]))
    else:
        pairs = np.column_stack([block.column(index) for index in chosen])
        samples = as_complex(path, pairs, is_iq=bool(named))
    say_columns(block, dict(zip(chosen, "IQ" if chosen[1:] else ["complex"], strict=True)))
    # pandas heads columns that have no names 0, 1, ...
    if not block.header and block.texts[0] == [str(index) for index in range(block.width)]:
        is_header = block.is_complex(chosen[0])
        taken = "the header of a data frame" if is_header else "a sample. Is it a header?"
        warn("ambiguous_file", f"{path}: the first row counts from 0, and is read as {taken}")
        return samples[is_header:]
    return samples


def _named_columns(block: Block, variable: str | None) -> list[int]:
    """Return the columns of I and Q, or the one complex column, if they can be told."""
    found: dict[str | None, list[int]] = {"I": [], "Q": [], "complex": []}
    for index, name in enumerate(block.names):
        said = words(re.sub("(?i)in-?phase", " i ", name))
        if set(said) >= set(words(variable or "")) and (name or not block.is_renamed):
            parts = [match.lastgroup for match in map(_PART.fullmatch, said) if match]
            # In top_i/rx_q the last word counts.
            for part in ["complex"] if block.is_complex(index) else parts[-1:]:
                found[part].append(index)
    if len(found["I"]) == len(found["Q"]) == 1:
        return found["I"] + found["Q"]
    return found["complex"] if len(found["complex"]) == 1 else []


def _unnamed_columns(block: Block, variable: str | None) -> list[int]:
    """Take columns in order: each complex one as a channel, or else each two as I and Q."""
    indices = list(range(block.width))
    if block.names == ["", *map(str, indices[:-1])]:  # a data frame, with its index
        indices = indices[1:]
    elif block.names and block.width > 1:
        is_comment = block.heading and block.heading[-1].startswith("#") and not block.is_renamed
        said = words(" ".join(block.names))
        indices = indices if is_comment and block.width == 2 and not quantity_of(said) else []
        if indices:
            warn("ambiguous_file", f"{block.path} names no I and Q; they are read in that order.")
    channels = [[index] for index in indices if block.is_complex(index)]
    if not channels and (len(indices) % 2 == 0 or len(indices) == 1):
        channels = [indices[first : first + 2] for first in range(0, len(indices), 2)]
    if channels and (variable or "").isdecimal():
        return channels[channel_index(block.path, variable, len(channels))]
    if len(channels) == 1 and variable is None:
        return channels[0]
    problem = f"it is not clear which columns are I and Q{f' of {variable!r}' if variable else ''}"
    raise unclear(block, f"{problem} (of several signals, name one as the variable)", "i=2,q=3")
