import gc
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.radios import pluto as driver
from fdsic_drivers.radios import pluto_link
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.conformance import check_radio
from fdsic_sim.emulators.pluto import FIR, PHY, RX, RX_LO, RX_STREAM, TRACKING, TX, TX_LO
from tests.drivers.radios.rigs import needs_libiio, served_pluto

pytestmark = needs_libiio

WAVEFORM = make_preamble(256, 128, 0).waveform
STEPS_HZ = {2_100_000_000: 2.384, 915_000_000: 1.192}


@pytest.fixture
def served():
    with served_pluto() as both:
        yield both


@pytest.fixture
def pluto(served):
    return served[0]


@pytest.fixture
def iiod(served):
    return served[1]


@pytest.fixture
def connect(iiod):
    def call(center_hz=2.1e9, sample_rate_hz=30.72e6, **options):
        return driver.connect(driver.Options(uri=iiod.uri, **options), center_hz, sample_rate_hz)

    return call


@pytest.fixture
def on_the_air(connect):
    radio = connect(reply_timeout_s=30)
    radio.set_tx_gain(-20)
    radio.transmit(WAVEFORM)
    return radio


def spoil_tx_gain(pluto, monkeypatch, reads_after):
    take = pluto._take

    def spoilt(owner, name, value):
        is_gain = (owner, name) == (TX, "hardwaregain")
        return reads_after(value) if is_gain else take(owner, name, value)

    monkeypatch.setattr(pluto, "_take", spoilt)


def all_hung_up(iiod):
    with iiod.turn:
        return iiod.turn.wait_for(lambda: not iiod.clients, 10)


def test_it_conforms_and_lets_go_whatever_the_last_user_left(connect, pluto, iiod, capfd):
    pluto.leave_a_mess(2_100_000_000)
    check_radio(connect, tx_gain_db=-20)
    assert pluto.silent and all_hung_up(iiod)
    assert "ERROR" not in capfd.readouterr().err
    assert pluto.values[PHY, "DEBUG", "loopback"] == "0"
    assert pluto.number(RX_STREAM, "sampling_frequency") == 30.72e6


def test_connect_reports_the_band_that_it_has_set(connect, pluto):
    radio = connect(center_hz=915e6 + 1)
    assert radio.center_hz == pluto.number(TX_LO, "frequency") == pytest.approx(915e6, abs=2)
    assert radio.rx_gain_range_db == (-1, 73)


