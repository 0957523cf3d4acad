import threading
from collections import deque

import numpy as np
import pytest

from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.conformance import ConformanceError, check_board, check_radio, check_sounder
from fdsic_sim.devices import SimBoard, SimRadio
from tests.drivers.buses.benches import tables


def world_with(**sim):
    return build_world(load_bench(sim=sim))


class StaleBuffers(SimRadio):
    def capture(self, samples):
        if not hasattr(self, "queue"):
            self.queue = deque([super().capture(50_000)])
        self.queue.append(super().capture(50_000))
        return self.queue.popleft()[:samples]


class RawCounts(SimRadio):
    def capture(self, samples):
        return super().capture(samples) * 2048


class SwappedIq(SimRadio):
    def capture(self, samples):
        return super().capture(samples).conj()


class WholeBlocks(SimRadio):
    def capture(self, samples):
        return super().capture(samples)[: samples // 1024 * 1024]


class DropsSamples(SimRadio):
    def capture(self, samples):
        return np.delete(super().capture(samples + 3), slice(20_000, 20_003))


class Drifts(SimRadio):
    def capture(self, samples):
        return self.world.receive(samples, self._rx_gain_db, start=self.world.captures)


class NeverStops(SimRadio):
    def stop(self):
        pass


class UnderAgc(SimRadio):
    def set_rx_gain(self, db):
        super().set_rx_gain(10)
        return db


class FixedTxGain(SimRadio):
    def set_tx_gain(self, db):
        super().set_tx_gain(-30)
        return db


class Deaf(SimRadio):
    def capture(self, samples):
        return np.zeros(samples, complex)


class InMegahertz(SimRadio):
    def __init__(self, world):
        super().__init__(world)
        self.sample_rate_hz = 30.72


class RoundsUp(SimRadio):
    def set_tx_gain(self, db):
        return super().set_tx_gain(np.ceil(db / 3) * 3)

    def transmit(self, waveform):
        self.world.gains_sent.append(self._tx_gain_db)
        super().transmit(waveform)


@pytest.mark.parametrize("sim", [{}, {"timing": "free"}, {"channel": "paper"}], ids=str)
def test_the_simulated_radio_and_sounder_conform(sim):
    world = world_with(**sim)
    assert "stop silences the transmitter" in check_radio(lambda: SimRadio(world), tx_gain_db=-20)
    assert not world.transmitting
    assert "sees each tap as soon as it is set" in check_sounder(load_bench(sim=sim))


@pytest.mark.parametrize(
    ("radio", "finding"),
    [
        (StaleBuffers, "nothing from before the call"),
        (RawCounts, "divide by the ADC's full scale"),
        (SwappedIq, "mirrored"),
        (WholeBlocks, "short read"),
        (DropsSamples, "slips or ends"),
        (Drifts, 'say "free"'),
        (NeverStops, "still heard"),
        (UnderAgc, "RX gain really set"),
        (FixedTxGain, "TX gain really set"),
        (Deaf, "not in the capture"),
        (InMegahertz, "sample_rate_hz is 30.72"),
    ],
)
def test_a_broken_radio_fails_with_the_cause_and_is_stopped(radio, finding):
    world = world_with()
    with pytest.raises(ConformanceError, match=finding):
        check_radio(lambda: radio(world), tx_gain_db=-20)
    assert world.transmitting == (radio is NeverStops)


def test_a_radio_that_hangs_fails_and_is_stopped(monkeypatch):
    monkeypatch.setattr("fdsic_drivers.worker._GRACE_S", 0.05)
    world = world_with(fault="timeout")
    with pytest.raises(ConformanceError, match="timed out"):
        check_radio(lambda: SimRadio(world), tx_gain_db=-20, timeout_s=0.3)
    assert not world.transmitting


def test_a_radio_that_rounds_up_stays_under_the_given_gain():
    world = world_with()
    world.gains_sent = []
    check_radio(lambda: RoundsUp(world), tx_gain_db=-20)
    assert max(world.gains_sent) <= -20


def test_a_gain_that_the_radio_lacks_is_bad_input():
    with pytest.raises(InputError, match="-90 to 0"):
        check_radio(lambda: SimRadio(world_with()), tx_gain_db=30)


class StuckBit(SimBoard):
    def apply(self, codes):
        super().apply([(a, p & ~4) for a, p in codes])


class ResetsOnClose(SimBoard):
    def close(self):
        self.apply([(0, 0)] * 4)


class KeepsItsPort(SimBoard):
    def __init__(self, world):
        super().__init__(world)
        if not world.port.acquire(blocking=False):
            raise OSError("port busy")


def test_the_simulated_board_conforms_and_ends_parked():
    world = world_with()
    rules = check_board(lambda: SimBoard(world), world.layout, read_back=lambda: world.codes)
    assert "keeps its codes after close" in rules
    assert world.codes == world.layout.parked


@pytest.mark.parametrize(
    ("board", "finding"),
    [(StuckBit, "each bit"), (ResetsOnClose, "keeps its codes"), (KeepsItsPort, "port busy")],
)
def test_a_broken_board_fails_with_the_cause(board, finding):
    world = world_with()
    world.port = threading.Lock()
    with pytest.raises(ConformanceError, match=finding):
        check_board(lambda: board(world), world.layout, read_back=lambda: world.codes)


@pytest.mark.parametrize(
    ("sim", "finding"),
    [
        ({"dead_taps": [2]}, "tap 2 changes nothing"),
        ({"dead_taps": [2], "timing": "free"}, "tap 2 changes nothing"),
        ({"fault": "no_signal"}, "no signal"),
        ({"phase_jitter_deg": 90}, "two soundings of one state differ"),
    ],
)
def test_a_broken_bench_fails_as_a_sounder(sim, finding):
    with pytest.raises(ConformanceError, match=finding):
        check_sounder(load_bench(sim=sim))


def test_a_board_that_settles_late_fails_as_a_sounder(monkeypatch):
    receive = SimRadio.capture

    def capture_then_settle(radio, samples):
        received = receive(radio, samples)
        radio.world.apply(radio.world.pending)
        return received

    monkeypatch.setattr(SimBoard, "apply", lambda b, codes: setattr(b.world, "pending", codes))
    monkeypatch.setattr(SimRadio, "capture", capture_then_settle)
    with pytest.raises(ConformanceError, match="does so late"):
        check_sounder()


@pytest.mark.parametrize(
    "parts",
    [
        {"vector_modulator": {"dac_bits": 6}},
        {"attenuator": {"dac_bits": 6, "range_db": 30}, "phase_shifter": "none"},
        {"controls": [{"levels": 32, "start": start} for start in (0, 16, 16, 31)]},
    ],
    ids=["modulators", "attenuators alone", "controls"],
)
def test_other_kinds_of_board_conform_until_one_part_is_dead(parts):
    bench = tables(**parts) | {"sim": {"tx_power_dbm": 0}}
    world = build_world(load_bench(bench))
    check_board(lambda: SimBoard(world), world.layout, read_back=lambda: world.codes)
    assert "sees each tap as soon as it is set" in check_sounder(bench)
    with pytest.raises(ConformanceError, match=" 1 changes nothing"):
        check_sounder(load_bench(bench, sim={"dead_taps": [1]}))
