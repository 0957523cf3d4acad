"""The rules for a board."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from fdsic_calibration.procedures.survey import with_taps
from fdsic_drivers.guards import GuardedBoard
from fdsic_drivers.interfaces import Board, Code, Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts.model import bit_codes
from fdsic_hw.conformance.verdict import Verdict, opened, reopen, require


def check_board(
    connect: Callable[[], Board],
    layout: BoardLayout,
    *,
    read_back: Callable[[], Sequence[Code]] | None = None,
    timeout_s: float = 15,
) -> list[str]:
    """Check a board, with the RF off: it is taken through its strongest codes, and left parked.

    Args:
        connect: Opens the board. It is called twice, to see that `close` let go.
        layout: The board's taps and parts, as in `load_bench(path).layout`.
        read_back: Returns the codes that the parts hold now. Without it, only `check_sounder`
            can tell whether the codes arrive.
    """

    def require_held(codes: Codes) -> None:
        if read_back is not None:
            held = tuple(map(tuple, read_back()))
            require(held == codes, f"the parts hold {held}, not {codes}")

    def walk(board: GuardedBoard) -> None:
        for codes in [*_walking_bits(layout), layout.parked]:
            board.apply(codes)
            require_held(codes)

    verdict = Verdict("the board")
    with verdict.judging("connects and closes"):
        with opened(connect, "the board", timeout_s) as (device, worker):
            board = GuardedBoard(device, worker, layout)
            walked = verdict.holds("takes each bit of each part", partial(walk, board))
        if walked and read_back is not None:
            verdict.holds("keeps its codes after close", partial(require_held, layout.parked))
        verdict.holds("close releases the device", partial(reopen, connect, timeout_s))
    return verdict.result()


def _walking_bits(layout: BoardLayout) -> Iterator[Codes]:
    """Yield each control bit alone, one tap at a time, and then all taps changing at once."""
    levels = [[control.levels for control in kind.controls] for kind in layout.kinds]
    for tap, counts in enumerate(levels):
        zeros = (0,) * len(counts)
        codes = [zeros, tuple(count - 1 for count in counts)]
        for position, count in enumerate(counts):
            codes += [(*zeros[:position], bit, *zeros[position + 1 :]) for bit in bit_codes(count)]
        yield from (with_taps(layout.parked, {tap: code}) for code in codes)
    rng = np.random.default_rng(0)
    for _ in range(4):
        yield layout.checked([rng.integers(counts).tolist() for counts in levels])
