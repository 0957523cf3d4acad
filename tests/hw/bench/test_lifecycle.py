"""Opening and leaving a bench, with signals and faults at the worst moments."""

import shlex
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tomli_w

from fdsic_common.errors import HardwareError, StillTransmittingError
from fdsic_drivers import worker
from fdsic_hw.bench import cleanup
from fdsic_hw.bench.loading import bench_tables, load_bench
from fdsic_hw.bench.rig import connect_bench
from fdsic_hw.signals import Interrupted, signals_raise


class Radio:
    """Begins on the air, as a killed process leaves it, and rounds TX gain up to a whole dB."""

    center_hz, sample_rate_hz, timing = 2.1e9, 30.72e6, "fixed"
    tx_gain_range_db, rx_gain_range_db = (-89.75, 0), (0, 70)
    on, closed, tx_gain_db = True, False, 0

    def open(self, **_):
        return self

    def set_tx_gain(self, db):
        self.tx_gain_db = np.ceil(db)
        return self.tx_gain_db

    def transmit(self, waveform):
        self.on = True

    def stop(self):
        self.on = False

    def close(self):
        self.closed = True


@pytest.fixture
def radio(monkeypatch):
    radio, board = Radio(), SimpleNamespace(apply=lambda codes: None, close=lambda: None)
    monkeypatch.setitem(sys.modules, "lab", SimpleNamespace(radio=radio, board=lambda: board))
    monkeypatch.setattr(worker, "_GRACE_S", 0.05)
    return radio


@pytest.fixture
def ctrl_z():
    """Record each time that the process would have been suspended."""
    suspensions = []
    before = signal.signal(signal.SIGTSTP, lambda number, _: suspensions.append(number))
    yield suspensions
    signal.signal(signal.SIGTSTP, before)


def plugin_bench(**keys):
    return load_bench(radio={"driver": "lab:radio.open", **keys}, board={"driver": "lab:board"})


def connected(**keys):
    return connect_bench(plugin_bench(**keys))


def terminate():
    signal.raise_signal(signal.SIGTERM)


def test_a_radio_that_was_left_on_is_stopped_as_it_is_opened(radio):
    with connected():
        assert not radio.on


def test_a_signal_in_the_factory_still_stops_and_closes_the_radio(radio):
    def slow_open(**_):
        terminate()
        threading.Event().wait(0.2)
        return radio

    radio.open = slow_open
    with pytest.raises(Interrupted), connected():
        pass
    assert radio.closed and not radio.on


def test_a_transmit_that_lands_after_the_stop_is_stopped_too(radio):
    stopped, landed = threading.Event(), threading.Event()

    def late_transmit(waveform):
        terminate()
        stopped.wait(10)
        radio.on = True
        landed.set()

    def stop():
        radio.on = False
        stopped.set()

    with pytest.raises(Interrupted), connected() as rig:
        radio.transmit, radio.stop = late_transmit, stop
        rig.radio.transmit(np.zeros(4))
    assert landed.wait(10) and not radio.on


def test_a_transmit_that_never_returns_is_announced(radio):
    released = threading.Event()
    radio.transmit = lambda waveform: released.wait(10)
    with pytest.raises(StillTransmittingError) as fault, connected(timeout_s=0.3) as rig:
        rig.radio.transmit(np.zeros(4))
    released.set()
    assert "timed out" in str(fault.value.__cause__) and "timed out" in str(fault.value)
    assert radio.tx_gain_db == -89


def test_a_stop_that_fails_once_is_tried_again(radio):
    def glitch():
        del radio.stop
        raise OSError("busy")

    with connected() as rig:
        rig.radio.transmit(np.zeros(4))
        radio.stop = glitch
    assert not radio.on


def test_a_radio_that_will_not_stop_is_left_at_its_lowest_gain(radio):
    with pytest.raises(StillTransmittingError, match="MAY STILL BE ON"), connected():
        radio.stop = sys.exit
    assert radio.closed and radio.tx_gain_db == -89


def test_the_gain_is_set_again_in_case_stop_has_reset_it(radio):
    with connected(tx_gain_db=-20) as rig:
        rig.radio.set_tx_gain(-30)
        rig.radio.stop()
        radio.tx_gain_db = 0
        rig.radio.transmit(np.zeros(4))
        assert radio.tx_gain_db == -30


def test_the_lowest_gain_may_round_upward_but_not_past_the_ceiling(radio):
    with connected(tx_gain_db=-80) as rig:
        assert rig.radio.set_tx_gain(-89.75) == -89
    with pytest.raises(HardwareError, match="nothing is sent"), connected(tx_gain_db=-89.5) as rig:
        rig.radio.set_tx_gain(-89.5)


