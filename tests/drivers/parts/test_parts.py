import pytest

from fdsic_drivers.errors import InputError
from fdsic_drivers.parts import ATTENUATORS, PHASE_SHIFTERS, attenuator_from, phase_shifter_from
from fdsic_drivers.parts.serial_word import packed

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
        ({"step_db": True, "range_db": 30}, "should be a number"),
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
