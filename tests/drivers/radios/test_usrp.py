import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import mean_power, to_db
from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.radios import usrp as driver
from fdsic_drivers.radios import usrp_bursts
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.conformance import check_radio, check_sounder
from fdsic_sim.emulators.uhd import TXStreamer
from fdsic_sim.emulators.usrp_hardware import B210, X310
from tests.drivers.radios.rigs import DEBIAN_UHD, doubled_usrp, needs_uhd, usrp_bench

WAVEFORM = make_preamble(256, 128, 0).waveform


def connect(center_hz=2.1e9, sample_rate_hz=25e6, **options):
    return driver.connect(
        driver.Options(args="addr=127.0.0.1", **options), center_hz, sample_rate_hz
    )


def on_the_air(**options):
    radio = connect(**options)
    radio.set_tx_gain(25)
    radio.set_rx_gain(10)
    radio.transmit(WAVEFORM)
    return radio


def mismatch_db(first, second):
    return to_db(mean_power(first - second) / mean_power(first))


@pytest.fixture
def x310():
    with doubled_usrp(X310) as hardware:
        yield hardware


@pytest.mark.parametrize("model", [B210, X310], ids=lambda model: model.name)
def test_it_conforms_and_lets_go(model):
    with doubled_usrp(model) as hardware:
        check_radio(connect, tx_gain_db=25)
    assert hardware.silent and not hardware.claimed


def test_fdsic_tune_runs_through_it(fdsic):
    with usrp_bench() as (path, hardware, arduino):
        done = fdsic("tune", path, "--json")
    assert done.exit_code == 0, done.err
    assert hardware.world.cancellation_db() > 50
    assert done.json["cancellation_db"] == pytest.approx(hardware.world.cancellation_db(), abs=2)
    assert hardware.silent and not hardware.claimed and not arduino.board.pa_enabled


def test_it_conforms_as_a_sounder():
    with usrp_bench(X310) as (path, hardware, _):
        check_sounder(path)
    assert hardware.silent


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("unplugged", "no response"),
        ("dropped", "no response"),
        ("silent", "timed out after 0 of"),
        ("short", "timed out after"),
        ("late", "too late"),
        ("garbled", "garbled"),
    ],
)
def test_a_fault_ends_fdsic_tune_safely(fdsic, fault, cause):
    with usrp_bench(X310) as (path, hardware, arduino):
        hardware.stage(fault, after=4, times=4)
        done = fdsic("tune", path)
        assert not arduino.board.pa_enabled
    assert done.exit_code == 3 and cause in done.err
    assert hardware.silent != ("MAY STILL BE ON" in done.err) and hardware.silent == (
        fault != "unplugged"
    )
    assert list(Path("runs").glob("*/*.json"))


def test_connect_is_silent_and_reports_the_coerced_rate(x310, caplog):
    radio = connect(sample_rate_hz=30.72e6)
    assert radio.sample_rate_hz == 200e6 / 7 and "odd ratio" in caplog.text
    assert x310.silent


@pytest.mark.parametrize("name", ["B210", "E310"])
def test_an_ad9361_is_recalibrated(name):
    with doubled_usrp(replace(B210, name=name)):
        received = on_the_air(center_hz=1.05e9).capture(1024)  # near where it starts
    assert abs(received.mean()) < 0.01


@pytest.mark.parametrize("rate_hz", [30.72e6, 10e6])  # stamped 7 and 2.5 samples late
def test_a_b210s_late_time_stamps_are_no_gap(rate_hz):
    with doubled_usrp():
        assert on_the_air(sample_rate_hz=rate_hz).capture(100_000).std() > 0.01


def test_a_new_rx_gain_leaves_a_b210s_tx_lo_alone():
    with doubled_usrp() as hardware:
        radio = on_the_air(center_hz=2.45e9)  # where UHD's retune lands a step low
        before = radio.capture(2048)
        for gain_db in (20, 10):
            radio.set_rx_gain(gain_db)
            after = radio.capture(2048)
    assert hardware.tx.lo_hz == hardware.rx.lo_hz and mismatch_db(before, after) < -30


@pytest.mark.parametrize("apart_hz", [-2.384, 7.5e6 + 1 / 3])
def test_oscillators_that_sit_apart_do_not_turn_the_captures(apart_hz):
    with doubled_usrp(replace(X310, tx_lo_offset_hz=apart_hz)):
        radio = on_the_air()
        first, *others = (radio.capture(2048) for _ in range(4))
    assert max(mismatch_db(first, other) for other in others) < -30


def test_a_b2xx_with_no_images_names_the_downloader():
    with doubled_usrp() as hardware:
        hardware.has_images = False
        with pytest.raises(HardwareError, match=r"uhd-host.*uhd_images_downloader -t b2xx"):
            driver.connect(driver.Options(args="type=b200,serial=0"), 2.1e9, 25e6)


def test_captures_miss_the_start_up_transient_and_the_mixers_offset(x310):
    periods = on_the_air().capture(1000 * 256).reshape(-1, 256)
    assert mismatch_db(periods[:10], periods[-10:]) < -40  # 4.8 Hz alone leaves -10 dB


def test_the_transient_is_real(x310):
    periods = on_the_air(settle_s=0).capture(100 * 256).reshape(-1, 256)
    assert mismatch_db(periods[-1], periods[0]) > -3


