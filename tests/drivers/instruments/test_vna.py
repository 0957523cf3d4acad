import socket
import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.instruments import vna
from fdsic_hw.bench.loading import load_bench
from tests.drivers.instruments.emulated import BAND_HZ, BOARD, CENTER_HZ, RADIO, analyser_bench


def connected(bench, driver):
    return closing(vna.connect(vna.Options(**bench.options), driver))


@pytest.mark.parametrize("driver", vna.DIALECTS)
def test_each_sweep_shows_the_board_as_it_is_now(driver):
    with analyser_bench(driver) as bench, connected(bench, driver) as analyser:
        assert not bench.instrument.source_on
        freq_hz = analyser.configure(*BAND_HZ, 51, 0)
        assert freq_hz == pytest.approx(np.linspace(*BAND_HZ, 51))
        ratios = []
        for codes in (bench.world.layout.parked, [(0, 0), (9, 77), (127, 0), (127, 0)]):
            bench.world.apply(codes)
            ratios.append(analyser.sweep() / bench.world.response(freq_hz - CENTER_HZ))
        assert ratios[0] == pytest.approx(ratios[1], rel=0.02)
        assert np.abs(ratios[0]) == pytest.approx(10 ** (-1.2 / 20), rel=0.02)
        analyser.stop()
        assert not bench.instrument.source_on


@pytest.mark.parametrize("driver", vna.DIALECTS)
def test_a_second_session_finds_the_instrument_usable(driver):
    with analyser_bench(driver) as bench:
        for _ in range(2):
            with connected(bench, driver) as analyser:
                analyser.configure(*BAND_HZ, 11, 0)
                assert np.abs(analyser.sweep()).min() > 1e-3


@pytest.mark.parametrize("driver", vna.DIALECTS)
def test_port_1_sends_the_power_asked_for_rounded_down(driver):
    with analyser_bench(driver) as bench, connected(bench, driver) as analyser:
        for power_dbm in (-40.03, -10.03, 4.97):  # an ENA's attenuator has to move for each
            analyser.configure(*BAND_HZ, 11, power_dbm)
            analyser.sweep()
            assert power_dbm - 0.1 < bench.instrument.most_power_dbm <= power_dbm


def test_a_source_that_falls_short_is_reported(caplog):
    with analyser_bench("ena") as bench, connected(bench, "ena") as analyser:
        analyser.configure(*BAND_HZ, 11, 15)
    assert "sets 10 dBm when asked for 15 dBm" in caplog.text


def test_an_error_of_its_own_is_not_blamed_on_the_driver():
    with analyser_bench("ena") as bench, connected(bench, "ena") as analyser:
        analyser.configure(*BAND_HZ, 11, 0)
        bench.instrument._errors.append('+320,"Port 2 overloaded"')
        with pytest.raises(HardwareError, match=r"Port 2 overloaded.*lower tx_gain_db"):
            analyser.sweep()


def test_a_query_that_it_refuses_is_not_blamed_on_the_cable(monkeypatch):
    monkeypatch.setitem(vna.DIALECTS, "ena", replace(vna.DIALECTS["ena"], read="CALC1:DATA? SDAT"))
    quick = {"reply_timeout_s": 0.5, "if_bandwidth_hz": 1e5}
    with analyser_bench("ena", **quick) as bench, connected(bench, "ena") as analyser:
        analyser.configure(*BAND_HZ, 11, 0)
        with pytest.raises(HardwareError, match=r"refused CALC1:DATA\? SDAT: -113.*E5062A"):
            analyser.sweep()


def test_a_hislip_link_that_drops_is_a_lost_connection(monkeypatch):
    def drop(*_):
        raise RuntimeError("Connection was dropped by server.")  # as pyvisa-py does

    with analyser_bench("pna") as bench, connected(bench, "pna") as analyser:
        monkeypatch.setattr("pyvisa.resources.MessageBasedResource.query", drop)
        with pytest.raises(HardwareError, match=r"cannot be reached: .* by server\. Check"):
            analyser.stop()


@pytest.mark.parametrize(
    ("driver", "band_hz", "power_dbm", "cause"),
    [
        ("pna", BAND_HZ, -60, "refused SOUR1:POW -60.0: -222"),
        ("copper_mountain", BAND_HZ, -60, "sets -45 dBm when asked for -60 dBm"),
        ("znb", (8.49e9, 8.51e9), 0, "sweeps 8490 to 8500 MHz when asked for 8490 to 8510"),
    ],
)
def test_a_setting_out_of_range_leaves_the_source_off(driver, band_hz, power_dbm, cause):
    with analyser_bench(driver) as bench, connected(bench, driver) as analyser:
        with pytest.raises(InputError, match=cause):
            analyser.configure(*band_hz, 11, power_dbm)
        assert not bench.instrument.source_on


