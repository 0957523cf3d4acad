"""What holds on every bus, each through its emulator."""

import time
from contextlib import closing
from itertools import cycle
from pathlib import Path

import pytest
import tomli_w

from fdsic_common.errors import HardwareError, InputError
from fdsic_drivers.parts import ATTENUATORS, PHASE_SHIFTERS
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.conformance import check_board, check_sounder
from tests.drivers.buses.benches import BUSES, CODES, connect, serve, tables_for, world_of

every_bus = pytest.mark.parametrize("bus", BUSES)
FAULTS = [
    *[(bus, "unplugged", "disconnected") for bus in ("firmata", "ftdi")],
    *[(bus, "late", "timed out") for bus in BUSES],
    *[(bus, "short", "short") for bus in ("firmata", "ftdi")],
    *[(bus, "garbled", "garbled") for bus in ("firmata", "ftdi")],
    ("firmata", "restart", "restarting"),
    ("spidev", "unplugged", "Check its cable"),
]


def impatient(bus, emulator):
    return emulator.options | ({} if bus == "spidev" else {"reply_timeout_s": 0.5})


@every_bus
def test_it_conforms(bus):
    world = world_of()
    with serve(bus, world) as emulator:
        held = check_board(
            lambda: connect(world, bus, emulator.options),
            world.layout,
            read_back=lambda: world.codes,
        )
        held += check_sounder(tables_for(world, bus, emulator.options))
    assert {"keeps its codes after close", "sees each tap as soon as it is set"} <= set(held)


@every_bus
@pytest.mark.parametrize(("attenuator", "shifter"), list(zip(ATTENUATORS, cycle(PHASE_SHIFTERS))))
def test_each_part_takes_its_codes(bus, attenuator, shifter):
    world = world_of(attenuator=attenuator, phase_shifter=shifter)
    layout = world.layout
    with serve(bus, world) as emulator, closing(connect(world, bus, emulator.options)) as board:
        for turn in range(3):
            codes = tuple(
                (
                    (a + 37 * turn) % layout.kinds[0].attenuator.levels,
                    (p + 11 * turn) % layout.kinds[0].phase_shifter.levels,
                )
                for a, p in CODES
            )
            board.apply(codes)
            assert world.codes == codes


@every_bus
def test_only_the_parts_that_change_are_latched(bus):
    world = world_of()
    with serve(bus, world) as emulator, closing(connect(world, bus, emulator.options)) as board:
        board.apply(CODES)
        assert emulator.board.latches == 8
        board.apply(CODES)
        board.apply([(2, 1), *CODES[1:]])
        assert emulator.board.latches == 9


@every_bus
@pytest.mark.parametrize("attenuator", ["pe4302", "adrf5720"])
def test_codes_outlast_closing_and_connecting_again(bus, attenuator):
    world, codes = world_of(attenuator=attenuator), ((9, 1), (8, 2), (7, 3), (6, 4))
    with serve(bus, world) as emulator:
        with closing(connect(world, bus, emulator.options)) as board:
            board.apply(codes)
        seen = len(emulator.board.states)
        connect(world, bus, emulator.options).close()
    assert world.codes == codes
    assert len(emulator.board.states) == seen


@every_bus
def test_the_pa_is_enabled_only_from_when_it_is_asked_until_closing(bus):
    world = world_of()
    with serve(bus, world) as emulator, closing(connect(world, bus, emulator.options)) as board:
        board.apply(CODES)
        assert emulator.board.pa_levels == [False]
        board.set_pa_enable(True)
        board.apply(world.layout.parked)
        assert emulator.board.pa_levels == [False, True]
    assert emulator.board.pa_levels == [False, True, False]


def test_apply_returns_only_when_the_slowest_part_has_settled(monkeypatch):
    world = world_of(phase_shifter={"part": "pe44820", "settling_us": 7e6})
    waits = []
    with (
        serve("ftdi", world) as emulator,
        closing(connect(world, "ftdi", emulator.options)) as board,
    ):
        monkeypatch.setattr(time, "sleep", lambda seconds: waits.append((seconds, world.codes)))
        board.apply(CODES)
    assert (7, CODES) in waits