def test_hundreds_of_captures_share_one_streamer_and_one_timing(x310):
    radio = on_the_air(settle_s=0)
    tails = [radio.capture(2048)[-256:] for _ in range(260)]
    assert mismatch_db(tails[0], tails[-1]) < -30


SPOILERS = {
    "late": "too late",
    "late_burst": "too late",
    "overflow": "overflowed",
    "gap": "gap",
    "first_packet_lost": "gap",
    "underflow": "ran out of samples",
    "garbled": "garbled",
}


@pytest.mark.parametrize("fault", SPOILERS)
def test_a_spoilt_capture_is_taken_again_but_not_for_ever(x310, fault):
    radio = on_the_air()
    good = radio.capture(2048)
    x310.stage(fault, times=3)
    assert mismatch_db(good, radio.capture(2048)) < -30
    x310.stage(fault, times=4)
    with pytest.raises(HardwareError, match=SPOILERS[fault]):
        radio.capture(2048)


def test_a_slow_link_gets_a_longer_lead(x310):
    x310.least_lead_s = 0.1
    assert on_the_air().capture(256).std() > 0.01


def test_stop_reconnects_to_silence_a_lost_device(x310):
    radio = on_the_air()
    x310.stage("dropped")
    with pytest.raises(HardwareError, match="no response") as still_held:
        radio.capture(256)
    radio.stop()
    assert x310.silent and still_held.value
    with pytest.raises(HardwareError, match="Connect again"):
        radio.capture(256)


def test_stop_ends_a_burst_before_it_changes_the_gain(x310, monkeypatch):
    radio, send, stoppers = on_the_air(), TXStreamer.send, []

    def stop_meanwhile(streamer, *arguments):
        if not stoppers:
            stoppers.append(threading.Thread(target=radio.stop))
            stoppers[0].start()
            radio._bursts.cancelled.wait()
        return send(streamer, *arguments)

    monkeypatch.setattr(TXStreamer, "send", stop_meanwhile)
    with pytest.raises(HardwareError, match="stopped during a capture"):
        radio.capture(256)
    stoppers[0].join()
    assert x310.silent


def test_a_burst_that_the_device_stops_taking_is_ended_and_the_cause_is_named(x310, monkeypatch):
    radio, send = on_the_air(), TXStreamer.send

    def only_its_ends(streamer, samples, metadata, timeout):
        is_taken = metadata.start_of_burst or not samples.size
        return send(streamer, samples, metadata, timeout) if is_taken else 0

    monkeypatch.setattr(TXStreamer, "send", only_its_ends)
    with pytest.raises(HardwareError, match="takes no samples"):
        radio.capture(256)
    assert x310.idle and not x310.events


def test_a_burst_of_many_chunks_ends_once(x310, monkeypatch):
    monkeypatch.setattr(usrp_bursts, "_CHUNK_SAMPLES", 5000)
    periods = on_the_air().capture(100 * 256).reshape(-1, 256)
    assert mismatch_db(periods[0], periods[-1]) < -35 and not x310.events


def test_oscillators_that_never_lock_end_the_wait(x310, monkeypatch):
    monkeypatch.setattr(driver, "_LOCK_DEADLINE_S", 0.05)
    x310.lock_polls = np.inf
    with pytest.raises(HardwareError, match="do not lock"):
        connect()


def test_a_device_that_another_program_holds_is_a_fault(x310):
    x310.claimed = True
    with pytest.raises(HardwareError, match="no other program holds it") as caught:
        connect()
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("setting", "cure"),
    [
        ({"center_hz": 7e9}, "10 to 6000 MHz"),
        ({"channel": 1}, "channels 0 to 0"),
        ({"rx_antenna": "RX1"}, "TX/RX or RX2"),
    ],
)
def test_what_the_device_lacks_is_refused_not_clipped(x310, setting, cure):
    with pytest.raises(InputError, match=cure) as still_held:
        connect(**setting)
    assert not x310.claimed and still_held.value


def test_silence_tunes_nothing(x310):
    driver.silence(driver.Options(args="addr=127.0.0.1"))
    assert x310.silent and x310.tx.freq_hz == 1e9 and not x310.claimed


@pytest.mark.parametrize("args", ["", "type=b200", "addr=", "serial=31A", "type=x300,serial=31A"])
def test_args_that_would_search_are_refused_unopened(args):
    with pytest.raises(InputError, match=r"radio\.options\.args: .* search"):
        load_bench(
            radio={"driver": "usrp", "options": {"args": args}},
            safety={"pa_output_dbm": 0, "rx_limit_dbm": 0},
        )


def test_spellings_of_one_address_share_a_lock():
    spellings = ["type=b200,serial=31A", "serial = 31a, num_recv_frames=64, type=b200"]
    assert len({driver.Options(args=args).device_name() for args in spellings}) == 1


def test_a_missing_uhd_gives_one_line_with_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "uhd", None)
    for attempt in (connect, driver.import_library):
        with pytest.raises(HardwareError, match="apt install python3-uhd"):
            attempt()


@needs_uhd
def test_debians_uhd_is_taken_only_under_numpy_1():
    script = f"""
import sys
sys.path.append({str(DEBIAN_UHD.parent)!r})
from fdsic_drivers.radios.usrp import HardwareError, import_library
for _ in range(2):
    try:
        print(import_library().__name__)
    except HardwareError as error:
        print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    expected = "uhd\n" if np.__version__.startswith("1.") else "'numpy<2'"
    assert done.stdout.count(expected) == 2 and not done.stderr
