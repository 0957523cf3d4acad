from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdsic_common.arrays import complex_normal
from fdsic_common.errors import InputError
from fdsic_hw.digital import Canceller
from fdsic_hw.digital.canceller import FORMAT, VERSION
from fdsic_hw.digital.terms import Inputs, Term
from fdsic_hw.files.storage import read_archive, write_archive
from tests.hw.digital.signals import capture

SAMPLES = Path(__file__).parents[2] / "samples"
SAMPLE, SAMPLE_V2, SAMPLE_V3 = (SAMPLES / f"canceller-v{n}.npz" for n in (1, 2, 3))
TERMS = (
    Term(first=-1, last=1),
    Term(envelope=2, lag=-2, first=1, last=1),
    Term(envelope=2, source="m"),
    Term(0, 1, first=2, last=2, source="u"),
)
INPUTS = Inputs(3, 2.0, (9.0, 9.0), np.array([1j, 0.5]), channel_first=-1, offset=1 - 5j)
COEFFICIENTS = np.array([0.1, 1, 0.2j, -0.03, 0.02, 0.01j, 4])
KNOWN = Canceller.from_coefficients(INPUTS, TERMS, COEFFICIENTS, peak=3.0)
MOVING = Canceller.from_coefficients(
    replace(INPUTS, carrier_cycles=0.01, ramp=(0, 100)),
    (Term(), Term(0), Term(0, 1, source="u"), Term(first=1, last=1, drift=True)),
    np.array([1, 0.3, 0.02j, 0.1, 4]),
    peak=3.0,
)
SATURATING = Canceller.from_coefficients(
    replace(INPUTS, pa_curve=np.array([[1.5], [1.5j]]), rx_curve=np.array([[1, 2], [1, 1.2]])),
    (Term(source="p"), Term(source="r")),
    np.array([0.1, 2, 4]),
    peak=3.0,
)


def known_prediction(cycles, count):
    """Work out KNOWN's output for x = (1 + 0.5 cos) exp(j...), which is known between samples."""

    def x(later=0.0):
        phase = 2 * np.pi * cycles * (np.arange(count) - 3 - later)
        return (1 + 0.5 * np.cos(phase)) * np.exp(2j * phase)

    u = 1j * x(1) + 0.5 * x(2)
    linear = 0.1 * x(-1) + x() + 0.2j * x(1)
    cubic = -0.03 * x(1) * abs(x(-1)) ** 2 + 0.02 * x(0.5) * abs(x(0.5)) ** 2
    return 2 * x(-3) + 1 - 5j, linear + cubic + 0.01j * u.conj() + 4


@pytest.mark.parametrize("canceller", [KNOWN, SAMPLE], ids=["built", "stored by release 1"])
def test_every_kind_of_term_means_what_it_says(canceller):
    if isinstance(canceller, Path):
        canceller = Canceller.load(canceller)
    tx, rx = known_prediction(0.04, 300)
    assert (canceller.delay, canceller.reach) == (3, (11, 12))
    assert abs(canceller.cancel(tx, rx)[15:292]).max() < 1e-3


@pytest.mark.parametrize("canceller", [MOVING, SAMPLE_V2], ids=["built", "stored as version 2"])
def test_what_tx_sends_turns_with_the_carrier_and_a_drift_is_held_in_the_end(canceller):
    if isinstance(canceller, Path):
        canceller = Canceller.load(canceller)
    x, n = complex_normal(np.random.default_rng(0), 400), np.arange(400)
    turn, ramp = np.exp(2j * np.pi * 0.01 * n), np.minimum(n / 50 - 1, 3)
    u = turn * (1j * np.roll(x, 2) + 0.5 * np.roll(x, 3))
    rx = turn * (np.roll(x, 3) + 0.3 + 0.1 * ramp * np.roll(x, 4)) + 0.02j * u.conj() + 4
    assert abs(canceller.cancel(2 * x + 1 - 5j, rx)[10:-10]).max() < 1e-9


@pytest.mark.parametrize("known", [SATURATING, SAMPLE_V3], ids=["built", "stored as version 3"])
def test_the_curves_lie_before_and_behind_the_channel(known):
    canceller = Canceller.load(known) if isinstance(known, Path) else known
    x = complex_normal(np.random.default_rng(0), 400)
    p = 1j * x / np.maximum(abs(x) / 1.5, 1)
    u = 1j * np.roll(p, 2) + 0.5 * np.roll(p, 3)
    r = u / abs(u) * np.minimum(np.minimum(abs(u), 0.8 + 0.2 * abs(u)), 1.2)
    rx = 0.1 * np.roll(p, 3) + 2 * r + 4
    assert abs(canceller.cancel(2 * x + 1 - 5j, rx)[10:-10]).max() < 1e-9


@given(
    known=st.sampled_from([KNOWN, MOVING, SATURATING]),
    delay=st.integers(-2500, 2500),
    tx_cuts=st.lists(st.integers(0, 3000), min_size=5, max_size=5),
    rx_cuts=st.lists(st.integers(0, 3000), min_size=5, max_size=5),
    tx_size=st.sampled_from([1500, 3000]),
)
def test_blocks_of_any_sizes_give_the_same_residual(known, delay, tx_cuts, rx_cuts, tx_size):
    tx, rx = complex_normal(np.random.default_rng(0), (2, 3000))
    tx, canceller = tx[:tx_size], replace(known, inputs=replace(known.inputs, delay=delay))
    blocks = zip(np.split(tx, sorted(tx_cuts)), np.split(rx, sorted(rx_cuts)), strict=True)
    streamed = np.concatenate(list(canceller.cancel_blocks(blocks)))
    np.testing.assert_allclose(streamed, canceller.cancel(tx, rx), atol=1e-9)


def test_a_stream_is_answered_before_it_ends():
    def endless():
        while True:
            yield np.ones(100, complex), np.ones(100, complex)

    residuals = KNOWN.cancel_blocks(endless())
    assert [next(residuals).size for _ in range(3)] == [92, 100, 100]


def test_a_nan_in_a_stream_is_named():
    blocks = [(np.ones(10), np.ones(10)), (np.ones(2), np.array([1, np.nan]))]
    with pytest.raises(InputError, match="RX sample 11"):
        list(KNOWN.cancel_blocks(blocks))


@pytest.mark.parametrize("known", [KNOWN, MOVING, SATURATING])
def test_a_saved_canceller_cancels_alike(known):
    tx, rx = capture()
    known.save("kept")
    assert np.array_equal(Canceller.load("kept").cancel(tx, rx), known.cancel(tx, rx))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": VERSION + 1}, "Upgrade"),
        ({"scale": 0}, "damaged"),
        ({"ramp": [5, 5]}, "damaged"),
        ({"carrier_cycles": 7}, "damaged"),
        ({"terms": [{"first": 0, "last": 2}]}, "damaged"),
        ({"terms": [{"first": 0, "last": 5, "source": "z"}]}, "damaged"),
        ({"terms": [{"first": 0, "last": 5, "envelope": -1}]}, "damaged"),
        ({"terms": [{"first": 10**12, "last": 10**12 + 5}]}, "damaged"),
        ({"terms": [{"first": 0, "last": 7}, {"first": 3, "last": 0}]}, "damaged"),
    ],
)
def test_a_spoilt_file_is_refused(change, cause):
    header, arrays = read_archive(SAMPLE, FORMAT, VERSION)
    write_archive(Path("spoilt.npz"), FORMAT, VERSION, header | change, arrays)
    with pytest.raises(InputError, match=cause):
        Canceller.load("spoilt.npz")
