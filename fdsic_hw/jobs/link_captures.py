"""A link's captures on a tuned bench: parked, tuned, silent, and with a simulated far end."""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.rx_gain import Capture
from fdsic_common.arrays import Complex, db_to_power, mean_power, to_db
from fdsic_drivers.guards import GuardedRadio
from fdsic_hw.bench.rig import Rig
from fdsic_hw.digital.bursts import FarEnd
from fdsic_hw.jobs import data_captures
from fdsic_hw.jobs.session import Session
from fdsic_hw.runs.results import TuneResult

_PEAK_DBFS = -12.0
_LEAST_FLOOR_DBM = -120.0  # places the far end if the simulated noise is switched off


@dataclass(frozen=True)
class LinkCaptures:
    """A bench's captures by name, and what is known of their absolute level.

    Attributes:
        parked_cut_db: How much less TX gain the capture `parked` has than the others.
        analog_mw: The true power in band of the capture `analog`, on the simulator.
    """

    waveform: Complex
    far_end: FarEnd | None
    captures: dict[str, Capture]
    parked_cut_db: float
    band_cycles: float
    tx_power_dbm: float | None
    isolation_db: float
    analog_mw: float | None


def capture_link(
    session: Session, radio: GuardedRadio, null: Reading, tuning: TuneResult, far_end_snr_db: float
) -> LinkCaptures:
    """Take every capture. All but `parked` share an RX gain, and the transmitter ends off."""
    rig, meter = session.rig, session.meter
    waveform = data_captures.data_waveform(rig.bench)
    size, far_end = waveform.size, None
    if rig.world is not None:
        power_dbm = max(to_db(_true_noise_mw(rig)), _LEAST_FLOOR_DBM) + far_end_snr_db
        far_end = FarEnd(rig.bench.waveform.preamble(), size, power_dbm)
    # A tune may end at a TX gain that the receiver stands only at the null.
    parked_cut_db = null.gains.tx_db - meter.read(meter.layout.parked).gains.tx_db
    taken = {"parked": data_captures.send_data(radio, waveform, _PEAK_DBFS)}
    meter.return_to(null)

    def add_far_end(on: bool) -> None:
        if rig.world is not None and far_end is not None:
            rig.world.far_end = far_end.signal if on else None

    def capture() -> Capture:
        return data_captures.unclipped(Capture(radio.capture(size), loudest.rx_gain_db))

    add_far_end(True)
    loudest = data_captures.ranged_capture(radio, size, _PEAK_DBFS)
    add_far_end(False)
    taken["analog"] = capture()
    levels = _known_levels(rig, tuning)
    radio.stop()
    taken["noise"] = capture()
    if far_end is not None:
        add_far_end(True)
        taken |= {"full_duplex": loudest, "far_end": capture()}
    return LinkCaptures(waveform, far_end, taken, parked_cut_db, _band_cycles(rig), *levels)


def _known_levels(rig: Rig, tuning: TuneResult) -> tuple[float | None, float, float | None]:
    """Return the TX power, the isolation, and the power now at the RX port, as far as known."""
    bench, world = rig.bench, rig.world
    backed_off_db = bench.radio.tx_gain_db - tuning.tx_gain_db
    if world is None:
        if tuning.isolation_db is None:  # so no level can be tied to the transmitter's
            return None, 0.0, None
        stated_dbm = None if bench.pa_output_dbm is None else bench.pa_output_dbm - backed_off_db
        return stated_dbm, tuning.isolation_db, None
    freq_hz, power_mw = world.input_spectrum()
    in_band = np.abs(freq_hz) <= bench.bandwidth_hz / 2
    isolation_db = -to_db(mean_power(world.bare_response(freq_hz[in_band])))
    arriving_mw = float(power_mw[in_band].sum()) + _true_noise_mw(rig)
    return world.sim.tx_power_dbm - backed_off_db, isolation_db, arriving_mw


def _true_noise_mw(rig: Rig) -> float:
    return float(db_to_power(rig.bench.sim.noise_floor_dbm) * _band_cycles(rig))


def _band_cycles(rig: Rig) -> float:
    return rig.bench.waveform.used_subcarriers / rig.bench.waveform.fft_size
