"""The way down from what the delays allow to the measurement, in dB."""

from dataclasses import dataclass, replace

from fdsic_common.arrays import to_db
from fdsic_hw.comparing.record import GIVEN_CODES, Record
from fdsic_hw.comparing.theorems import Theorems

_BOUND_MATTERS = 0.1  # a bound that is this share of a power may move it by half a dB
_LITTLE = 1.26  # 1 dB
_WON_BACK = {"search": "What search won back", "iterative": "What iterating won back"}


@dataclass(frozen=True)
class BudgetLine:
    """One step from what the delays allow down to the measurement.

    Attributes:
        key: delays, noise, pa, rounding, draw, parts, method or measured. An overview has delays,
            steps and measured.
        change_db: What this step adds, negative for a cost. None where it is not known, and on
            a line that stands for itself.
        level_db: The cancellation once it is counted.
        is_bound: The run could not see deeper, so the true level may be higher.
    """

    key: str
    label: str
    change_db: float | None
    level_db: float
    note: str = ""
    is_bound: bool = False

    @property
    def depth_text(self) -> str:
        return f"{self.level_db:.1f} dB{' or more' * self.is_bound}"


def overview(record: Record) -> tuple[BudgetLine, ...]:
    """Return the best that the delays allow, the best that the parts allow, and the result.

    The result itself shows what is possible, so neither is put under it.
    """
    if record.layout.is_controls:
        return (_measured(record),)
    board = record.board
    steps, beyond_range = board.searched
    floor, best = (min(power, record.measured) for power in (board.floor, board.floor + steps))
    cause = "range" if beyond_range > steps / 2 else "step size"
    cost = "they cost little" if best < _LITTLE * floor else f"the cost of their {cause}"
    return (
        _ceiling(record, "delays", "Best that these delays allow", floor, "at any gain and phase"),
        _ceiling(record, "steps", "Best that these parts allow", best, cost),
        _measured(record),
    )


def waterfall(record: Record, theorems: Theorems) -> tuple[BudgetLine, ...]:
    """Count the costs of the paper's method one by one."""
    board = record.board
    lines = [_ceiling(record, "delays", "These delays, with perfect parts", board.floor)]

    def add(line: BudgetLine, known: bool = True) -> None:
        change_db = line.level_db - lines[-1].level_db if known else None
        lines.append(replace(line, change_db=change_db))

    noisy = board.floor + (theorems.noise if record.has_rounded else board.loop_noise)
    add(_ceiling(record, "noise", "Estimation noise", noisy))
    pa = _ceiling(record, "pa", "PA distortion", noisy + board.distorted, _pa_note(theorems))
    add(pa, known=board.distortion is not None)
    spread = "90 % range: {:.1f} to {:.1f} dB".format(*theorems.spread_db)
    spread = spread if theorems.is_known else "not reliable: the taps are too close"
    add(_ceiling(record, "rounding", "Rounding, by Theorem 1", theorems.mean, spread))
    drawn = theorems.unrounded + board.rounded[0]
    add(_ceiling(record, "draw", "This run's rounding", drawn, "on exact parts of this range"))
    if record.rounded_db is None:
        predicted = theorems.unrounded + board.error_at(board.rounded_codes, board.tables)
        add(_ceiling(record, "parts", "Remainder", predicted, "predicted for those codes"))
    else:
        causes = "part errors, drift and calibration error"
        is_bound = record.noise_limited and record.method == "wiener"
        add(BudgetLine("parts", "Remainder", None, record.rounded_db, causes, is_bound))
    result = _measured(record)
    if record.method in _WON_BACK:
        add(replace(result, key="method", label=_WON_BACK[record.method], note=""))
    return (*lines, result)


def _ceiling(record: Record, key: str, label: str, power: float, note: str = "") -> BudgetLine:
    """Return the line for a power that includes what the delays leave."""
    board = record.board
    unseen = not board.floor_is_resolved or record.noise_limited
    is_bound = unseen and board.floor > _BOUND_MATTERS * power
    if is_bound and key == "delays":
        note = "this run cannot see deeper"
    return BudgetLine(key, label, None, -to_db(power), note, is_bound)


def _measured(record: Record) -> BudgetLine:
    note = "at the given codes" if record.method == GIVEN_CODES else f"method: {record.method}"
    if record.layout.is_controls:
        note = "against the start codes"
    label = "Simulated result" if record.simulated else "Measured"
    return BudgetLine("measured", label, None, record.measured_db, note, record.noise_limited)


def _pa_note(theorems: Theorems) -> str:
    if theorems.board.distortion is None:
        return "not known: the bench file has no [pa] table"
    if not theorems.board.distortion.any():
        return "none: the PA is linear, or an analyser sends single tones"
    return "only on leakage that bypasses the PA"
