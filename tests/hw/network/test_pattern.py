from pathlib import Path

import numpy as np
import pytest

from fdsic_common.errors import InputError
from fdsic_hw.network import trace_plan
from fdsic_hw.network.tracing import read_pattern
from tests.hw.network.floors import plan_tables

HEADER = "azimuth_deg,elevation_deg,gain_dbi"


def gain_dbi(azimuth_deg, elevation_deg):
    return 3 * np.sin(np.deg2rad(azimuth_deg)) + elevation_deg / 20 - 3


def rows(azimuths=range(0, 360, 10), elevations=range(-90, 91, 10)):
    return [f"{a},{e},{gain_dbi(a, e):.3f}" for a in azimuths for e in elevations]


def read(header, lines, encoding="utf-8"):
    Path("pattern.csv").write_text("\n".join([header, *lines, ""]), encoding)
    return read_pattern(Path("pattern.csv"))


def test_a_plan_names_the_columns_of_a_pattern_that_has_no_header(monkeypatch):
    expected = read("azimuth_deg,elevation_deg,gain_dbi", rows())
    Path("pattern.csv").write_text("\n".join(rows()))
    antenna = {"pattern": "pattern.csv", "pattern_columns": "azimuth_deg,elevation_deg,gain_dbi"}

    def scene(_plan, pattern):
        assert np.array_equal(pattern, expected)
        raise InputError("far enough")

    monkeypatch.setattr("fdsic_hw.network.tracing.Scene", scene)
    with pytest.raises(InputError, match="far enough"):
        trace_plan(plan_tables(antenna=antenna))


def test_a_pattern_is_interpolated_all_round_the_sphere():
    zenith_deg, azimuth_deg = np.ogrid[:181, :360]

    found_dbi = 20 * np.log10(read(HEADER, rows()))

    assert np.abs(found_dbi - gain_dbi(azimuth_deg, 90 - zenith_deg)).max() < 0.03


def test_a_chambers_export_reads_the_same():
    export = [
        f"{gain_dbi(phi, 90 - theta):.3f};{theta};{phi}".replace(".", ",")
        for theta in range(0, 181, 10)
        for phi in range(-180, 181, 10)
    ]

    found = read("Horn 3\nGain Theta (dBi);Theta [°];Phi [°]", export, "utf-16")

    assert found == pytest.approx(read(HEADER, rows()))


@pytest.mark.parametrize(
    ("header", "lines", "cause"),
    [
        ("azimuth,tilt,gain", rows(), "0 elevation columns"),
        (HEADER, rows(elevations=[0]), "part of the sphere"),
        (HEADER, rows(azimuths=range(7)), "part of the sphere"),
        (HEADER, rows()[1:], "not a full grid"),
        (HEADER, rows(elevations=range(0, 181, 10)), "elevation from -90 to 90"),
        (HEADER, [*rows(), "0,0,nan"], "row 685 .* cannot be"),
    ],
)
def test_a_pattern_that_cannot_be_used_is_refused(header, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(header, lines)


def test_gains_that_are_not_in_dbi_get_a_warning(caplog):
    read(HEADER, [f"{line.rpartition(',')[0]},6" for line in rows()])

    assert "6.0 dB more than it is fed" in caplog.text
