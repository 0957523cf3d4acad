from contextlib import closing

import numpy as np
import pytest

from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.instruments import nanovna
from tests.drivers.instruments.emulated import BAND_HZ, CENTER_HZ, analyser_bench


def connected(bench):
    return closing(nanovna.connect(nanovna.Options(**bench.options), "nanovna"))


def level_db(values):
    return 10 * np.log10(np.mean(np.abs(values) ** 2))


def test_a_sweep_is_cut_to_the_points_that_every_model_has():
    with analyser_bench("nanovna") as bench, connected(bench) as analyser:
        freq_hz = analyser.configure(BAND_HZ[0] + 0.4, BAND_HZ[1] + 37, 201, 0)
        truth = bench.world.response(freq_hz - CENTER_HZ)
        assert freq_hz.size == 101
        assert level_db(analyser.sweep()) == pytest.approx(level_db(truth) - 1.2, abs=0.3)


def test_a_late_scan_does_not_answer_the_next_one():
    with analyser_bench("nanovna", reply_timeout_s=0.4) as bench, connected(bench) as analyser:
        freq_hz = analyser.configure(*BAND_HZ, 101, 0)
        bench.instrument.faults.stage("late")
        with pytest.raises(HardwareError, match=r"timed out.* bandwidth"):
            analyser.sweep()
        bench.world.apply(bench.world.layout.parked)
        truth = bench.world.response(freq_hz - CENTER_HZ)
        assert level_db(analyser.sweep()) == pytest.approx(level_db(truth) - 1.2, abs=0.3)


def test_it_scans_as_it_is_configured_and_its_own_complaint_is_passed_on():
    with (
        analyser_bench("nanovna") as bench,
        connected(bench) as analyser,
        pytest.raises(HardwareError, match="frequency range is invalid"),
    ):
        analyser.configure(*reversed(BAND_HZ), 101, 0)


@pytest.mark.parametrize(
    ("band_hz", "power_dbm", "cause"),
    [(BAND_HZ, -20, "cannot lower its output from 0 dBm"), ((5e9, 6e9), 0, "cannot reach 6000")],
)
def test_what_it_cannot_do_is_refused(band_hz, power_dbm, cause):
    with (
        analyser_bench("nanovna") as bench,
        connected(bench) as analyser,
        pytest.raises(InputError, match=cause),
    ):
        analyser.configure(*band_hz, 101, power_dbm)


def test_old_firmware_is_named():
    with analyser_bench("nanovna") as bench, connected(bench) as analyser:
        bench.instrument.takes_a_mask = False
        with pytest.raises(HardwareError, match=r"Update its firmware to 0\.7\.1"):
            analyser.configure(*BAND_HZ, 101, 0)


def test_a_band_beyond_the_firmwares_is_warned_of(caplog):
    with analyser_bench("nanovna") as bench, connected(bench) as analyser:
        analyser.configure(3.49e9, 3.51e9, 101, 0)
    assert "2700 MHz" in caplog.text


def test_it_says_that_its_source_stays_on(caplog):
    with analyser_bench("nanovna") as bench, connected(bench) as analyser:
        analyser.stop()
    assert "CANNOT SWITCH ITS SOURCE OFF" in caplog.text


def test_a_link_to_the_port_shares_its_lock(tmp_path):
    (tmp_path / "by-id").symlink_to(tmp_path / "ttyACM0")
    names = {nanovna.Options(port=str(tmp_path / n)).device_name() for n in ("by-id", "ttyACM0")}
    assert len(names) == 1
