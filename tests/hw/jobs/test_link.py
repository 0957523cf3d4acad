import numpy as np
import pytest

from fdsic_common.arrays import complex_normal, mean_power, to_db
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn
from fdsic_hw import load_run
from fdsic_hw.bench.loading import bench_tables, load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.digital import run_link
from fdsic_hw.digital.comparison import power_spectrum
from fdsic_hw.jobs import data_captures
from fdsic_sim.devices import SimRadio
from tests.hw.digital import plugin
from tests.hw.jobs.boards import CONTROLS

IN_BAND_FLOOR_DBM = -90 + to_db(1200 / 2048)


@pytest.fixture
def plug_in_bench(monkeypatch):
    """Return the tables of a bench that hides a simulated world, and that world."""
    monkeypatch.setattr(data_captures, "_FRAME_SAMPLES", 10240)

    def make(board=None, **sim):
        simulated = load_bench(board=board or {}, sim=sim)
        monkeypatch.setattr(plugin, "worlds", [build_world(simulated)])
        monkeypatch.setattr(plugin, "sent", [])
        tables = bench_tables(simulated)
        del tables["sim"]
        tables["radio"]["driver"] = f"{plugin.__name__}:Radio"
        tables["board"]["driver"] = f"{plugin.__name__}:board"
        return tables, plugin.worlds[0]

    return make


def test_a_free_running_plug_in_is_budgeted_within_its_power_limits(plug_in_bench):
    tables, world = plug_in_bench(timing="free")
    tables["safety"] = {
        "pa_output_dbm": 23,
        "at_tx_gain_db": -20,
        "rx_limit_dbm": 5,
        "isolation_db": 35,
    }

    result = run_link(tables, out=None)

    budget, (_, preamble) = result.budget, plugin.sent[0]
    assert result.tuning.tx_gain_db == max(gain_db for gain_db, _ in plugin.sent) < -20
    assert max(abs(waveform).max() for _, waveform in plugin.sent) <= abs(preamble).max() * 1.000001
    assert world.peak_input_dbm < 5
    assert not world.transmitting
    assert world.codes == result.tuning.codes
    assert budget.tx_power_dbm == 23 + 20 + result.tuning.tx_gain_db
    assert budget.noise_dbm == pytest.approx(IN_BAND_FLOOR_DBM, abs=2)
    assert budget.above_floor_db < 1
    assert not budget.relative
    assert result.figures()["evm_db"] is None


def test_levels_are_relative_when_the_tx_power_is_not_stated(plug_in_bench):
    budget = run_link(plug_in_bench()[0], method="wiener", out=None).budget
    assert (budget.relative, budget.tx_power_dbm, budget.unit) == (True, 0, "dB from TX")
    assert budget.noise_dbm == pytest.approx(IN_BAND_FLOOR_DBM - 23, abs=2.5)
    # The transmitter's own noise, at -50 dBc, is beyond any digital canceller.
    assert budget.digital_db == pytest.approx(50, abs=3)


def test_a_real_radio_budgets_a_controls_board_against_its_start_codes(plug_in_bench):
    tables, world = plug_in_bench(board=CONTROLS)
    tables["safety"] = {"pa_output_dbm": 0, "at_tx_gain_db": -20, "rx_limit_dbm": 20}
    budget = run_link(tables, out=None).budget
    assert budget.unit == "dB from the start codes"
    assert budget.stages()[0] == ("Start codes", 0, None)
    assert budget.analog_db == pytest.approx(world.cancellation_db(), abs=1.5)
    assert budget.above_floor_db < 3


def test_a_tx_gain_that_only_the_null_stands_is_lowered_for_the_parked_capture(plug_in_bench):
    tables, _ = plug_in_bench(full_scale_dbm=-30)
    result = run_link(tables, out=None)
    assert result.tuning.tx_gain_db == plugin.sent[-1][0] == -20
    parked_db = to_db(result.spectra["parked"].in_band(1200 / 2048))
    assert parked_db == pytest.approx(result.budget.leakage_dbm, abs=2)


def test_a_failure_after_the_tune_is_in_the_run(plug_in_bench, monkeypatch):
    def unheard(*arguments):
        warn("late", "of the data")
        raise HardwareError("no data")

    monkeypatch.setattr(data_captures, "send_data", unheard)
    with pytest.raises(HardwareError):
        run_link(plug_in_bench()[0], method="wiener")
    run = load_run("runs")
    assert (run.status, run.error, run.warnings[-1].kind) == ("failed", "no data", "late")


@pytest.mark.parametrize(
    "waveform", [{}, {"fft_size": 64, "used_subcarriers": 52, "cp_length": 16}]
)
def test_the_data_has_the_preambles_power_and_no_higher_a_peak(waveform):
    bench = load_bench(waveform=waveform)
    data = data_captures.data_waveform(bench)
    assert mean_power(data) == pytest.approx(0.2**2, rel=0.01)
    assert abs(data).max() <= abs(bench.waveform.preamble().waveform).max() * 1.000001


def test_a_receiver_that_clips_at_its_lowest_gain_is_a_fault():
    bench = load_bench(sim={"full_scale_dbm": -40})
    radio = SimRadio(build_world(bench))
    radio.transmit(bench.waveform.preamble().waveform)
    with pytest.raises(HardwareError, match="clips at RX gain -10 dB"):
        data_captures.ranged_capture(radio, 2560, -12)


def test_data_that_does_not_arrive_is_a_fault():
    bench = load_bench(sim={"fault": "no_signal"})
    with pytest.raises(HardwareError, match="not the data"):
        data_captures.send_data(
            SimRadio(build_world(bench)), bench.waveform.preamble().waveform, -12
        )


def test_a_far_end_out_of_range_is_refused():
    with pytest.raises(InputError, match="SNR"):
        run_link(far_end_snr_db=float("nan"))


def test_a_spectrum_holds_the_power_without_the_offset():
    spectrum = power_spectrum(7 + 3 * complex_normal(np.random.default_rng(0), 50_000))
    assert spectrum.power.sum() == pytest.approx(9, rel=0.02)
    assert spectrum.in_band(0.25) == pytest.approx(9 / 4, rel=0.04)


def test_a_far_end_is_refused_on_a_real_bench(plug_in_bench):
    with pytest.raises(InputError, match="only the simulator has a far end"):
        run_link(plug_in_bench()[0], far_end_snr_db=20)
    assert not plugin.sent
