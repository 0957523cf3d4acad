from contextlib import closing

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.errors import HardwareError
from fdsic_drivers.instruments import spectrum
from tests.drivers.instruments.emulated import BANDWIDTH_HZ, CENTER_HZ, spectrum_bench


def connected(bench, driver, center_hz=CENTER_HZ):
    return closing(
        spectrum.connect(spectrum.Options(**bench.options), driver, center_hz, BANDWIDTH_HZ)
    )


@pytest.mark.parametrize("driver", spectrum.DIALECTS)
def test_channel_power_follows_the_board_down(driver):
    with (
        spectrum_bench(driver, emulator={"coupling_db": 10}, offset_db=10) as bench,
        connected(bench, driver) as meter,
    ):
        bench.world.transmit(make_preamble().waveform)
        for codes in ([(0, 0), *bench.world.layout.parked[1:]], bench.world.layout.parked):
            bench.world.apply(codes)
            truth_dbm = 10 * np.log10(bench.world.input_spectrum()[1].sum())
            read_dbm = meter.power_dbm()
            assert read_dbm == pytest.approx(truth_dbm, abs=0.2)
        meter.close()
        with connected(bench, driver, 2 * CENTER_HZ) as elsewhere:
            assert elsewhere.power_dbm() < truth_dbm - 30


def test_the_wrong_family_is_named():
    with spectrum_bench("fsv") as bench, pytest.raises(HardwareError, match="FSV-7"):
        connected(bench, "x_series")