@pytest.mark.parametrize(("center_hz", "read_alike"), [(2_100_000_000, False), (915_000_000, True)])
def test_oscillators_a_step_apart_are_brought_together(connect, pluto, center_hz, read_alike):
    pluto.write((PHY, "xo_correction"), "39999871")
    connect(center_hz).close()
    for step_hz in (-STEPS_HZ[center_hz], STEPS_HZ[center_hz]):
        apart_hz = pluto.lo_hz[RX_LO] + step_hz
        if (reading := apart_hz // 2 * 2) == pluto.number(RX_LO, "frequency"):
            break
    assert read_alike == (reading == pluto.number(RX_LO, "frequency"))
    pluto.lo_hz[TX_LO], pluto.values[*TX_LO, "frequency"] = apart_hz, f"{reading:.0f}"
    connect(center_hz).close()
    assert pluto.lo_hz[TX_LO] == pluto.lo_hz[RX_LO]


def test_a_carrier_at_the_edge_of_the_last_calibration_sends_no_tone(connect, pluto):
    connect(center_hz=900e6).close()
    del pluto.bursts[:]
    for center_hz in (800e6 + 4, 800e6 + 4, 1000e6 - 4, 1000e6 - 4):
        connect(center_hz).close()
    assert not pluto.bursts and pluto.values[PHY, "calib_mode"] == "auto"


def test_it_tunes_a_board_that_will_not_power_its_lo_up_to_calibrate(connect, pluto):
    pluto.manages_tx_lo = False
    connect(sample_rate_hz=10e6).close()
    assert pluto.bursts and pluto.silent


def test_a_second_transmitter_is_silenced_and_its_slower_rate_named():
    with served_pluto(two_channels=True) as (pluto, iiod):
        pluto.leave_a_mess(2_100_000_000)
        with pytest.raises(InputError, match=r"sample_rate_hz = 4e\+07 .* 30\.72 MHz"):
            driver.connect(driver.Options(uri=iiod.uri), 2.1e9, 40e6)
    assert pluto.silent and not pluto.bursts


def own_script(uri, first_line=""):
    """Transmit as any pyadi-iio example does. It ends with the buffer closed and the LO leaking."""
    import adi

    sdr = adi.Pluto(uri=uri)
    exec(first_line)
    sdr.tx_hardwaregain_chan0, sdr.tx_cyclic_buffer = -20, True
    sdr.tx(2**14 * WAVEFORM)
    sdr.tx_destroy_buffer()


def test_it_says_that_it_leaves_the_pluto_mute_and_its_cure_works(connect, pluto, iiod, caplog):
    connect().close()
    own_script(iiod.uri)
    assert not pluto.world.transmitting and "left mute" in caplog.messages[-1]
    own_script(iiod.uri, caplog.messages[-1].splitlines()[1].strip())
    assert pluto.world.transmitting


def test_it_can_leave_the_lo_on_for_the_next_program(connect, pluto, iiod, caplog):
    radio = connect(leave_lo_on=True)
    radio.transmit(WAVEFORM)
    radio.close()
    assert pluto.number(TX, "hardwaregain") == -89.75 and "mute" not in caplog.text
    own_script(iiod.uri)
    assert pluto.world.transmitting


@pytest.mark.parametrize("mend", ["off", "run"])
def test_what_a_killed_run_has_frozen_is_thawed(connect, pluto, iiod, mend):
    pluto.leave_a_mess(2_100_000_000)
    driver.silence(driver.Options(uri=iiod.uri)) if mend == "off" else connect().close()
    assert pluto.silent and pluto.kernel_buffers == 4
    assert [pluto.values[loop] for loop in TRACKING] == ["1"] * 3


@pytest.mark.parametrize("rate_hz", [30.72e6, 10e6, 1e6])
def test_only_the_first_start_sends_calibration_tones(connect, pluto, caplog, rate_hz):
    radio = connect(sample_rate_hz=rate_hz)
    assert radio.sample_rate_hz == pytest.approx(rate_hz, abs=1)
    assert pluto.bursts and "full-power" in caplog.text
    assert pluto.silent
    radio.close()
    del pluto.bursts[:], pluto.writes[:]
    caplog.clear()
    connect(sample_rate_hz=rate_hz).close()
    assert not pluto.bursts and "full-power" not in caplog.text
    assert "sampling_frequency" not in {place[-1] for place, _ in pluto.writes}


@pytest.mark.parametrize("fir_on", "01")
def test_a_rate_left_with_no_fir_or_another_is_set_again_for_its_6_db(connect, pluto, fir_on):
    pluto.write((PHY, "filter_fir_config"), "RX 3 GAIN -6 DEC 2\nTX 3 GAIN 0 INT 2" + "\n0,0" * 64)
    pluto.write((*FIR, "voltage_filter_fir_en"), fir_on)
    pluto.write((*RX, "sampling_frequency"), "10000000")
    connect(sample_rate_hz=10e6)
    assert pluto.values[PHY, "filter_fir_config"] == "FIR Rx: 128,4 Tx: 128,4"


def test_a_bandwidth_that_the_chip_clamps_is_reported(connect, caplog):
    connect(bandwidth_hz=30e6)
    assert "rf_bandwidth to 20000000 Hz, not 30000000" in caplog.text


def test_a_frequency_beyond_this_unit_is_refused_before_any_tone(connect, pluto, iiod):
    with pytest.raises(InputError, match="325 to 3800 MHz"):
        connect(center_hz=5.8e9)
    assert not pluto.bursts and pluto.silent and all_hung_up(iiod)


def test_old_firmware_with_few_attributes_works(connect, pluto):
    optional = ("_available", "_tracking_en", "powerdown", "ensm_mode", "scale", "raw")
    optional += ("calib_mode", "bist_tone", "bist_prbs")
    for place in [place for place in pluto.values if place[-1].endswith(optional)]:
        del pluto.values[place]
    check_radio(connect, tx_gain_db=-20)
    assert pluto.number(TX, "hardwaregain") == -89.75


def test_tx_gain_rounds_down_and_waits_for_transmit(connect, pluto):
    radio = connect()
    assert radio.set_tx_gain(np.float32(-20.1)) == -20.25
    assert pluto.silent
    radio.transmit(WAVEFORM)
    assert pluto.number(TX, "hardwaregain") == -20.25
    assert radio.set_tx_gain(-200) == pluto.number(TX, "hardwaregain") == -89.75


def test_a_gain_that_reads_back_wrong_stops_the_radio(on_the_air, pluto, monkeypatch):
    spoil_tx_gain(pluto, monkeypatch, lambda db: db if db == "-89.75" else "0 dB")
    with pytest.raises(HardwareError, match="set TX gain 0 dB"):
        on_the_air.set_tx_gain(-30)
    assert pluto.silent


def test_full_scale_does_not_wrap_and_odd_lengths_repeat(on_the_air, pluto):
    on_the_air.transmit(np.array([1 + 1j, -1 - 1j, 0.5]))
    assert pluto._dac_samples.tolist() == [0.5 + 0.5j, -0.5 - 0.5j, 0.25] * 2


@pytest.mark.parametrize("waveform", [[2.0, 0], [np.nan, 0], []], ids=str)
def test_a_waveform_that_the_dac_cannot_take_is_refused(connect, pluto, waveform):
    with pytest.raises(InputError, match="the waveform"):
        connect().transmit(np.array(waveform))
    assert pluto.silent


def test_long_waveforms_and_captures_pass_whole(on_the_air):
    rng = np.random.default_rng(0)
    waveform = 0.1 * np.exp(2j * np.pi * rng.random(100_000))
    on_the_air.transmit(waveform)
    on_the_air.set_rx_gain(10)
    first, second = on_the_air.capture(200_001)[1:].reshape(2, -1)
    assert abs(np.vdot(first, second)) > 0.99 * np.vdot(first, first).real


def test_tracking_is_frozen_for_captures_and_restored_on_close(on_the_air, pluto):
    on_the_air.capture(256)
    on_the_air.set_rx_gain(20)
    on_the_air.capture(256)
    on_the_air.capture(256)
    assert [value for place, value in pluto.writes if place == TRACKING[0]] == list("1010")
    on_the_air.close()
    assert pluto.values[TRACKING[0]] == "1" and pluto.silent
    assert pluto.values[*RX, "gain_control_mode"] == "slow_attack"


def test_a_late_reply_never_answers_the_next_question(connect, pluto, iiod):
    radio = connect(reply_timeout_s=1)
    radio.set_tx_gain(-20)
    radio.transmit(WAVEFORM)
    iiod.stage("late", command="hardwaregain")
    with pytest.raises(HardwareError, match="no answer in time"):
        radio.set_rx_gain(20)
    with pytest.raises(HardwareError, match="was lost"):
        radio.set_rx_gain(21)
    radio.stop()
    assert pluto.silent
    radio.transmit(WAVEFORM)
    assert radio.set_rx_gain(22) == 22
    assert pluto.number(TX, "hardwaregain") == -20


@pytest.mark.parametrize("command", ["hardwaregain", "scale", "powerdown", "CLOSE"])
@pytest.mark.parametrize("fault", ["dropped", "busy"])
def test_stop_survives_a_fault_at_any_step(on_the_air, pluto, iiod, fault, command):
    iiod.stage(fault, command=command)
    on_the_air.stop()
    on_the_air.close()
    assert all_hung_up(iiod) and pluto.silent


def test_stop_does_the_other_steps_and_raises_if_one_is_refused(on_the_air, pluto, monkeypatch):
    def refuse(*_):
        raise OSError(5, "Input/output error")

    spoil_tx_gain(pluto, monkeypatch, refuse)
    with pytest.raises(HardwareError, match=r"cannot confirm .* hardwaregain"):
        on_the_air.stop()
    assert not pluto.world.transmitting


def test_stop_overtakes_a_call_that_hangs_and_that_call_cannot_resume(connect, pluto, monkeypatch):
    radio, hanging, released, errors = connect(), threading.Event(), threading.Event(), []

    def transmit():
        with pytest.raises(HardwareError) as caught:
            radio.transmit(WAVEFORM)
        errors.append(caught.value)

    monkeypatch.setattr(driver, "_send_cyclic", lambda *_, **__: (hanging.set(), released.wait()))
    radio.set_tx_gain(-20)
    thread = threading.Thread(target=transmit)
    thread.start()
    hanging.wait()
    radio.stop()
    released.set()
    thread.join()
    assert errors and pluto.silent


def test_a_forgotten_radio_in_a_cycle_is_collected_without_a_crash(connect, iiod):
    radio = connect()
    radio.transmit(WAVEFORM)
    radio.itself = radio
    del radio
    gc.collect()
    assert all_hung_up(iiod)


@pytest.mark.parametrize("fault", ["short", "garbled", "dropped"])
@pytest.mark.parametrize("command", ["PRINT", "altvoltage0 frequency_available"])
def test_a_fault_while_connecting_is_a_hardware_error(connect, iiod, fault, command):
    iiod.stage(fault, command=command)
    with pytest.raises(HardwareError, match="the Pluto at ip:127"):
        connect()


def test_silence_changes_nothing_else(pluto, iiod):
    driver.silence(driver.Options(uri=iiod.uri.replace("127.0.0.1", "localhost")))
    assert pluto.silent and not pluto.bursts
    assert pluto.number(RX_LO, "frequency") == 2.4e9


def test_a_refused_connection_names_the_cause():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(HardwareError, match="connection was refused"):
            driver.silence(driver.Options(uri=f"ip:127.0.0.1:{unused.getsockname()[1]}"))


@pytest.mark.parametrize(
    ("error", "cure"),
    [
        (ImportError, "pip install pyadi-iio"),
        (AttributeError, "apt install libiio0"),
        (FileNotFoundError, "pylibiio>=0.25,<1"),
    ],
)
def test_a_missing_library_gives_one_line_with_the_cure(connect, monkeypatch, error, cure):
    def fail(_name):
        raise error

    monkeypatch.setattr(pluto_link, "import_module", fail)
    for attempt in (connect, driver.import_library):
        with pytest.raises(HardwareError, match=cure) as caught:
            attempt()
        assert "\n" not in str(caught.value)


def test_libiio_0_is_loaded_where_the_linker_lists_version_1_first():
    script = (
        "import ctypes.util as util; real = util.find_library\n"
        "util.find_library = lambda name: 'libiio.so.1' if name == 'iio' else real(name)\n"
        "from fdsic_drivers.radios.pluto import import_library; import_library()\n"
        "import iio; print(iio.version[0])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n"


def test_a_usb_address_needs_its_interface():
    with pytest.raises(InputError, match=r"usb:1\.4\.5"):
        bench_with(options={"uri": "usb:1.4"})


def bench_with(**radio):
    return load_bench(
        radio={"driver": "pluto", "options": {"uri": "ip:127.0.0.1"}, **radio},
        safety={"pa_output_dbm": 0, "rx_limit_dbm": 0},
    )


@pytest.mark.parametrize("uri", ["", "ip:", "usb:", "ip::30431", "127.0.0.1", "ip:a:b", "ip:a b"])
def test_a_uri_that_would_scan_is_refused_unopened(uri, monkeypatch):
    monkeypatch.setitem(sys.modules, "adi", None)
    with pytest.raises(InputError, match=r"radio\.options\.uri: .* does not name one Pluto"):
        bench_with(options={"uri": uri})


@pytest.mark.parametrize("radio", [{"center_hz": 10e9}, {"sample_rate_hz": 100e3}], ids=str)
def test_settings_beyond_any_pluto_are_refused_unopened(radio):
    with pytest.raises(InputError, match="no Pluto takes"):
        bench_with(**radio)


def test_spellings_of_one_address_share_a_lock():
    spellings = ["ip:127.0.0.1", " ip:127.0.0.1:30431", "ip:LocalHost", "ip:127.0.0.1:1"]
    *same, other = (driver.Options(uri=uri).device_name() for uri in spellings)
    assert len(set(same)) == 1 and other not in same
