"""What costs a run its depth: step by step in dB, and as shares of the residual's power."""

from dataclasses import dataclass, replace

from fdsic_common.arrays import to_db
from fdsic_common.warnings import likely_cause
from fdsic_common.wording import BARE_CHANNEL
from fdsic_hw.comparing.residuals import Theorems, TunedBoard

GIVEN_CODES = "none"  # the method of a `measure` run
_BOUND_MATTERS = 0.1  # a bound that is this share of a power may move it by half a dB
_LITTLE = 1.26  # 1 dB
_WON_BACK = {"search": "What search won back", "iterative": "What iterating won back"}
_LABELS = {
    "delays": "the taps' delays",
    "noise": "noise",
    "pa": "PA distortion",
    "range": "the taps' range",
    "rounding": "the parts' step size",
}
_CURES = {
    "delays": "Add taps or move them. `fdsic design` on this run proposes delays.",
    "noise": "Raise waveform.averages, or tx_gain_db if the receiver has room.",
    "pa": "Some leakage bypasses the PA. Shield the radio's TX from its RX, or back the PA off.",
    "range": "Change the taps' fixed gain, or spread their delays so that the weights shrink.",
    "rounding": "Use finer parts, or add a tap close to the strongest to take up its rounding.",
}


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


@dataclass(frozen=True)
class Limit:
    """One cause of the measured residual.

    Attributes:
        key: delays, noise, pa, range, rounding or parts. The last is the remainder.
        share: Of the residual's power, from 0 to 1.
    """

    key: str
    label: str
    share: float
    cure: str


def overview(board: TunedBoard) -> tuple[BudgetLine, ...]:
    """Return the best that the delays allow, the best that the parts allow, and the result.

    The result itself shows what is possible, so neither is put under it.
    """
    if not board.live:
        return (_measured(board),)
    steps, beyond_range = board.searched
    floor, best = (min(power, board.measured) for power in (board.floor, board.floor + steps))
    cause = "range" if beyond_range > steps / 2 else "step size"
    cost = "they cost little" if best < _LITTLE * floor else f"the cost of their {cause}"
    return (
        _ceiling(board, "delays", "Best that these delays allow", floor, "at any gain and phase"),
        _ceiling(board, "steps", "Best that these parts allow", best, cost),
        _measured(board),
    )


def waterfall(board: TunedBoard, theorems: Theorems) -> tuple[BudgetLine, ...]:
    """Count the costs of the paper's method one by one."""
    noisy = board.floor + (board.loop_noise if board.rounded_db is None else theorems.noise)
    pa = "not known: the bench file has no [pa] table"
    if board.distortion is not None:
        linear = "none: the PA is linear, or an analyser sends single tones"
        pa = "only on leakage that bypasses the PA" if board.distortion.any() else linear
    spread = "90 % range: {:.1f} to {:.1f} dB".format(*theorems.spread_db)
    spread = spread if theorems.is_known else "not reliable: the taps are too close"
    drawn = theorems.unrounded + board.rounded[0]
    lines = [
        _ceiling(board, "delays", "These delays, with perfect parts", board.floor),
        _ceiling(board, "noise", "Estimation noise", noisy),
        _ceiling(board, "pa", "PA distortion", noisy + board.distorted, pa),
        _ceiling(board, "rounding", "Rounding, by Theorem 1", theorems.mean, spread),
        _ceiling(board, "draw", "This run's rounding", drawn, "on exact parts of this range"),
    ]
    method, result = board.run.method, _measured(board)
    if board.rounded_db is None:
        predicted = theorems.unrounded + board.error_at(board.rounded_codes, board.tables)
        lines.append(_ceiling(board, "parts", "Remainder", predicted, "predicted for those codes"))
    else:
        causes = "part errors, drift and calibration error"
        is_bound = board.noise_limited and method == "wiener"
        lines.append(BudgetLine("parts", "Remainder", None, board.rounded_db, causes, is_bound))
    if method in _WON_BACK:
        lines.append(replace(result, key="method", label=_WON_BACK[method], note=""))
    for row, line in enumerate(lines[1:], 1):
        if line.key != "pa" or board.distortion is not None:
            lines[row] = replace(line, change_db=line.level_db - lines[row - 1].level_db)
    return (*lines, result)