@pytest.mark.parametrize("limits", [(70, 0), (-np.inf, 0), (0, np.nan), None])
def test_a_senseless_gain_range_is_a_fault(radio, limits):
    radio.rx_gain_range_db = limits
    with pytest.raises(HardwareError, match="reporting its gains"), connected():
        pass
    assert radio.closed and not radio.on


def test_a_signal_as_the_clean_up_begins_skips_no_step(radio, monkeypatch):
    deferred = cleanup.signals_deferred

    def interrupted_on_the_way_in():
        terminate()
        return deferred()

    monkeypatch.setattr(cleanup, "signals_deferred", interrupted_on_the_way_in)
    with pytest.raises(Interrupted), connected() as rig:
        rig.radio.transmit(np.zeros(4))
    assert radio.closed and not radio.on


def test_ctrl_z_ends_a_real_run_with_the_transmitter_off(radio, ctrl_z):
    with pytest.raises(Interrupted, match="Ctrl-Z"), connected() as rig:
        rig.radio.transmit(np.zeros(4))
        signal.raise_signal(signal.SIGTSTP)
    assert radio.closed and not radio.on and not ctrl_z


def test_ctrl_z_still_suspends_a_simulation(ctrl_z):
    with connect_bench(load_bench()):
        signal.raise_signal(signal.SIGTSTP)
    assert ctrl_z


def test_the_alarm_holds_a_command_that_works_from_any_folder(radio, fdsic, monkeypatch):
    Path("my bench.toml").write_text(tomli_w.dumps(bench_tables(plugin_bench())))
    with pytest.raises(HardwareError) as fault, connect_bench(load_bench("my bench.toml")):
        radio.on, radio.stop = True, sys.exit
    del radio.stop
    monkeypatch.chdir("..")
    program, *arguments = shlex.split(str(fault.value).splitlines()[-1])
    assert program == "fdsic" and fdsic(*arguments).exit_code == 0 and not radio.on


def test_another_thread_cuts_the_transmitter_off_during_a_hung_capture(radio):
    capturing, released = threading.Event(), threading.Event()
    radio.capture = lambda samples: (capturing.set(), released.wait(10), np.zeros(samples))[-1]
    with connected() as rig, ThreadPoolExecutor() as pool:
        rig.radio.transmit(np.zeros(4))
        cutting = pool.submit(lambda: (capturing.wait(10), rig.cut_off(), radio.on, released.set()))
        rig.radio.capture(4)
        assert cutting.result()[2] is False
        with pytest.raises(HardwareError, match=r"^the transmitter was cut off"):
            rig.radio.set_tx_gain(-50)
        assert not radio.on
    rig.cut_off()  # too late, and harmless


def test_a_cut_off_that_fails_says_so(radio):
    with connected() as rig:
        radio.stop = sys.exit
        with pytest.raises(StillTransmittingError):
            rig.cut_off()
        del radio.stop


def test_the_alarm_outranks_the_signal_that_ended_the_run(radio):
    with pytest.raises(StillTransmittingError, match="SIGTERM"), connected():
        radio.stop = sys.exit
        terminate()


@pytest.mark.parametrize(
    "number",
    [getattr(signal, f"SIG{name}") for name in ("USR1", "USR2", "ALRM", "XCPU", "ABRT", "TTIN")]
    + [max(signal.valid_signals()) - 1],
)
def test_any_signal_that_would_end_the_process_stops_the_transmitter(radio, number):
    with pytest.raises(Interrupted) as ended, connected() as rig:
        rig.radio.transmit(np.zeros(4))
        signal.raise_signal(number)
    assert ended.value.number == number and not radio.on
    assert signal.getsignal(number) == signal.SIG_DFL


def test_a_signal_that_the_program_handles_stays_its_own(radio):
    heard = []
    before = signal.signal(signal.SIGUSR1, lambda number, _: heard.append(number))
    with connected():
        signal.raise_signal(signal.SIGUSR1)
    signal.signal(signal.SIGUSR1, before)
    assert heard


def test_a_second_signal_spares_the_clean_up_of_an_outer_block():
    with pytest.raises(Interrupted) as first, signals_raise():
        try:
            with signals_raise():
                terminate()
        finally:
            signal.raise_signal(signal.SIGINT)
    assert first.value.number == signal.SIGTERM


def test_a_signal_that_was_swallowed_does_not_deafen_the_process():
    with pytest.raises(Interrupted), signals_raise():
        with suppress(Interrupted):
            terminate()
        terminate()
