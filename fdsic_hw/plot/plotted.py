"""How a result with one figure shows in a notebook. Matplotlib loads only when it is asked for."""

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot


class Plotted(ABC):
    @abstractmethod
    def plot(self) -> "Plot":
        """Return a Matplotlib figure of this result."""

    @abstractmethod
    def _headline(self) -> str: ...

    def _sentences(self) -> list[str]:
        """Return what a notebook says under the figure."""
        return [self._headline()]

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the plot as PNG, PDF or SVG, or its data as CSV."""
        return self.plot().save(path)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._headline()}>"

    def _repr_html_(self) -> str:
        from fdsic_hw.plot.style import notebook_view

        warnings = (f"Warning: {each.message}" for each in getattr(self, "warnings", ()))
        return notebook_view(self.plot(), type(self).__name__, [*self._sentences(), *warnings])
