"""A listening radio over `plugin_bench`'s board, from the contract alone. It imports no fdsic.

Unlike the simulator's twin it is a true stream: linear convolution, 802.11-like frames whose
preamble the far end shares, and a receive filter of its own. `script` stages a mishap at a capture.
"""

import numpy as np

from tests.hw.jobs.plugin_bench import BENCHES

RATE_HZ = 30.72e6
OPEN = []


def frames(rng, samples, width):
    """Return frames of 12 QPSK symbols on 64 carriers, of which the first is always the same."""
    used = np.abs(np.fft.fftfreq(64)) < width / 2
    values = 1j ** rng.integers(4, size=(samples // 960 + 2, 12, 64))
    values[:, 0] = 1j ** np.random.default_rng(0).integers(4, size=64)
    bodies = np.fft.ifft(values * used) * 64 / used.sum() ** 0.5
    return np.concatenate([bodies[..., -16:], bodies], axis=2).ravel()[:samples]


class Listener:
    def __init__(self, center_hz, sample_rate_hz, log, leakage_dbfs=-26, width=0.58, script=()):
        self.center_hz, self.sample_rate_hz = center_hz, sample_rate_hz
        self.script = dict(script)
        self.physics, self.rng = BENCHES[log].physics, np.random.default_rng(5)
        self.leakage_dbfs, self.width, self.is_idle = leakage_dbfs, width, False
        self.depths_db, self.codes, self.last = [], [], None
        self.restart()
        OPEN.append(self)

    def restart(self):
        self.lag, level_db = self.rng.uniform(1000, 4090), self.leakage_dbfs + 40
        self.gain = 10 ** (level_db / 20) * np.exp(2j * np.pi * self.rng.random())
        self.leakage_dbfs -= 5

    def listen(self, samples):
        mishap, rng, size = self.script.get(len(self.codes)), self.rng, samples + 4096
        self.is_idle = {"idle": True, "busy": False}.get(mishap, self.is_idle)
        if mishap == "restart":
            self.restart()
        if mishap == "jump":
            self.physics.path_gains[1:] *= np.exp(0.1j)
        if mishap == "cable":
            self.gain = 0
        if mishap == "new phase":
            self.gain *= 2j
        lost = mishap if isinstance(mishap, int) else 0
        tx, cycles = frames(rng, size, self.width) * (not self.is_idle), np.fft.fftfreq(size)
        grid = np.linspace(-0.5, 0.5, 257)
        left = np.interp(cycles, grid, self.physics.residual(grid * RATE_HZ))
        left = left * np.exp(-2j * np.pi * cycles * self.lag)
        far = np.roll(frames(rng, size, self.width), 500) * 10 ** (-88 / 20)
        far = far * np.exp(2j * np.pi * 2e-4 * np.arange(size))  # its carrier is 2.4 ppm off
        rx = np.fft.ifft((np.fft.fft(tx) * left + np.fft.fft(far)) / (1 + 2j * cycles))
        noise = rng.normal(size=2 * samples).view(complex)
        if lost:
            rx[size // 2 : -lost], self.lag = rx[size // 2 + lost :], self.lag - lost
        rx = np.clip((self.gain * rx[-samples:] + 1e-5 * noise).view(float), -1, 1).view(complex)
        if mishap == "stale":
            rx[: samples // 2] = self.last[1][: samples // 2]
        self.last = self.last if mishap == "repeat" else (0.1 * tx[-samples:], rx)
        self.depths_db.append(self.depth_db())
        self.codes.append(tuple(self.physics.codes))
        return self.last

    def depth_db(self):
        freq_hz = np.linspace(-0.5, 0.5, 101) * self.width * RATE_HZ
        bare, left = self.physics.bare(freq_hz), self.physics.residual(freq_hz)
        return 10 * np.log10(np.mean(np.abs(bare) ** 2) / np.mean(np.abs(left) ** 2))

    def close(self):
        pass
