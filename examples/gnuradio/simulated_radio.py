"""fdsic's simulated PA, room and board as a GNU Radio block, in place of a real radio."""

import numpy as np
from gnuradio import gr
from scipy.signal import oaconvolve

from fdsic_common.arrays import complex_normal, db_to_amplitude
from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw.bench.simulation import build_world

TX_RMS = 0.2
FULL_SCALE_DBM = 10
TAPS, DRIFT_SAMPLES = 128, 100_000


class SimulatedRadio(gr.sync_block):
    """Takes TX samples and the far end, both of rms `TX_RMS`, and gives RX samples."""

    def __init__(self, bench, far_end_dbm):
        super().__init__("simulated radio", [np.complex64] * 2, [np.complex64])
        self.set_output_multiple(2048)
        self.set_tag_propagation_policy(gr.TPP_DONT)  # no tag crosses the air
        self.world = Board.world = build_world(bench)
        self.world.apply(bench.layout.parked)
        self.samples, self._far_end_dbm = 0, far_end_dbm
        self._rng, self._sent = np.random.default_rng(bench.sim.seed), np.zeros(TAPS - 1)

    def work(self, input_items, output_items):
        (tx, far_end), sim = input_items, self.world.sim
        if self.samples // DRIFT_SAMPLES > self.world.captures:
            self.world.advance()
        tx_noise, rx_noise = complex_normal(self._rng, (2, tx.size))
        sent = PAPER_AMPLIFIER.saturating(tx / TX_RMS)
        sent = sent + db_to_amplitude(sim.tx_noise_dbc) * tx_noise
        self._sent = np.concatenate([self._sent[1 - TAPS :], sent])
        heard = db_to_amplitude(sim.tx_power_dbm) * oaconvolve(self._sent, self._taps(), "valid")
        heard += db_to_amplitude(self._far_end_dbm) * far_end / TX_RMS
        heard += db_to_amplitude(sim.noise_floor_dbm) * rx_noise
        heard /= db_to_amplitude(FULL_SCALE_DBM)
        output_items[0][:] = np.clip(heard.view(float), -1, 1).view(complex)
        self.samples += tx.size
        return tx.size

    def _taps(self):
        """Return what the board leaves of the room, behind the receiver's filter."""
        cycles = np.fft.fftfreq(TAPS)
        passed = np.sin(np.pi / 2 * np.minimum((0.5 - np.abs(cycles)) / 0.07, 1)) ** 2
        response = self.world.response(cycles * self.world.point.sample_rate_hz)
        return np.fft.fftshift(np.fft.ifft(response * passed))


class Board:
    """The plug-in through which fdsic sets that block's codes."""

    world = None

    def apply(self, codes):
        self.world.apply(codes)

    def close(self):
        pass
