import numpy as np
import pytest

from fdsic_common.errors import HardwareError
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.taps import PolarTap
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.comparing.coarse_taps import CoarseTap
from fdsic_hw.comparing.sweep_result import read_sweep
from fdsic_hw.jobs.emulate import emulate_pluto
from fdsic_hw.jobs.sweep import sweep
from fdsic_hw.runs.folder import load_run
from tests.drivers.instruments.emulated import analyser_bench
from tests.hw.comparing.benches import ideal_bench
from tests.hw.jobs.boards import ANALOG, MODULATORS, SMALL

ONE_CURVE = {"phase_bits": [4], "steps_db": [], "draws": 16, "out": None}
NO_CURVE = ONE_CURVE | {"phase_bits": []}


def test_ideal_parts_lie_within_1_db_of_the_theory_even_with_free_timing():
    with open_bench(ideal_bench(sim={"timing": "free"})) as rig:
        result = sweep(rig, draws=16, out=None)
        assert rig.world.codes == rig.bench.layout.parked
    assert len(result.points) == 4 * 6
    assert all(point.in_range for point in result.points)
    assert result.largest_gap_db < 1
    assert np.ptp([point.theory_db for point in result.points]) > 15


def test_a_network_analyser_sweeps_too():
    with analyser_bench("znb", sim={"ideal": True}) as bench:
        result = sweep(bench.path, **ONE_CURVE)
    assert result.largest_gap_db < 1
    assert not bench.instrument.source_on


def test_a_point_that_an_analysers_crosstalk_could_fake_is_a_bound():
    with analyser_bench("znb", sim={"ideal": True}, crosstalk_db=-73) as bench:
        result = sweep(bench.path, **ONE_CURVE | {"draws": 2})
    assert not result.points[0].noise_limited
    assert result.points[-1].noise_limited


def test_the_emulated_plutos_gain_is_raised_until_its_adc_resolves_each_point():
    with emulate_pluto("emulated.toml"):
        result = sweep("emulated.toml", phase_bits=[6, 8], steps_db=[], draws=3, out=None)
    assert result.points[-1].measured.cancellation_db > 30
    assert not any(point.noise_limited for point in result.points)


def test_a_dead_tap_is_left_out_and_weights_out_of_range_are_marked():
    result = sweep(ideal_bench({"tap_gain_db": -48}, {"dead_taps": [1]}), **ONE_CURVE)
    assert result.points[-1].taps == (0, 2, 3)
    assert result.points[-1].measured.cancellation_db < result.points[-1].theory_db - 5
    assert result.largest_gap_db is None


@pytest.fixture(scope="module")
def whole():
    return sweep(ideal_bench(), **ONE_CURVE)


@pytest.mark.parametrize("fault", ["no_signal", "dead_board"])
def test_a_fault_in_mid_sweep_keeps_the_points_before_it_and_no_others(fault, whole):
    options = ONE_CURVE | {"out": "sweeps"}
    with pytest.raises(HardwareError):
        sweep(ideal_bench(sim={"fault": fault, "fault_at_capture": whole.captures - 10}), **options)
    run = load_run("sweeps")
    kept = read_sweep(run).points
    assert [point.measured.cancellation_db for point in kept] == pytest.approx(
        [point.measured.cancellation_db for point in whole.points[:3]]
    )
    assert (run.folder / "sweep.pdf").is_file()


def test_theorem_2_is_met_within_1_db_with_the_papers_pa():
    result = sweep(ideal_bench(sim={"nonlinear_pa": True}), pa=True, **NO_CURVE)
    without, with_pa = result.by_pa[3], result.by_pa[-1]
    assert (without.theorem, with_pa.theorem, len(with_pa.taps)) == (1, 2, 4)
    assert with_pa.measured.cancellation_db < without.measured.cancellation_db - 5
    assert result.largest_gap_db < 1
    assert not result.warnings


def test_theorem_2_is_missed_if_the_pa_is_not_the_bench_files():
    result = sweep(ideal_bench(sim={"nonlinear_pa": False}), pa=True, **NO_CURVE)
    assert result.by_pa[-1].measured.cancellation_db > result.by_pa[-1].theory_db + 5
    assert [warning.kind for warning in result.warnings] == ["pa_mismatch"]


def test_a_point_in_the_noise_is_a_bound_and_the_sweep_goes_on():
    result = sweep(ideal_bench(sim={"noise_floor_dbm": -40}), **NO_CURVE | {"phase_bits": [7, 3]})
    assert len(result.points) == 8
    assert result.points[3].noise_limited
    assert not result.points[-1].noise_limited
    assert "noise_limited" in [warning.kind for warning in result.warnings]


def test_the_boards_own_steps_are_one_rounding_within_the_theorys_range():
    result = sweep(ideal_bench(), **NO_CURVE | {"phase_bits": [8]})
    point = result.points[-1]
    low_db, high_db = point.theory_range_db
    assert point.single_draw
    assert low_db < point.measured.cancellation_db < high_db
    assert high_db > low_db + 5
    assert not result.warnings


def test_each_offset_is_used_alike_and_the_taps_errors_are_uncorrelated():
    coarse = CoarseTap(5, 0.25, PolarTap(Attenuator(0.25, 128), PhaseShifter(8)))
    factors = coarse.draw_factors(3, 32, np.random.default_rng(0))
    own_steps = np.angle(factors) / (2 * np.pi) * 256
    assert np.abs(factors) == pytest.approx(1)
    assert np.sort(own_steps.T) == pytest.approx(np.tile(np.arange(32) // 4 - 3.5, (3, 1)))
    assert np.abs(np.corrcoef(own_steps.T) - np.eye(3)).max() < 0.05


@pytest.mark.parametrize("board", [MODULATORS, ANALOG])
def test_analog_boards_meet_both_theorems_within_1_db_with_their_errors(board):
    bench = load_bench(waveform=SMALL, board=board | {"delays_ns": [5, 20]})
    result = sweep(bench, phase_bits=[5], steps_db=[0.75], pa=True, draws=12, out=None)
    assert sum(point.in_range for point in result.points) >= 4
    assert result.largest_gap_db < 1
    assert result.reference == ("parked board" if board is MODULATORS else "bare channel")


def test_uneven_steps_are_named_as_the_cause_of_a_gap():
    bench = ideal_bench({"delays_ns": [5, 16, 28]}, {"phase_bit_error_deg": 3})
    result = sweep(bench, **ONE_CURVE | {"phase_bits": [7]})
    said = {warning.kind: warning.message for warning in result.warnings}
    assert "the cause is their own steps" in said["off_theory"]
