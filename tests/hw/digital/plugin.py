"""The simulator's devices as plug-ins, so that the product cannot see the world behind them."""

from fdsic_sim.devices import SimBoard, SimRadio

worlds = []
sent = []


class Radio(SimRadio):
    def __init__(self, center_hz, sample_rate_hz):
        super().__init__(worlds[-1])

    def transmit(self, waveform):
        sent.append((self._tx_gain_db, waveform))
        super().transmit(waveform)


def board():
    return SimBoard(worlds[-1])