def test_the_wrong_family_is_named():
    with analyser_bench("znb") as bench, connected(bench, "ena") as analyser:
        with pytest.raises(HardwareError, match=r"refused CALC1:PAR1:DEF.*-113.*ZNB8"):
            analyser.configure(*BAND_HZ, 11, 0)
        assert not bench.instrument.source_on


def test_a_trigger_that_is_ignored_gives_no_stale_trace():
    with analyser_bench("ena", reply_timeout_s=0.3) as bench, connected(bench, "ena") as analyser:
        analyser.configure(*BAND_HZ, 11, 0)
        bench.instrument.execute("TRIG:SOUR INT")  # someone at the front panel
        with pytest.raises(HardwareError, match="TRIG:SING"):
            analyser.sweep()


def test_a_late_reply_does_not_answer_the_next_question():
    with analyser_bench("pna", reply_timeout_s=0.3) as bench, connected(bench, "pna") as analyser:
        analyser.configure(*BAND_HZ, 11, 0)
        bench.instrument.faults.stage("late")
        with pytest.raises(HardwareError, match="timed out on CALC1:DATA"):
            analyser.sweep()
        bench.world.apply(bench.world.layout.parked)
        parked = np.abs(bench.world.response(np.zeros(1))) * 10 ** (-1.2 / 20)
        assert abs(analyser.sweep()[5]) == pytest.approx(parked[0], rel=0.02)


def test_a_stop_that_overtakes_configure_wins(monkeypatch):
    with analyser_bench("znb") as bench, connected(bench, "znb") as analyser:
        execute, stuck, stopped = bench.instrument.execute, threading.Event(), threading.Event()

        def slow(line):
            if line.startswith("SOUR1:POW?"):
                stuck.set()
                stopped.wait(10)
            return execute(line)

        monkeypatch.setattr(bench.instrument, "execute", slow)
        configuring = threading.Thread(target=analyser.configure, args=(*BAND_HZ, 11, 0))
        configuring.start()
        assert stuck.wait(10)
        analyser.stop()
        stopped.set()
        configuring.join()
        assert not bench.instrument.source_on


@pytest.mark.parametrize(("value", "cause"), [("9.91E37", "no valid"), ("3E9", "garbled trace")])
def test_nonsense_in_a_trace_is_a_fault(monkeypatch, value, cause):
    with analyser_bench("pna") as bench, connected(bench, "pna") as analyser:
        analyser.configure(*BAND_HZ, 2, 0)
        execute = bench.instrument.execute
        monkeypatch.setattr(
            bench.instrument,
            "execute",
            lambda line: f"0.1,0,{value},0" if "SDATA" in line else execute(line),
        )
        with pytest.raises(HardwareError, match=cause):
            analyser.sweep()


def test_a_refused_connection_names_the_address():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"TCPIP0::127.0.0.1::{ours.getsockname()[1]}::SOCKET"
        with pytest.raises(HardwareError, match=f"{address} cannot be reached.*refused"):
            vna.connect(vna.Options(address=address), "pna")


def test_a_missing_visa_library_is_named():
    with analyser_bench("pna", visa_library="@absent") as bench:
        options = vna.Options(**bench.options)
        with pytest.raises(HardwareError, match="'@absent' does not load"):
            vna.connect(options, "pna")


@pytest.mark.parametrize("address", ["", "vna.example", "TCPIP::vna.example::scpi::SOCKET"])
def test_a_bad_address_is_refused_when_the_file_is_read(address):
    radio = RADIO | {"driver": "pna", "options": {"address": address}}
    with pytest.raises(InputError, match=r"radio\.options\.address.*not a VISA address"):
        load_bench({"radio": radio, "board": BOARD})


def test_one_instrument_has_one_name():
    spellings = ["TCPIP::VNA.example::INSTR", " tcpip0::vna.example::5025::socket"]
    spellings += ["TCPIP::vna.example::hislip0::INSTR"]
    assert len({vna.Options(address=address).device_name() for address in spellings}) == 1
    other = vna.Options(address="TCPIP::vna.example::5026::SOCKET")
    assert other.device_name() != vna.Options(address=spellings[0]).device_name()
