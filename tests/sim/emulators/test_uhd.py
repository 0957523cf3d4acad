"""The double against Debian's python3-uhd. No device is opened and nothing is searched for."""

import enum
import inspect
import json
import re
import subprocess

import numpy as np
import pytest

from fdsic_sim.emulators import uhd, uhd_types
from tests.drivers.radios.rigs import DEBIAN_PYTHON, doubled_usrp, needs_uhd

PAIRED = {
    name.replace("et_", f"et_{direction}_", 1): method
    for name, method in vars(uhd.Direction).items()
    for direction in ("rx", "tx")
    if name[0] != "_"
}
USRP = [
    type("MultiUSRP", (uhd.MultiUSRP,), PAIRED),
    uhd.RXStreamer,
    uhd.TXStreamer,
    uhd_types.StreamArgs,
]
CLASSES = {f"usrp.{kind.__name__}": kind for kind in USRP} | {
    f"types.{name}": kind
    for name, kind in inspect.getmembers(uhd_types, inspect.isclass)
    if kind.__module__ == uhd_types.__name__ and name[0] != "_" and kind not in USRP
}
TRAPS = [
    "bool(types.RXMetadataErrorCode.none)",
    "types.TimeSpec(1.5) == types.TimeSpec(1.5)",
    "types.TimeSpec(1.0) < types.TimeSpec(2.0)",
    "types.TimeSpec.from_ticks(123456789, 30.72e6).to_ticks(30.72e6)",
    "types.TimeSpec.from_ticks(52224000000000007, 30.72e6).to_ticks(30.72e6)",
    "find_image_path('no_such_image.hex', '')",
    "find_image_path('no_such_image.hex')",
    "types.TimeSpec.from_ticks(1.5, 1e6).to_ticks(1e6)",
    "types.StreamCMD(types.StreamMode.num_done).stream_now",
    "setattr(types.StreamCMD(types.StreamMode.num_done), 'num_samps', 1.5)",
    "setattr(types.StreamCMD(types.StreamMode.num_done), 'time_spec', 1.5)",
    "[m := types.TXMetadata(), setattr(m, 'time_spec', types.TimeSpec(1.0)), m.has_time_spec][-1]",
    "setattr(types.TXMetadata(), 'has_time', True)",
    "setattr(types.RXMetadata(), 'error_code', types.RXMetadataErrorCode.late)",
    "types.RXMetadata().strerror()",
    "types.TuneRequest(2.1e9).target_freq",
    "[s := usrp.StreamArgs('fc32', 'sc16'), s.channels.append(0), s.channels][-1]",
    "usrp.StreamArgs('fc32')",
]
OUTCOME = """
def outcome(expression, uhd):
    try:
        return repr(eval(expression, dict(vars(uhd))))
    except Exception as error:
        return type(error).__name__
"""
DESCRIBE = """
import json, operator, sys, uhd
names, traps = json.load(sys.stdin)
def describe(kind):
    if hasattr(kind, "__members__"):
        return {name: int(value) for name, value in kind.__members__.items()}
    methods = [base.__init__.__doc__ or "" for base in kind.__mro__]
    return {n: getattr(kind, n).__doc__ for n in dir(kind)} | {"__init__": "\\n".join(methods)}
classes = {name: describe(operator.attrgetter(name)(uhd)) for name in names}
json.dump([classes, {trap: outcome(trap, uhd) for trap in traps}], sys.stdout)
"""
PLAIN_TYPES = {"int", "float", "bool", "str"}


@pytest.fixture(scope="module")
def real():
    question = json.dumps([list(CLASSES), TRAPS])
    command = [DEBIAN_PYTHON, "-I", "-c", OUTCOME + DESCRIBE]
    done = subprocess.run(command, input=question, capture_output=True, text=True, check=True)
    return json.loads(done.stdout)


def overloads(name, doc):
    """Return the (name, plain type, default) of each parameter, for each overload in a doc."""
    found = []
    for listed in re.findall(rf"{name}\((.*)\) ->", doc):
        parameters = re.findall(r"(\w+): ([^,=]+?)(?: = ([^,]+))?(?:, |$)", listed)
        found.append(
            [
                (re.sub(r"arg\d", "", key), kind if kind in PLAIN_TYPES else "", default)
                for key, kind, default in parameters
                if key != "self"
            ]
        )
    return found


def signature(function):
    return [
        (
            "" if parameter.kind is parameter.POSITIONAL_ONLY else key,
            kind if (kind := getattr(parameter.annotation, "__name__", "")) in PLAIN_TYPES else "",
            "" if parameter.default is parameter.empty else repr(parameter.default),
        )
        for key, parameter in inspect.signature(function).parameters.items()
        if key != "self"
    ]


def differences(kind, members):
    if issubclass(kind, enum.Enum):
        return [member.name for member in kind if members.get(member.name) != member.value]
    names = [name for name in dir(kind) if name[0] != "_"]
    if kind.__name__ in ("StreamArgs", "StreamCMD", "TimeSpec", "TuneRequest"):
        names.append("__init__")
    return [
        name
        for name in names
        if name not in members
        or (
            inspect.isfunction(function := getattr(kind, name))
            and signature(function) not in overloads(name, members[name])
        )
    ]


@needs_uhd
def test_every_name_and_signature_is_the_real_one(real):
    found = {name: differences(kind, real[0][name]) for name, kind in CLASSES.items()}
    assert found == {name: [] for name in CLASSES}


@needs_uhd
def test_the_comparison_can_fail(real):
    class Careless:
        def close(self): ...
        def set_rx_gain(self, gain: float, channel: int = 0): ...
        def set_rx_rate(self, rate: float, chan: int = 0): ...
        def set_tx_gain(self, gain: float, chan: int = 0): ...

    assert differences(Careless, real[0]["usrp.MultiUSRP"]) == [
        "close",
        "set_rx_gain",
        "set_rx_rate",
    ]


@needs_uhd
def test_the_value_types_have_the_real_traps(real):
    scope = {}
    exec(OUTCOME, scope)
    with doubled_usrp() as hardware:
        import uhd as double

        hardware.has_images = False
        assert {trap: scope["outcome"](trap, double) for trap in TRAPS} == real[1]


def test_it_punishes_a_careless_driver():
    with doubled_usrp() as hardware:
        import uhd as double

        device, stream_args = double.usrp.MultiUSRP(), double.usrp.StreamArgs("fc32", "sc16")
        streamer, metadata = device.get_tx_stream(stream_args), double.types.TXMetadata()
        with pytest.raises(RuntimeError, match="taken"):
            device.get_tx_stream(stream_args)
        with pytest.raises(TypeError, match="complex64"):
            streamer.send(np.zeros(8, complex), metadata)
        metadata.has_time_spec = True
        assert streamer.send(np.zeros(10**5, np.complex64), metadata) < 10**5
        device.set_tx_gain(1000.0)
        assert device.get_tx_gain() == 89.75
        assert hardware.misuses == ["searched the network", "changed TX gain in mid-burst"]
        hardware.misuses.clear()
