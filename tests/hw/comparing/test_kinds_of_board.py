import numpy as np
import pytest

from fdsic_common.arrays import power_ratio_db, to_db
from fdsic_common.errors import InputError
from fdsic_hw import compare, sweep, tune
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.tuning.wiener import wiener_weights
from tests.hw.comparing.benches import other_bench

TAPS = {"delays_ns": [5, 22, 40], "tap_gain_db": -34}
ANALOG = {
    "attenuator": {"dac_bits": 10, "range_db": 40},
    "phase_shifter": {"dac_bits": 12, "span_deg": 400},
}
CONTROLS = {"controls": [{"levels": 32, "start": 16}] * 8}


@pytest.mark.parametrize(
    ("parts", "limit"),
    [
        ({"vector_modulator": {"dac_bits": 12}}, "delays"),
        ({"vector_modulator": {"dac_bits": 4}}, "rounding"),
        (ANALOG, "delays"),
        ({"attenuator": "pe43711", "phase_shifter": "none"}, "range"),
    ],
)
def test_any_tap_gets_what_its_delays_allow_and_what_its_parts_cost(parts, limit):
    true_delays = {"delay_error_ns": 0, "analog_delay_ps": 0}  # so that the layout is the truth
    with open_bench(other_bench(TAPS | parts, true_delays)) as rig:
        tuned = tune(rig, out=None)
        found = compare(tuned)
        freq_hz = np.linspace(-9e6, 9e6, 150)
        bare, responses = rig.world.bare_response(freq_hz), rig.bench.layout.responses(freq_hz)
    true_db = power_ratio_db(bare, bare - responses @ wiener_weights(responses, bare))
    delays, steps, result = found.lines
    assert delays.level_db == pytest.approx(true_db, abs=1.5)
    assert steps.level_db == pytest.approx(result.level_db, abs=5)
    assert found.binding.key == limit
    assert found.figures()["reference"] == tuned.reference
    assert found.total_isolation_db == pytest.approx(tuned.isolation_db + tuned.cancellation_db)
    assert f"against the {tuned.reference}. The total isolation is" in found.sentences()[0]
    if limit == "range":
        assert found.theory_db is None
        assert "theorems do not apply" in found.failed_assumptions[0]
    elif limit == "rounding":  # 4 bits over -1 to 1 on two axes, for each of the taps
        rounding = (
            2 * (2 / 16) ** 2 / 12 * np.sum(np.abs(responses) ** 2) / np.sum(np.abs(bare) ** 2)
        )
        assert found.theory_db == pytest.approx(-to_db(rounding + 10 ** (-true_db / 10)), abs=1.5)
        assert found.spread_db[0] < found.theory_db < found.spread_db[1]
    else:
        assert true_db - 3 < found.theory_db < delays.level_db
    assert len(found.plot().rows) == 3 + (limit != "range")


def test_a_controls_board_is_promised_nothing():
    found = compare(tune(other_bench(CONTROLS), max_captures=60, out=None))
    (result,) = found.lines
    assert result.note == "against the start codes"
    assert found.reference == "start codes"
    assert found.theory_db is None
    assert "theorems do not apply" in found.failed_assumptions[0]
    assert "<img" in found._repr_html_()
    assert "The depths are against the start codes" in found._repr_html_()


@pytest.mark.parametrize("board", [TAPS | ANALOG | {"phase_shifter": "none"}, CONTROLS])
def test_the_papers_curves_refuse_a_board_that_lacks_some_phases_before_it_opens_a_device(
    board, tmp_path
):
    with pytest.raises(InputError, match="fdsic compare"):
        sweep(other_bench(board))
    assert not list(tmp_path.iterdir())
