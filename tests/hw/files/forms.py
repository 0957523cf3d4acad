"""Writers of clean files, and the ways in which people, Windows and damage change them."""

from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

# Every example writes its file afresh, so sharing one folder is harmless.
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

seeds = st.integers(0, 2**32 - 1)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "latin-1"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])


def write(name, text, encoding="utf-8", line_end="\n"):
    Path(name).write_bytes(text.replace("\n", line_end).encode(encoding))
    return Path(name)


def draw_complex(seed, *shape):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.01, 0.3, shape) * np.exp(2j * np.pi * rng.random(shape))


def pair(value, form):
    if form == "ri":
        return value.real, value.imag
    return 20 * np.log10(abs(value)) if form == "db" else abs(value), np.angle(value, deg=True)


def joined(numbers, delimiter=",", decimal_mark="."):
    return delimiter.join(f"{number:.11e}".replace(".", decimal_mark) for number in numbers)


@st.composite
def damaged(draw, head, rows):
    """Return text with one fault that a reader can see.

    A digit changed for another is a different, valid file, and is not among these.
    """
    rows = list(rows)
    at = draw(st.integers(0, len(rows) - 1))
    fault = draw(st.sampled_from(["cut", "junk", "lost cell", "joined", "prose"]))
    column = draw(st.integers(1, len(rows[at]) - 1))
    if fault == "cut":  # in the last row, where the rows before show the numbers' form
        return head + "\n".join([*rows[:-1], rows[-1][:column]])
    if fault == "junk":
        rows[at] = rows[at][:column] + draw(st.sampled_from("x?*$=\0é")) + rows[at][column:]
    elif fault == "lost cell":
        rows[at] = rows[at][: max(rows[at].rfind(","), rows[at].rfind(" "))]
    elif fault == "joined":
        rows[max(at - 1, 0) : max(at, 1) + 1] = ["".join(rows[max(at - 1, 0) : max(at, 1) + 1])]
    else:
        rows.insert(at, "sweep paused")
    return head + "\n".join(rows) + "\n"
