import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from fdsic_common.errors import InputError
from fdsic_drivers.parts import (
    ATTENUATORS,
    CAPACITORS,
    PHASE_SHIFTERS,
    actuator_from,
    attenuator_from,
    modulator_from,
    phase_shifter_from,
)
from fdsic_drivers.parts.model import packed

SIX_BITS = [(0.5, 0, "01"), (12.5, 0, "19"), (31.5, 0, "3F")]
ADDRESSED = [(0.25, 0, "80 00"), (18.25, 3, "92 C0"), (23.75, 5, "FA A0"), (31.75, 7, "FE E0")]
ADRF = [(0.5, 0, "01"), (15.5, 0, "1F")]
VECTORS = {  # dB or degrees, address, bytes
    "pe4302": SIX_BITS,
    "pe4312": SIX_BITS,
    "pe43711": [(0.25, 0, "80"), (12.5, 0, "4C"), (23.75, 0, "FA"), (31.75, 0, "FE")],
    "pe43712": ADDRESSED,
    "pe43713": ADDRESSED,
    "hmc1119": [(0.25, 0, "01"), (12.5, 0, "32"), (31.75, 0, "7F")],
    "hmc624a": [(0, 0, "3F"), (12.5, 0, "26"), (31.5, 0, "00")],
    "adrf5720": ADRF,
    "adrf5730": ADRF,
    "sky12343": [(12.5, 0, "4C 00"), (16, 1, "02 80")],
    "pe44820": [
        (1.40625, 0, "10 00"),
        (90, 0, "00 50"),
        (180, 1, "00 28"),
        (205.3125, 3, "09 2C"),
        (358.59375, 15, "1F FF"),
    ],
    "maps-010164": [(5.625, 0, "01"), (208.125, 0, "25"), (354.375, 0, "3F")],
    "maps-010144": [(22.5, 0, "04"), (180, 0, "20")],
}
NAN = float("nan")


def sent(part, code, address=0):
    return packed(part.serial.bits(code, address)).hex(" ").upper()


@pytest.mark.parametrize("name", ATTENUATORS | PHASE_SHIFTERS)
def test_known_words(name):
    part = (ATTENUATORS | PHASE_SHIFTERS)[name]
    step = part.step_db if name in ATTENUATORS else part.step_deg
    for setting, address, expected in VECTORS[name]:
        assert sent(part, round(setting / step), address) == expected


def test_raw_words_from_a_table_set_opt_freely():
    words = [0x100] * 146 + [0x08D] + [0] * 109
    part = phase_shifter_from({"part": "pe44820", "raw_words": words})
    assert (sent(part, 146, address=3), sent(part, 0)) == ("16 2C", "00 10")


@pytest.mark.parametrize("name", ["MAPS-010144", "maps010144", " Maps_010144 "])
def test_a_name_is_found_however_it_is_typed(name):
    assert phase_shifter_from(name) == PHASE_SHIFTERS["maps-010144"]


@pytest.mark.parametrize(
    ("spec", "levels"),
    [
        ({"step_db": 0.1, "range_db": 40}, 401),
        ({"step_db": 0.01, "range_db": 60}, 6001),
        ({"step_db": 0.1, "range_db": 0.3}, 4),
        ({"step_db": 0.7, "range_db": 2}, 3),
        ({"step_db": "0.5 dB", "bits": 6}, 64),
        ({"part": "pe43711", "range_db": 20}, 81),
    ],
)
def test_an_attenuators_levels(spec, levels):
    assert attenuator_from(spec).levels == levels


def test_a_new_part_is_described_by_its_word():
    part = attenuator_from({"name": "mine", "step_db": 1, "range_db": 23, "word": "1, d4..d0, 00"})
    assert (part.name, part.band_hz, sent(part, 23)) == ("mine", None, "DC")


def test_an_override_changes_only_its_own_fact():
    part = attenuator_from({"part": "SKY12343", "inverted": True, "band_hz": [1e7, 4e9]})
    assert (part.name, part.band_hz, sent(part, 127, 1)) == ("sky12343", (1e7, 4e9), "00 80")
    assert ATTENUATORS["sky12343"].band_hz is None


