import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import driver_options, load_bench
from fdsic_sim.emulators.chips import ChipBoard
from tests.drivers.buses.benches import MODULATOR, tables, world_of

OWN_LINES = {"latch_pin": [3, 4, 5, 6]}
ADDRESSED = {"latch_pin": 7, "address": [1, 2, 3, 4]}
PLACES = {
    "firmata": {"port": "absent"},
    "ftdi": {"url": "ftdi://ftdi:232h:ABSENT/1"},
    "spidev": {"device": "absent", "gpio_chip": "absent"},
}
ONE_CHAIN = {
    "attenuator": {"part": "hmc1119", "daisy_chain": True},
    "phase_shifter": "maps-010164",
}
BOARDS = {
    "own lines and addresses": ({}, {"attenuators": OWN_LINES, "phase_shifters": ADDRESSED}),
    "one chain of both kinds": (
        ONE_CHAIN,
        {
            "attenuators": {"latch_pin": 3, "chain_position": [6, 4, 2, 0]},
            "phase_shifters": {"latch_pin": 3, "chain_position": [7, 5, 3, 1]},
        },
    ),
}

codes = st.tuples(*[st.tuples(st.integers(0, 127), st.integers(0, 63))] * 4)


def wiring_of(keys, driver="firmata", **parts):
    options = {**PLACES[driver], "attenuators": OWN_LINES, "phase_shifters": ADDRESSED, **keys}
    bench = load_bench(tables(driver, options, **parts))
    return driver_options(bench, "board").wiring(bench.layout)


def play(frames, board):
    for frame in frames:
        board.shift(frame.data)
        board.set_pin(frame.latch_pin, True)
        board.set_pin(frame.latch_pin, False)


def test_a_chain_is_padded_once_and_its_far_part_goes_first():
    keys = {
        "attenuators": {"latch_pin": [3, 4]},
        "phase_shifters": {"latch_pin": 7, "chain_position": [0, 1]},
    }
    frames = wiring_of(keys, phase_shifter="maps-010144", taps=2).frames(((0, 1), (0, 15)))
    assert [(frame.latch_pin, frame.data.hex()) for frame in frames] == [
        (3, "00"),
        (4, "00"),
        (7, "0f04"),
    ]


@pytest.fixture(scope="module", params=BOARDS)
def wired(request):
    parts, keys = BOARDS[request.param]
    return wiring_of(keys, **parts), ChipBoard(world_of(**parts), keys)


@given(old=codes, new=codes)
def test_no_mixed_state_is_louder_than_both_ends(wired, old, new):
    wiring, board = wired
    play(wiring.frames(old), board)
    del board.states[:-1]
    play(wiring.frames(new, held=old), board)

    def amplitude(state):
        return sum(10 ** (-0.25 * a / 20) for a, _ in state)

    assert (board.states[0], board.states[-1]) == (old, new)
    assert max(map(amplitude, board.states)) == max(amplitude(old), amplitude(new))
    for before, after in zip(board.states, board.states[1:], strict=False):
        for tap in range(4):
            if before[tap][1] != after[tap][1]:
                assert before[tap][0] == after[tap][0] == max(old[tap][0], new[tap][0])


def test_a_latch_left_high_lets_other_parts_words_through():
    world = world_of()
    board = ChipBoard(world, {"attenuators": OWN_LINES, "phase_shifters": ADDRESSED})
    board.set_pin(3, True)
    board.shift(b"\x4c")
    assert world.codes[:2] == ((50, 0), (0, 0))
    assert len(board.states) > 2


@pytest.mark.parametrize(
    ("keys", "setting", "message"),
    [
        ({"attenuators": {"latch_pin": 3}}, {}, "share latch pin 3; they have no address"),
        ({"attenuators": {"latch_pin": [3, 4]}}, {}, "latch_pin has 2 values for 4 taps"),
        ({"attenuators": {"latch_pin": [3, 4, 5, 7]}}, {}, "take the other's word"),
        ({"attenuators": {"latch_pin": [3, 4, 5, 7]}}, {"attenuator": "adrf5720"}, "idle both"),
        ({"attenuators": {"latch_pin": [3, 4, 5, 10]}}, {}, "pin 10 belongs to"),
        ({"attenuators": {"latch_pin": [3, 4, 5, 200]}}, {}, "no pin 200"),
        ({"attenuators": {"latch_pin": True}}, {}, "should be a number"),
        ({"attenuators": {"latch_pins": 3}}, {}, "did you mean latch_pin"),
        ({"attenuators": OWN_LINES | {"address": 1}}, {}, "has no address; remove it"),
        ({"attenuators": OWN_LINES | {"chain_position": 0}}, {}, "not known to chain"),
        ({"phase_shifters": {"latch_pin": 7}}, {}, "address pins are strapped to, from 0 to 15"),
        ({"phase_shifters": {"latch_pin": 7, "address": [1, 2, 3, 16]}}, {}, "from 0 to 15"),
        ({"phase_shifters": {"latch_pin": 7, "address": [1, 2, 3, 1]}}, {}, "both have address 1"),
        ({"phase_shifters": {"latch_pin": 7}}, {"phase_shifter": "maps-010144"}, "if they are ch"),
        (
            {"phase_shifters": {"latch_pin": 7, "chain_position": [0, 1, 1, 3]}},
            {"phase_shifter": "maps-010144"},
            "chain_position 0 to 3",
        ),
        ({}, {"phase_shifter": {"bits": 8}}, "board.phase_shifter has no serial word"),
        ({"pa_enable_pin": 3}, {}, "also latches tap 0's attenuator"),
        ({"clock_hz": 8e6}, {}, r"above the 1e\+06 Hz that tap 0's phase shifter"),
        ({"port": "hwgrep://0403"}, {}, "is not a port"),
        ({"url": "ftdi:///?"}, {"driver": "ftdi"}, "names no device"),
        ({"spi_mode": 3}, {"driver": "ftdi"}, "unreliable in mode 3"),
        ({"pa_enable_pin": 1}, {"driver": "ftdi"}, "pin 1 is not free"),
        ({}, {"driver": "spidev"}, "line 7 belongs to SPI"),
    ],
)
def test_wiring_that_cannot_work_is_refused_when_the_bench_is_read(keys, setting, message):
    with pytest.raises(InputError, match=message):
        wiring_of(keys, **setting)


