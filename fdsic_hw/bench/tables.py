"""Each tap's table of weights: the data sheets', or from the measurements that a bench names."""

from functools import cache, partial

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_drivers.parts import Attenuator, Part, PhaseShifter
from fdsic_drivers.taps import TapTable
from fdsic_hw.bench.model import Bench


def tap_tables(bench: Bench) -> list[TapTable]:
    """Return one table a tap, and none for a `controls` board."""
    layout, board = bench.layout, bench.board
    paths = {Attenuator: board.attenuator_table, PhaseShifter: board.phase_shifter_table}
    columns = {Attenuator: board.attenuator_columns, PhaseShifter: board.phase_shifter_columns}
    read = cache(partial(measured_gains, bench))  # one file may serve every tap
    tables = []
    for tap, kind in enumerate(() if layout.is_controls else layout.kinds):
        nominal = kind.nominal
        gains = list(nominal.gains)
        for index, control in enumerate(kind.controls):
            if named := paths.get(type(control.part)):
                path = named[tap % len(named)]
                gains[index] = read(control.part, path, columns[type(control.part)])
        tables.append(type(nominal)(*gains))
    return tables


def measured_gains(bench: Bench, part: Part, path: str, columns: str | None = None) -> Complex:
    """Read a stepped part's gain in each state, at the bench's carrier."""
    from fdsic_hw.files.part_tables import read_part_table

    if isinstance(part, Attenuator | PhaseShifter) and not part.is_analog:
        return read_part_table(path, part, bench.radio.center_hz, columns).gains
    raise InputError(
        f"{path}: only a stepped part takes a table. Remove it: calibration learns an analog law."
    )
