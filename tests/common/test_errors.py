"""A process pool rebuilds an error as `copy.copy` does, through `__reduce__`."""

import copy
import inspect
import re
from importlib import import_module
from pathlib import Path

PACKAGES = ("fdsic_common", "fdsic_drivers", "fdsic_calibration", "fdsic_sim", "fdsic_hw")
DEFINES_ONE = re.compile(r"^class \w+\(.*(Error|Exception|Interrupt)\b", re.MULTILINE)


def import_all_that_define_one():
    for package in PACKAGES:
        folder = Path(import_module(package).__file__).parent
        for file in folder.rglob("*.py"):
            if DEFINES_ONE.search(file.read_text(encoding="utf-8")):
                import_module(".".join(file.relative_to(folder.parent).with_suffix("").parts))


def subclasses(kind):
    return {kind}.union(*map(subclasses, type.__subclasses__(kind)))


def example_of(kind):
    if not inspect.isfunction(kind.__init__):
        return kind("what went wrong")
    parameters = inspect.signature(kind).parameters.values()
    return kind(*(15 if each.annotation is int else f"its {each.name}" for each in parameters))


def test_every_exception_crosses_a_process_boundary_whole():
    import_all_that_define_one()
    ours = [kind for kind in subclasses(BaseException) if kind.__module__.startswith(PACKAGES)]
    assert {"TuningFailed", "RadioError", "Interrupted"} <= {kind.__name__ for kind in ours}
    for error in map(example_of, ours):
        error.add_note("and what to do")
        arrived = copy.copy(error)
        assert (type(arrived), str(arrived)) == (type(error), str(error))
        assert vars(arrived) == vars(error)