def test_other_controllers_and_faster_parts_can_be_stated():
    keys = {"attenuators": {"latch_pin": [10, 11, 12, 13]}, "reserved_pins": [50], "clock_hz": 8e6}
    wiring = wiring_of(keys, phase_shifter={"part": "pe44820", "max_clock_hz": 8e6})
    assert [part.latch_pin for part in wiring.parts[:4]] == [10, 11, 12, 13]


def dac_wiring(keys, **parts):
    bench = load_bench(tables("firmata", PLACES["firmata"] | keys, **parts))
    return driver_options(bench, "board").wiring(bench.layout)


def test_a_modulators_words_are_set_up_held_updated_and_only_then_enabled():
    wiring = dac_wiring({"vector_modulators": {"latch_pin": 7}}, vector_modulator=MODULATOR, taps=1)
    assert [frame.data.hex(" ") for frame in wiring.frames(((2048, 0),))] == [
        "06 00 00 00",
        "00 04 cc d0",  # 1.5 V of 5
        "02 11 99 a0",  # just over 0.5 V
        "08 00 00 01",
        "04 00 00 ff",
    ]


@pytest.mark.parametrize(
    ("keys", "places"),
    [
        ({"latch_pin": 7}, [(7, 0), (7, 1), (7, 2), (7, 3)]),
        ({"latch_pin": [7, 8]}, [(7, 0), (7, 1), (8, 0), (8, 1)]),
        ({"latch_pin": [7, "none", 8]}, [(7, 0), (7, 1), (8, 0), (8, 1)]),
        ({"latch_pin": 7, "channel": [[5, 4], [1, 0]]}, [(7, 5), (7, 4), (7, 1), (7, 0)]),
    ],
)
def test_a_mixed_board_lists_only_the_parts_that_it_has(keys, places):
    wiring = dac_wiring(
        {"vector_modulators": keys, "attenuators": {"latch_pin": 3}},
        vector_modulator=[MODULATOR, "none", MODULATOR],
        attenuator=["none", "pe4302", "none"],
        phase_shifter="none",
        taps=3,
    )
    assert [(part.latch_pin, part.address) for part in wiring.parts if part.word.dac] == places


@pytest.mark.parametrize(
    ("keys", "modulator", "message"),
    [
        (None, MODULATOR, "vector_modulators is missing"),
        ({}, {"dac_bits": 12}, "name its DAC"),
        ({}, {"dac": "mcp4922"}, "tap 1's I would be channel 2 .* which has 2"),
        ({"channel": [0, 1, 2, 3]}, MODULATOR, "both have channel 0"),
        ({"channel": [0, 1, 2]}, MODULATOR, r"3 values for 4 taps.*\[I, Q\] pair"),
        ({"channel": []}, MODULATOR, "0 values for 4 taps"),
        ({"channel": 8}, MODULATOR, "which has 8, counted from 0"),
        ({"address": 1}, MODULATOR, "has no address.*give its channel"),
        ({"latch_pin": "none"}, MODULATOR, "has no pin for tap 0's I"),
        ({"ldac_pin": 7}, MODULATOR, "ldac_pin = 7 also latches"),
        ({"ldac_pin": 2}, MODULATOR, "pa_enable_pin = 2 also latches"),
        ({"ldac_pin": [3, 3, 3, 4]}, MODULATOR, "one chip has one ldac_pin"),
        ({"chain_position": 0}, MODULATOR | {"daisy_chain": True}, "cannot be in a chain"),
    ],
)
def test_dac_wiring_that_cannot_work_is_refused(keys, modulator, message):
    options = {} if keys is None else {"vector_modulators": {"latch_pin": 7} | keys}
    with pytest.raises(InputError, match=message):
        dac_wiring(options | {"pa_enable_pin": 2}, vector_modulator=modulator)


def test_wiring_for_parts_that_the_board_lacks_is_refused():
    with pytest.raises(InputError, match="phase_shifters is given, but the board has none"):
        wiring_of({}, phase_shifter="none")
