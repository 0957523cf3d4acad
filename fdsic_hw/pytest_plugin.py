"""A fixture for testing your own scripts on the simulator. pytest finds it by itself."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from fdsic_hw.bench.loading import BenchSource
    from fdsic_hw.bench.rig import Rig


@pytest.fixture
def fdsic_rig() -> Iterator[Callable[..., "Rig"]]:
    """Open simulated benches, which are closed after the test.

    It takes what `load_bench` takes: `fdsic_rig("lab.toml", sim={"seed": 3})`. Whatever drivers
    the bench names, the simulator stands in for them. `rig.world` holds the truth.
    """
    from fdsic_hw.bench.loading import load_bench
    from fdsic_hw.bench.rig import open_bench

    with ExitStack() as rigs:

        def open_simulated(source: "BenchSource" = None, **changes: Mapping[str, Any]) -> "Rig":
            for table in ("radio", "board"):
                changes[table] = {**changes.get(table, {}), "driver": "sim", "options": {}}
            return rigs.enter_context(open_bench(load_bench(source, simulate=False, **changes)))

        yield open_simulated
