import numpy as np
import pytest

from fdsic_calibration.sounding.timing import delay_profile, peak_delay_s
from fdsic_common.arrays import delay_responses, to_db

FREQ_HZ = np.delete(np.arange(-600, 601), 600) * 15e3  # with no carrier, as a radio sounds it


def test_each_path_peaks_at_its_delay_and_its_power():
    response = delay_responses(FREQ_HZ, [12e-9, 500e-9]) @ [0.01, 0.001j]
    delay_s, power = delay_profile(FREQ_HZ, response)
    levels_db = [to_db(np.interp(at_s, delay_s, power)) for at_s in (12e-9, 500e-9, -500e-9)]
    assert levels_db[:2] == pytest.approx([-40, -60], abs=0.4) and levels_db[2] < -85


@pytest.mark.parametrize("delay_ns", [-31.3, 0, 7.7, 900])
def test_the_peak_is_found_between_the_profiles_points(delay_ns):
    response = delay_responses(FREQ_HZ, [delay_ns * 1e-9])[:, 0]
    assert peak_delay_s(FREQ_HZ, response) * 1e9 == pytest.approx(delay_ns, abs=0.05)
