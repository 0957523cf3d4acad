"""DACs and tunable capacitors, through the emulated chips, which start as others left them."""

from contextlib import closing

import numpy as np
import pytest

from fdsic_drivers.parts import CAPACITORS
from fdsic_drivers.parts.catalogue import DAC_FACTS
from fdsic_hw.conformance import check_board
from fdsic_sim.emulators.chips import ChipBoard, usual_wiring
from fdsic_sim.emulators.ftdi import serve_ftdi
from tests.drivers.buses.benches import BUSES, MODULATOR, connect, serve, world_of

every_bus = pytest.mark.parametrize("bus", BUSES)
FTDI_PINS = [3, *range(5, 16)]


def modulators(dac, taps=2):
    return world_of(vector_modulator=MODULATOR | {"dac": dac, "dac_bits": 6}, taps=taps)


def random_codes(world, count):
    rng = np.random.default_rng(0)
    levels = [[control.levels for control in kind.controls] for kind in world.layout.kinds]
    return [world.layout.checked([rng.integers(n) for n in levels]) for _ in range(count)]


def sizes(world, codes):
    pairs = zip(world.layout.kinds, codes, strict=True)
    return np.array([abs(kind.nominal.weight(*code)) for kind, code in pairs])


@every_bus
@pytest.mark.parametrize("dac", DAC_FACTS)
def test_each_dac_takes_its_codes_and_never_passes_the_volts(bus, dac):
    world = modulators(dac)
    with serve(bus, world) as emulator, closing(connect(world, bus, emulator.options)) as board:
        board.apply(world.layout.parked)
        volts = emulator.board.volts.values()
        assert [seen[-1] for seen in volts] == pytest.approx([1.5] * 4, abs=0.01)
        starts = [len(seen) for seen in volts]
        for codes in [((0, 63), (63, 0)), *random_codes(world, 3)]:
            board.apply(codes)
            assert world.codes == codes
    for seen, start in zip(volts, starts, strict=True):
        assert min(seen[start:]) >= 0.5
        assert max(seen[start:] if dac == "dac081s101" else seen) <= 2.5


@pytest.mark.parametrize(
    ("dac", "ldac_pin"),
    [(dac, pin) for dac in ("ad5668", "dac8568", "ad5676", "ad5328") for pin in ("none", 15)]
    + [("mcp4922", 15)],
)
def test_i_and_q_change_together(dac, ldac_pin):
    world = modulators(dac)
    wiring = usual_wiring(world, FTDI_PINS)
    wiring["vector_modulators"]["ldac_pin"] = ldac_pin
    with serve_ftdi(world, wiring) as chip, closing(connect(world, "ftdi", chip.options)) as board:
        board.apply(world.layout.parked)
        del chip.board.states[:]
        chip.board.states.append(world.codes)
        wanted = random_codes(world, 4)
        for codes in wanted:
            board.apply(codes)
    assert chip.board.states == [world.layout.parked, *wanted]


@pytest.mark.parametrize("dac", ["ad5668", "mcp4922", "dac081s101"])
def test_where_each_write_acts_at_once_no_tap_is_stronger_than_at_either_end(dac):
    world = modulators(dac)
    with serve_ftdi(world) as chip:
        chip.board = ChipBoard(world, chip.board.wiring, ldac_tied_low=True)
        with closing(connect(world, "ftdi", chip.options)) as board:
            board.apply(world.layout.parked)
            for codes in random_codes(world, 8):
                most, seen = (
                    np.maximum(sizes(world, world.codes), sizes(world, codes)),
                    len(chip.board.states),
                )
                board.apply(codes)
                assert len(chip.board.states) > seen + 1
                assert all(
                    (sizes(world, state) <= most).all() for state in chip.board.states[seen:]
                )


@pytest.mark.parametrize("dac", DAC_FACTS)
def test_connecting_again_does_not_move_a_tuned_dac(dac):
    world = modulators(dac)
    codes = ((9, 50), (40, 21))
    with serve_ftdi(world) as chip:
        for _ in range(2):
            seen = len(chip.board.states)
            with closing(connect(world, "ftdi", chip.options)) as board:
                board.apply(codes)
    assert (world.codes, len(chip.board.states)) == (codes, seen)


@every_bus
def test_parts_of_every_mode_and_latch_share_one_bus(bus):
    parts = [{"part": "sky12343"}, {"dac": "dac081s101"}, *({"part": name} for name in CAPACITORS)]
    parts.insert(3, {"dac": "ad5328", "levels": 16, "inverted": True})
    world = world_of(controls=[part | {"start": 3} for part in parts])
    with serve(bus, world) as emulator:
        held = check_board(
            lambda: connect(world, bus, emulator.options),
            world.layout,
            read_back=lambda: world.codes,
        )
    assert "keeps its codes after close" in held


def test_a_dac_in_the_wrong_mode_takes_the_wrong_word():
    world = world_of(controls=[{"dac": "dac081s101", "spi_mode": 0, "start": 0}])
    with serve("spidev", world) as pi, closing(connect(world, "spidev", pi.options)) as board:
        board.apply([(77,)])
    assert world.codes != ((77,),)


def test_one_dac_serves_attenuators_and_phase_shifters():
    dac = {"dac": "ad5676", "dac_bits": 8, "full_scale_v": 10}
    world = world_of(
        attenuator=dac | {"range_db": 30, "control_v": [3, 0]},
        phase_shifter=dac | {"span_deg": 400},
        taps=2,
    )
    wiring = {
        "attenuators": {"latch_pin": 5, "channel": [0, 1]},
        "phase_shifters": {"latch_pin": 5, "channel": [2, 3]},
    }
    with serve_ftdi(world, wiring) as chip:
        options = chip.options | {table: {"latch_pin": 5} for table in wiring}
        with closing(connect(world, "ftdi", options)) as board:
            board.apply([(0, 51), (255, 204)])
    made_v = {place: seen[-1] for place, seen in chip.board.volts.items()}
    assert made_v == pytest.approx({(0, 0): 3, (0, 1): 2, (1, 0): 0, (1, 1): 8}, abs=1e-3)
