"""A link's budget: the level after each stage, from TX power down to the noise floor."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from fdsic_common.arrays import db_to_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.wording import BARE_CHANNEL, START_CODES, sentence
from fdsic_hw.files.storage import check_format

FILE_NAME, FORMAT, VERSION = "link.json", "fdsic link", 1
_LEAST_RESOLVED = 0.1  # of the noise
_DERIVED = ("isolation_db", "analog_db", "digital_db", "total_db", "above_floor_db")


@dataclass(frozen=True)
class LinkBudget:
    """Powers in the occupied band. Those after the board include the receiver's noise.

    Attributes:
        relative: The TX power is unknown, so it is taken as 0 and the levels are dB from it.
        leakage_dbm: At the RX port, with the board as in the reference.
        analog_dbm: After the board.
        residual_dbm: After the default digital canceller, on samples that it was not fitted on.
        noise_dbm: With the transmitter off, at the same RX gain.
        adc_headroom_db: From the largest I or Q sample after the board up to full scale.
        parked_headroom_db: The same at that RX gain, were the board parked. Below 0, it clips.
        reference: What the board's stage is against, as in a tune's result. A real radio cannot
            know the isolation at "start codes", so that is taken as 0, and the levels are relative.
    """

    relative: bool
    tx_power_dbm: float
    leakage_dbm: float
    analog_dbm: float
    residual_dbm: float
    noise_dbm: float
    rx_gain_db: float
    adc_headroom_db: float
    parked_headroom_db: float
    reference: str = BARE_CHANNEL

    @property
    def knows_isolation(self) -> bool:
        return not self.relative or self.reference != START_CODES

    @property
    def isolation_db(self) -> float:
        return self.tx_power_dbm - self.leakage_dbm

    @property
    def analog_db(self) -> float:
        return self.leakage_dbm - self.analog_dbm

    @property
    def digital_db(self) -> float:
        return self.analog_dbm - self.residual_dbm

    @property
    def total_db(self) -> float:
        return self.tx_power_dbm - self.residual_dbm

    @property
    def above_floor_db(self) -> float:
        return self.residual_dbm - self.noise_dbm

    @property
    def interference_dbm(self) -> float:
        """What is left of the transmitter's own signal, without the noise."""
        return to_db(without_noise(db_to_power(self.residual_dbm), db_to_power(self.noise_dbm)))

    @property
    def unit(self) -> str:
        if not self.knows_isolation:
            return f"dB from the {self.reference}"
        return "dB from TX" if self.relative else "dBm"

    def stages(self) -> list[tuple[str, float, float | None]]:
        """Return each stage's name, the level after it, and what it takes."""
        passive = (
            "Passive isolation" if self.reference == BARE_CHANNEL else sentence(self.reference)
        )
        first: list[tuple[str, float, float | None]] = [(passive, self.leakage_dbm, None)]
        if self.knows_isolation:
            first = [
                ("TX power", self.tx_power_dbm, None),
                (passive, self.leakage_dbm, self.isolation_db),
            ]
        return [
            *first,
            ("Analog board", self.analog_dbm, self.analog_db),
            ("Digital canceller", self.residual_dbm, self.digital_db),
        ]

    def figures(self) -> dict[str, Any]:
        """Return the fields and what follows from them, by name."""
        return asdict(self) | {name: getattr(self, name) for name in _DERIVED}


def without_noise(total: float, noise: float) -> float:
    """Return a power less its noise, or the least that could have been told from that noise."""
    return max(total - noise, _LEAST_RESOLVED * noise)


def load_budget(run_dir: Path) -> LinkBudget | None:
    """Return the budget that `fdsic link` left in a run folder. Other runs have none."""
    file = run_dir / FILE_NAME
    if not file.exists():
        return None
    try:
        summary = json.loads(file.read_bytes())
        check_format(file, summary, FORMAT, VERSION)
        return TypeAdapter(LinkBudget).validate_python(summary)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{file} is damaged. Run `fdsic link` again.") from error