def test_a_part_that_leads_counts_the_other_way_round():
    part = phase_shifter_from({"part": "pe44820", "phase_sign": "lead"})
    assert [sent(part, code) for code in (0, 192, 255)] == ["00 00", "00 50", "10 00"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("pe4371", "did you mean pe4371"),
        ("pe44820", "is not a known part"),
        (7, "neither a part's name nor a table"),
        ({}, "step_db is missing"),
        ({"step_db": 0.5}, "range_db is missing"),
        ({"step": 0.5, "range_db": 30}, "did you mean step_db"),
        ({"step_db": 0, "range_db": 30}, "step_db is 0, but it should be greater than 0"),
        ({"step_db": 0.5, "range_db": -30}, "range_db is -30"),
        ({"step_db": NAN, "range_db": 30}, "step_db is nan"),
        ({"step_db": True, "range_db": 30}, "step_db: expected a number"),
        ({"step_db": 1, "range_db": float("inf")}, "range_db is inf"),
        ({"step_db": 1, "range_db": 0.5}, "from 1 to 65535 steps"),
        ({"step_db": 5e-324, "range_db": 30}, "from 1 to 65535 steps"),
        ({"step_db": 1, "bits": 10}, "over 200 dB"),
        ({"part": "pe4302", "range_db": 40}, "from 1 to 63 steps"),
        ({"part": "pe4302", "band_hz": [1.7, 2.2]}, "lowest and highest hertz"),
        ({"part": "pe4302", "word": "D4-D0"}, "5 data bits, but the states need 6"),
        ({"part": "pe4302", "word": "D6-D1"}, "lacks D0"),
        ({"part": "pe4302", "word": "msb"}, "word has 'MSB'"),
        ({"part": "pe4302", "word": "D99-D0"}, "the most is 64"),
    ],
)
def test_a_bad_attenuator_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        attenuator_from(spec)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"bits": 0}, "bits is 0"),
        ({"bits": 17}, "less than or equal to 16"),
        ({"bits": 6.5}, "bits is 6.5"),
        ({"bits": NAN}, "bits is nan"),
        ({"bits": 8, "colour": 1}, "colour is not a key"),
        ({"bits": 1, "raw_words": [0, 1]}, "needs a word"),
        ({"bits": 4, "word": "D5-D0"}, "more data bits than bits = 4"),
        ({"part": "pe44820", "raw_words": [1, 2]}, "2 entries; give one for each of 256"),
        ({"part": "pe44820", "raw_words": [512] * 256}, "the states need 10"),
        ({"part": "pe44820", "raw_words": [0, -1]}, r"raw_words\[1\] is -1"),
    ],
)
def test_a_bad_phase_shifter_is_explained(spec, message):
    with pytest.raises(InputError, match=message):
        phase_shifter_from(spec)


@pytest.mark.parametrize(
    ("dac", "code", "channel", "write", "update"),
    [
        ("ad5668", 0xABCD, 2, "00 2A BC D0", "02 2A BC D0"),
        ("dac8568", 0xABCD, 2, "00 2A BC D0", "02 2A BC D0"),
        ("AD5676", 0xABCD, 2, "12 AB CD", "22 00 FF"),
        ("ad5328", 0xABC, 2, "2A BC", "A0 02"),
        ("mcp4922", 0xABC, 1, "BA BC", None),
        ("dac081s101", 0xAB, 0, "0A B0", None),
    ],
)
def test_known_dac_words(dac, code, channel, write, update):
    for part in (modulator_from({"dac": dac}), actuator_from({"dac": dac})):
        assert sent(part, code, channel) == write
        if update:
            assert packed(part.serial.bits(code, channel, update=True)) == bytes.fromhex(update)


def test_known_capacitor_words():
    assert {name: sent(part, part.levels - 1) for name, part in CAPACITORS.items()} == {
        "pe64102": "1F",
        "pe64906": "1F",
        "pe64909": "0F",
    }