def _ceiling(board: TunedBoard, key: str, label: str, power: float, note: str = "") -> BudgetLine:
    """Return the line for a power that includes what the delays leave."""
    unseen = not board.floor_is_resolved or board.noise_limited
    is_bound = unseen and board.floor > _BOUND_MATTERS * power
    if is_bound and key == "delays":
        note = "this run cannot see deeper"
    return BudgetLine(key, label, None, -to_db(power), note, is_bound)


def _measured(board: TunedBoard) -> BudgetLine:
    method, reference = board.run.method, board.reference
    note = "at the given codes" if method == GIVEN_CODES else f"method: {method}"
    note = note if reference == BARE_CHANNEL else f"against the {reference}"
    label = "Simulated result" if board.run.simulated else "Measured"
    return BudgetLine("measured", label, None, board.measured_db, note, board.noise_limited)


def rank_limits(board: TunedBoard, theorems: Theorems | None) -> tuple[Limit, ...]:
    """Share the residual out. Each cause takes what it explains, and the rest is the remainder."""
    # Only `wiener` ends on weights from one loud sounding. A loop ends on captures of the null.
    misled = theorems.noise if theorems and board.run.method == "wiener" else board.loop_noise
    powers = {"noise": board.measured if board.noise_limited else misled + board.resolution}
    if board.live:
        steps, beyond_range = board.searched if board.rounded_db is None else board.rounded
        powers |= {"pa": board.distorted, "delays": board.unreachable - board.distorted}
        powers |= {"range": min(beyond_range, steps), "rounding": max(steps - beyond_range, 0)}
    cures, limits, left = _cures(board), [], 1.0
    for key, power in powers.items():
        share = min(power / board.measured, left)
        limits.append(Limit(key, _LABELS[key], share, cures[key]))
        left -= share
    label, cure = _remainder(board)
    return tuple(sorted([*limits, Limit("parts", label, left, cure)], key=lambda x: -x.share))


def _cures(board: TunedBoard) -> dict[str, str]:
    cures, search = dict(_CURES), "with --method search, which"
    if board.rounded_db is not None:
        cures["range"] += f" Or tune {search} stays in range."
        cures["rounding"] = f"Tune {search} lets the taps absorb each other's rounding."
    if not all(table.reaches_every_phase for table in board.tables):
        cures["range"] += " Some taps cannot reach every phase, so other line lengths may help too."
    if board.noise_limited and board.bench.has_analyser:
        cures["noise"] = (
            "Calibrate the analyser's isolation and measure its crosstalk_db, or narrow its IF "
            "bandwidth."
        )
    return cures


def _remainder(board: TunedBoard) -> tuple[str, str]:
    """Return a label and a cure for what no other cause explains, by what the run knows."""
    if board.run.method == GIVEN_CODES:
        return "the given codes", "`fdsic tune` finds the best ones."
    if board.result.get("cut_short"):
        return "an early stop", "Tune without --target-db and --max-captures."
    if cause := likely_cause(board.run.warnings):
        return "the remainder", f"The run's warning may explain it: {cause.message}"
    if not board.live:
        return "the board or the search", (
            "The board may allow no more, or the search may have missed a deeper null. "
            "Tune from other start codes: if the depth is the same, it is probably the board."
        )
    cure = "Run `fdsic doctor`, and then `fdsic calibrate --full`."
    if board.rounded_db is not None:
        cure = "Tune with --method search, which learns the parts."
    elif board.failure or board.measured_db <= 0:
        return "a failed tune", "The board may not be as the bench file says. Run `fdsic doctor`."
    unexplained = "This is what nothing else explains, such as part errors, drift or radio jitter."
    return "the remainder", f"{unexplained} {cure}"
