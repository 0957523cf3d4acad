from dataclasses import replace

import numpy as np
import pytest

from fdsic_common.arrays import spectrum_db
from fdsic_drivers.taps import ModulatorTable
from fdsic_hw.bench.loading import bench_tables, load_bench
from fdsic_hw.runs.folder import load_run
from fdsic_hw.runs.taps import live_taps
from tests.hw.jobs.watch.benches import small_bench

FREQ_HZ = np.linspace(-9e6, 9e6, 50)


def run_of(folder, bench, real_layout, tables, codes):
    run = load_run(folder)
    responses = real_layout.responses(FREQ_HZ)
    spectra = replace(run.spectra, freq_hz=FREQ_HZ, bare=np.full(50, 0.01), tap_responses=responses)
    changes = {"spectra": replace(spectra, tables=tables), "result": {"codes": codes}}
    return replace(run, bench=bench_tables(bench), **changes)


def test_known_errors_are_found_and_a_dead_tap_has_none(sample):
    bench = load_bench()
    layout = bench.layout
    real = replace(
        layout,
        delays_ns=np.add(layout.delays_ns, [0.3, -0.2, 0, -0.1]) + 250,  # and the radio's latency
        tap_gains_db=np.add(layout.tap_gains_db, [0.5, -0.7, -np.inf, 0.2]),
    )
    tables = [kind.nominal for kind in layout.kinds]
    tables[1].attenuator[100] *= 1.1
    tables[3].phase_shifter[7] *= np.exp(1j * np.radians(-2))

    taps = live_taps(run_of(sample(), bench, real, tables, ((60, 64), (100, 0), (400, 0), (0, 0))))

    assert [*taps] == [0, 1, 3]
    found = [*taps.values()]
    assert [f.gain_error_db for f in found] == pytest.approx([0.5, -0.7, 0.2])
    assert [f.delay_error_ns for f in found] == pytest.approx([0.3, -0.2, -0.1])
    assert [f.level_db for f in found] == pytest.approx([0.5, -4.7 + spectrum_db(1.1), 6.2])
    assert found[1].laws[0].gain[100] == pytest.approx(spectrum_db(1.1))
    assert found[2].laws[1].phase[7] == pytest.approx(-2)


def test_a_modulator_of_either_hand_shows_its_imbalance_and_skew(sample):
    bench = small_bench("modulators")
    axis = bench.layout.kinds[0].modulator.gains
    tables = [ModulatorTable(axis, hand * (1.05 + 0.02j) * axis) for hand in (1j, -1j)]
    taps = live_taps(run_of(sample(), bench, bench.layout, tables, [(4000, 2048)] * 2))
    for tap in (0, 1):
        i, q = taps[tap].laws
        assert not (i.gain.any() or i.phase.any())
        assert (q.gain[0], q.phase[0]) == pytest.approx((-5, -2))