def test_a_control_may_be_any_stepped_part():
    part = actuator_from({"part": "hmc624a"})
    assert (part.levels, sent(part, 25)) == (64, "26")


volts = st.floats(-5, 5).map(lambda value: round(value, 3))


@given(first_v=volts, last_v=volts, bits=st.integers(4, 12), inverted=st.booleans())
def test_no_code_takes_a_dac_outside_the_volts_allowed(first_v, last_v, bits, inverted):
    assume(abs(first_v - last_v) > 0.01)
    keys = {"dac": "mcp4922", "dac_bits": bits, "inverted": inverted, "full_scale_v": [-5, 5]}
    keys["control_v"] = [first_v, last_v]
    for part in (modulator_from(keys), attenuator_from(keys | {"range_db": 30})):
        made_v = [-5 + 10 * state / 4096 for state in part.serial.states]
        assert min(first_v, last_v) - 1e-9 <= min(made_v)
        assert max(made_v) <= max(first_v, last_v) + 1e-9
        assert made_v[0] == pytest.approx(last_v if inverted else first_v, abs=10 / 4096)
        assert made_v == sorted(made_v, reverse=made_v[0] > made_v[-1])


def test_a_modulators_null_is_in_the_middle_of_its_volts():
    keys = {"dac": "ad5668", "dac_bits": 10, "control_v": ["500 mV", "2.5 V"], "full_scale_v": 4}
    part = modulator_from(keys)
    assert part.serial.states[part.null] == 65536 * 1.5 / 4


VOLTS = {"dac": "mcp4922", "full_scale_v": 4.096}


@pytest.mark.parametrize(
    ("read", "spec", "message"),
    [
        (modulator_from, "hmc631", "not a known part; describe it, such as { dac_bits = 12 }"),
        (modulator_from, "AD5668", 'is a DAC; write dac = "ad5668"'),
        (modulator_from, {}, "dac_bits is missing"),
        (modulator_from, {"bits": 12}, "did you mean dac_bits"),
        (modulator_from, {"dac": "ad568"}, r"not a known DAC \(did you mean ad5668"),
        (modulator_from, {"dac": "mcp4922", "dac_bits": 14}, "12 data bits, too few"),
        (modulator_from, {"dac": "mcp4922", "control_v": [0, 2]}, "full_scale_v is missing"),
        (modulator_from, VOLTS | {"control_v": [0, 5]}, "outside the 0 to 4.096 V"),
        (modulator_from, VOLTS | {"control_v": 2.5}, "control_v: it should be two numbers"),
        (modulator_from, VOLTS | {"control_v": [1, 1]}, "control_v spans 0 V"),
        (modulator_from, VOLTS | {"control_v": [1.0001, 1.0002]}, "less than one step"),
        (modulator_from, VOLTS | {"control_v": [0, NAN]}, r"control_v\[1\] is nan"),
        (modulator_from, VOLTS | {"raw_words": [0] * 4096}, "only for a stepped part"),
        (modulator_from, VOLTS | {"setup_words": [8]}, "bytes in hexadecimal"),
        (modulator_from, VOLTS | {"update_word": "1 D3-D0"}, "all or none"),
        (attenuator_from, {"range_db": 40}, "or dac_bits for an analog attenuator"),
        (attenuator_from, {"dac_bits": 10}, "range_db is missing"),
        (attenuator_from, {"part": "pe4302", "dac_bits": 10}, "describe one or the other"),
        (phase_shifter_from, {"bits": 8, "span_deg": 400}, "describe one or the other"),
        (phase_shifter_from, {"dac_bits": 12}, "span_deg is missing"),
        (phase_shifter_from, {"dac_bits": 12, "span_deg": 6.28}, "span_deg is 6.28"),
        (actuator_from, {}, "levels is missing; add it, or name a part or a dac"),
        (actuator_from, {"part": "pe64909", "levels": 32}, "4 data bits"),
    ],
)
def test_a_bad_analog_part_is_explained(read, spec, message):
    with pytest.raises(InputError, match=message):
        read(spec)