def test_with_no_pa_line_switching_the_pa_sends_nothing():
    world = world_of()
    with serve("firmata", world) as emulator:
        options = emulator.options | {"pa_enable_pin": None}
        with closing(connect(world, "firmata", options)) as board:
            sent = len(emulator.received)
            board.set_pa_enable(True)
    assert len(emulator.received) == sent


def test_a_code_out_of_range_changes_nothing():
    world = world_of()
    with (
        serve("ftdi", world) as emulator,
        closing(connect(world, "ftdi", emulator.options)) as board,
    ):
        with pytest.raises(InputError, match=r"tap 3: attenuator code 128 is not one of 0\.\.127"):
            board.apply([*CODES[:3], (128, 0)])
        assert emulator.board.latches == 0


def test_an_attenuator_at_address_0_draws_one_warning(caplog):
    world = world_of(attenuator="pe43713")
    wiring = {
        "attenuators": {"latch_pin": [3, 5, 6, 8], "address": 0},
        "phase_shifters": {"latch_pin": 7, "address": [0, 1, 2, 3]},
    }
    with serve("ftdi", world, wiring) as emulator:
        connect(world, "ftdi", emulator.options).close()
    assert [record.getMessage()[:32] for record in caplog.records] == [
        "tap 0's attenuator has address 0"
    ]


@pytest.mark.parametrize(("bus", "fault", "cause"), FAULTS)
def test_a_fault_in_a_run_ends_it_safely(fdsic, bus, fault, cause):
    world = world_of()
    with serve(bus, world) as emulator:
        bench = tables_for(world, bus, impatient(bus, emulator))
        Path("bench.toml").write_text(tomli_w.dumps(bench))
        emulator.faults.stage(fault, after=15 if bus == "spidev" else 50)
        finished = fdsic("tune", "bench.toml", "--out", "run")
    assert finished.exit_code == 3
    assert cause in finished.err
    assert world.captures > 0
    assert not world.transmitting
    assert emulator.board.pa_levels == [False, True, False]
    assert ("THE PA MAY STILL BE ENABLED" in finished.err) == (
        fault == "unplugged" and bus != "spidev"
    )
    assert any(Path("run").iterdir())


@every_bus
def test_after_a_time_out_it_reconnects_and_rewrites_every_part(bus):
    world = world_of()
    with (
        serve(bus, world) as emulator,
        closing(connect(world, bus, impatient(bus, emulator))) as board,
    ):
        board.apply(world.layout.parked)
        board.set_pa_enable(True)
        emulator.faults.stage("late")
        with pytest.raises(HardwareError, match="timed out"):
            board.apply(CODES)
        assert world.codes == world.layout.parked, "a word that was not confirmed was latched"
        latches = emulator.board.latches
        board.apply(CODES)
        assert (world.codes, emulator.board.latches) == (CODES, latches + 8)
        assert not emulator.board.pa_enabled


@pytest.mark.parametrize("bus", ["firmata", "ftdi"])
def test_the_pa_is_dropped_even_when_replies_have_stopped(bus):
    world = world_of()
    with serve(bus, world) as emulator:
        board = connect(world, bus, impatient(bus, emulator))
        board.set_pa_enable(True)
        emulator.faults.stage("silent")
        with pytest.raises(HardwareError, match="timed out"):
            board.apply(CODES)
    assert not emulator.board.pa_enabled


@every_bus
def test_a_busy_port_is_named_and_nothing_is_sent(fdsic, bus):
    world = world_of()
    with serve(bus, world) as emulator:
        Path("bench.toml").write_text(tomli_w.dumps(tables_for(world, bus, emulator.options)))
        if bus == "firmata":
            emulator.terminal.occupy()
        else:
            emulator.busy = True
        finished = fdsic("tune", "bench.toml", "--out", "run")
    assert finished.exit_code == 3
    assert "is busy" in finished.err
    assert world.peak_input_dbm == float("-inf")


@every_bus
def test_a_second_process_is_refused_and_the_first_goes_on(fdsic, bus):
    world = world_of()
    with serve(bus, world) as emulator:
        bench = tables_for(world, bus, emulator.options)
        Path("bench.toml").write_text(tomli_w.dumps(bench))
        with open_bench(bench) as rig:
            finished = fdsic("set", "bench.toml", "--attenuation-db", "0")
            rig.board.apply(CODES)
    assert finished.exit_code == 3
    assert "is in use" in finished.err
    assert world.codes == CODES
