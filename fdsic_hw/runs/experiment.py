"""The result of a sweep of tunes: over a bench key, over methods, or both."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, Self, TypeAlias

from fdsic_common.units import hertz_text
from fdsic_common.wording import BARE_CHANNEL, PARKED_BOARD
from fdsic_hw.runs.results import BenchResult, Fact, Table, in_db

Point: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True, repr=False)
class Experiment(BenchResult):
    """Tunes side by side. It has `failed` if any of them has.

    Attributes:
        key: The bench key that was varied, or None.
        points: Each has `value`, `method`, `repeat`, a tune's figures, and `best_so_far`: pairs of
            capture and depth. One that failed has its `error`, and may have no figures.
        planned: How many points there were to be.
        reference: That of the table and the figures. It is the parked board if the points differ.
    """

    key: str | None
    points: tuple[Point, ...]
    planned: int

    @classmethod
    def of(cls, key: str | None, points: Sequence[Point], planned: int) -> Self:
        references = {point["reference"] for point in points if "reference" in point}
        return cls(
            key=key,
            points=tuple(points),
            planned=planned,
            reference=references.pop() if len(references) == 1 else PARKED_BOARD,
            captures=sum(point.get("captures", 0) for point in points),
            failed=any("error" in point for point in points),
        )

    @property
    def figure_names(self) -> list[str]:
        is_measured = any("cancellation_db" in point for point in self.points)
        return ["sweep", *["captures"] * (self.key is None)] * is_measured

    def depth_db(self, point: Point) -> float:
        """Return a point's cancellation against `reference`."""
        is_moved = point["reference"] == BARE_CHANNEL != self.reference
        return float(point["cancellation_db"] - point["parked_db"] * is_moved)

    def value_text(self, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return str(value)
        return hertz_text(value) if str(self.key).endswith("_hz") else f"{value:.10g}"

    def label(self, point: Point) -> str:
        value = f"{self.key} = {self.value_text(point['value'])}, " if self.key else ""
        return f"{value}{point['method']}"

    def groups(self) -> list[list[Point]]:
        """Return the repeats of each value and method."""
        groups: dict[str, list[Point]] = {}
        for point in self.points:
            groups.setdefault(self.label(point), []).append(point)
        return [*groups.values()]

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each point, of what fits in a cell."""
        return [
            {self.key or "value": point["value"]}
            | {
                name: cell
                for name, cell in point.items()
                if not isinstance(cell, list | tuple) and name != "value"
            }
            | ({"plotted_db": self.depth_db(point)} if "reference" in point else {})
            for point in self.points
        ]

    def facts(self) -> list[Fact]:
        failed = sum("error" in point for point in self.points)
        count = f"{len(self.points)}" + f" of {self.planned}" * (len(self.points) < self.planned)
        lost = f"({failed} failed)" * self.failed
        facts = [Fact("Points", f"{count} over {self.key or 'methods'}", lost)]
        if good := [point for point in self.points if "error" not in point]:
            best = max(good, key=self.depth_db)
            depth = in_db(self.depth_db(best), best["noise_limited"])
            facts.append(
                Fact("Deepest tune", depth, f"against the {self.reference}: {self.label(best)}")
            )
        return facts

    def tables(self) -> list[Table]:
        columns = [self.key or "", "Method", "Median, dB", "Range", "Total isolation, dB"]
        rows = [[*columns, "Captures", "Note"], *map(self._row, self.groups())]
        head, *body = (row[self.key is None :] for row in rows)
        return [Table(head, body)]

    def _row(self, group: list[Point]) -> list[str]:
        def middle(name: str, form: str) -> str:
            known = [point[name] for point in group if point.get(name) is not None]
            return format(median(known), form) if known else ""

        measured = [point for point in group if "cancellation_db" in point]
        depths_db = sorted(map(self.depth_db, measured))
        counts = {
            "failed": sum("error" in point for point in group),
            "only a lower bound": sum(point["noise_limited"] for point in measured),
        }
        notes = [f"{count} of {len(group)} {what}" for what, count in counts.items() if count]
        if self.key == "radio.tx_gain_db" and any(
            p["tx_gain_db"] < p["value"] - 0.5 for p in measured
        ):
            notes.append(f"TX gain was cut to {min(p['tx_gain_db'] for p in measured):g} dB")
        return [
            self.value_text(group[0]["value"]),
            group[0]["method"],
            f"{median(depths_db):z.1f}" if depths_db else "",
            f"{depths_db[0]:z.1f} to {depths_db[-1]:z.1f}" if depths_db[1:] else "",
            middle("total_isolation_db", ".1f"),
            middle("captures", "g"),
            "; ".join(notes),
        ]
