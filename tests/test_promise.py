"""On any bench, a command fails, or its figure is true against the reference that it names."""

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from benchmarks import promise


def some_of(names, most):
    return st.lists(st.sampled_from([*names]), max_size=most, unique=True).map(tuple)


draws = st.builds(
    promise.Draw,
    board=st.sampled_from([*promise.BOARDS]),
    sensor=st.sampled_from([*promise.SENSORS]),
    command=st.sampled_from(promise.COMMANDS),
    troubles=st.tuples(some_of(promise.TROUBLES, 2), some_of(promise.FAULTS, 1)).map(
        lambda both: both[0] + both[1]
    ),
    at=st.integers(2, 60),
    seed=st.integers(0, 10_000),
)


@settings(max_examples=12)
@given(draws)
def test_a_command_fails_or_its_figure_is_true(draw):
    outcome = promise.outcome_of(draw)
    assume(outcome is not None)
    assert outcome.error or outcome.excess_db <= promise.TOLERANCE_DB
