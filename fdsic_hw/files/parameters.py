"""The names of S-parameters, and which one to read."""

import re
from collections.abc import Collection
from typing import TypeAlias

from fdsic_common.errors import InputError

Ports: TypeAlias = tuple[int, int]
"""The receiving port and the driven port, from 1: S21 is (2, 1)."""

_NAME = re.compile(
    r"s(?:(?:t?[(\[])?(\d{1,2}) ?[,_] ?(\d{1,2})[)\]]?|(\d)(\d))(?!\d)", re.IGNORECASE
)


def find_ports(text: str) -> tuple[Ports | None, str]:
    """Return the S-parameter that a text names, if any, and the rest of the text."""
    match = _NAME.search(text)
    if not match:
        return None, text
    receiving, driven = (int(port) for port in match.groups() if port)
    return (receiving, driven), f"{text[: match.start()]} {text[match.end() :]}"


def parameter_name(ports: Ports) -> str:
    return f"S{ports[0]}{'' if max(ports) < 10 else ','}{ports[1]}"


def choose_ports(source: object, param: str | None, held: Collection[Ports]) -> Ports:
    """Return the parameter asked for; by default S21, or the only one that the file holds."""
    if param is None and len(held) == 1:
        return next(iter(held))
    ports, rest = find_ports("S21" if param is None else param)
    if ports is None or rest.strip():
        raise InputError(f"{param!r} is not an S-parameter. Name one such as S21, or S12,3.")
    if ports not in held:
        names = [parameter_name(ports) for ports in sorted(held)]
        listed = ", ".join(names) if len(names) <= 9 else f"{names[0]} to {names[-1]}"
        raise InputError(
            f"{source} has no {parameter_name(ports)}; it holds {listed}. Choose with --param."
        )
    return ports
