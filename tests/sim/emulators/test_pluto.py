"""The emulator must hold each trap for a careless user of the real pyadi-iio."""

import errno
import socket
import time
from types import SimpleNamespace

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import mean_power, to_db
from fdsic_drivers.radios.pluto_link import split_address
from fdsic_sim.emulators.pluto import TX
from tests.drivers.radios.rigs import needs_libiio, served_pluto

WAVEFORM = make_preamble(1024, 512, 0).waveform


@pytest.fixture
def served():
    with served_pluto() as both:
        yield both


@pytest.fixture
def sdr(served):
    import adi

    sdr = adi.Pluto(uri=served[1].uri)
    sdr.tx_lo = sdr.rx_lo
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = 10, -20
    sdr.tx_cyclic_buffer = True
    sdr.tx(WAVEFORM * 2**14)
    yield sdr
    sdr.tx_destroy_buffer()
    sdr.rx_destroy_buffer()


def afresh(sdr):
    sdr.rx_destroy_buffer()
    return sdr.rx()


@needs_libiio
def test_four_stale_blocks_follow_a_change(sdr):
    level = sdr.rx().std()
    sdr.tx_hardwaregain_chan0 = -60
    assert [sdr.rx().std() > level / 2 for _ in range(5)] == [True] * 4 + [False]


@needs_libiio
def test_each_capture_has_its_own_offset_and_a_degree_of_jitter(sdr):
    spectra = np.fft.fft([sdr.rx() for _ in range(40)]) * np.fft.fft(WAVEFORM).conj()
    correlations = np.fft.ifft(spectra)
    offsets = np.abs(correlations).argmax(axis=1)
    peaks = correlations[np.arange(40), offsets]
    assert len(set(offsets)) > 35
    assert np.angle(peaks / peaks[0], deg=True).std() == pytest.approx(1, abs=0.4)


@needs_libiio
def test_oscillators_a_step_apart_run_on_while_the_client_sleeps(sdr, served, monkeypatch):
    def phase_deg():
        correlation = np.fft.ifft(np.fft.fft(afresh(sdr)) * np.fft.fft(WAVEFORM).conj())
        return np.angle(correlation[np.abs(correlation).argmax()], deg=True)

    real_s = [time.monotonic()]
    monkeypatch.setattr("fdsic_sim.world.time", SimpleNamespace(monotonic=lambda: real_s[0]))
    sdr.tx_lo += 2  # which lands one step up, 2.384 Hz
    before_deg = phase_deg()
    real_s[0] += 1
    assert (phase_deg() - before_deg) % 360 == pytest.approx(0.384 * 360, abs=45)


@needs_libiio
def test_the_phase_jumps_at_gain_edges_and_samples_clip_at_12_bits(sdr):
    sdr.tx_hardwaregain_chan0 = -40

    def phase_deg(gain_db):
        sdr.rx_hardwaregain_chan0 = gain_db
        correlation = np.fft.ifft(np.fft.fft(afresh(sdr)) * np.fft.fft(WAVEFORM).conj())
        return np.angle(correlation[np.abs(correlation).argmax()], deg=True)

    steps = np.abs(np.diff(np.unwrap([phase_deg(db) for db in range(26, 34)], period=360)))
    assert steps[:3].max() < 5 < steps[3:].max()
    sdr.rx_hardwaregain_chan0 = 71
    parts = afresh(sdr).view(float)
    assert (parts.min(), parts.max()) == (-2048, 2047)


@needs_libiio
def test_closing_the_buffer_leaves_the_lo_and_then_the_dds(sdr, served):
    def level_db():
        return to_db(served[0].world.input_spectrum()[1].sum())

    signal_db = level_db()
    sdr.tx_destroy_buffer()
    assert -45 < level_db() - signal_db < -35
    sdr.dds_scales = [0.5] * 4
    assert level_db() > signal_db


@needs_libiio
def test_a_new_rate_sends_a_full_power_tone_and_resets_the_gain(sdr, served):
    pluto = served[0]
    sdr.tx_hardwaregain_chan0 = -89.75
    pluto.world.peak_input_dbm = -np.inf
    sdr.sample_rate = 25e6
    assert pluto.bursts[0].cause == "sample rate" and pluto.world.peak_input_dbm > -20
    assert sdr.tx_hardwaregain_chan0 == -10
    assert "25.0" in repr(sdr) or "24.999999" in repr(sdr)


@needs_libiio
def test_tx_is_6_db_weaker_at_20_ms_and_below(sdr):
    levels_db = []
    for rate_hz in (21e6, 20e6):
        sdr.sample_rate, sdr.tx_hardwaregain_chan0 = rate_hz, -30
        levels_db.append(to_db(mean_power(afresh(sdr))))
    assert levels_db[0] - levels_db[1] == pytest.approx(6, abs=0.5)


@needs_libiio
def test_a_late_reply_answers_the_next_question(sdr, served):
    sdr.ctx.set_timeout(500)
    served[1].stage("late", command="frequency")
    with pytest.raises(BrokenPipeError):
        sdr.rx_lo  # noqa: B018
    assert sdr.rx_rf_bandwidth == 2.4e9


@needs_libiio
def test_a_second_cyclic_buffer_is_busy(sdr, served):
    other = type(sdr)(uri=served[1].uri)
    other.tx_cyclic_buffer = True
    with pytest.raises(OSError) as caught:
        other.tx(WAVEFORM)
    assert caught.value.errno == errno.EBUSY


@pytest.mark.parametrize(
    ("request_bytes", "reply"),
    [
        (b"VERSION\r\n", b"0.24.v0.24  \n"),
        (b"ZPRINT\r\n", b"-22\n"),
        (b"READ iio:device0 OUTPUT voltage0 hardwaregain\r\n", b"14\n-10.000000 dB\0\n"),
        (b"READ iio:device0 nothing\r\n", b"-2\n"),
        (b"WRITE iio:device0 OUTPUT voltage0 hardwaregain 2\r\n1\0TIMEOUT 5\r\n", b"-22\n0\n"),
        (b"WRITE iio:device0 INPUT voltage0 hardwaregain 2\r\n1\0", b"-95\n"),
        (b"READBUF iio:device3 16\r\nCLOSE iio:device3\r\n", b"-9\n-6\n"),
        (b"OPEN iio:device3 4 03\r\nOPEN iio:device3 x 00000003\r\n", b"-22\n-22\n"),
        (b"OPEN iio:device2 2 00000003 CYCLIC\r\nWRITEBUF iio:device2 8\r\n12345678", b"0\n0\n8\n"),
    ],
)
def test_the_bytes_on_the_wire(served, request_bytes, reply):
    with socket.create_connection(split_address(served[1].uri), timeout=10) as client:
        client.sendall(request_bytes + b"\r\nEXIT\r\n")
        assert client.makefile("rb").read() == reply
    assert served[0].number(TX, "hardwaregain") == -10


def test_a_write_that_is_cut_off_changes_nothing(served):
    with socket.create_connection(split_address(served[1].uri), timeout=10) as client:
        client.sendall(b"WRITE iio:device0 OUTPUT voltage0 hardwaregain 4\r\n-2")
        client.shutdown(socket.SHUT_WR)
        assert not client.recv(16)
    assert not served[0].writes
