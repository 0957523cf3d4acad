from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.procedures.self_calibration import start_calibration
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.tuning.planner import Planner


def test_a_cautious_plan_keeps_the_strongest_tap_on_codes_that_have_been_tried(fdsic_rig):
    """An untried state errs by a share of its tap's weight, so the strongest should stay."""
    kept = {0.0: 0, 1.0: 0}
    for seed in range(4):
        rig = fdsic_rig(sim={"seed": seed, "board_seed": seed})
        meter = Meter(rig.sounder, rig.board, rig.bench.layout)
        estimator = start_calibration(meter, tap_tables(rig.bench)).estimator
        planner = Planner(estimator)
        tried = [planner.measure(planner.best().codes).codes for _ in range(4)]
        strongest = min(range(4), key=lambda tap: tried[-1][tap][0])
        for caution in kept:
            codes = planner.best(caution).codes
            kept[caution] += any(codes[strongest] == old[strongest] for old in tried)
    assert kept[1.0] >= kept[0.0] + 2
