"""What is known of where lots came from, which their results must pass on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Doubt(NamedTuple):
    """Something that a reader could not settle, and that did not stop it."""

    text: str
    lots: tuple[str, ...] = ()  # that it bears on; none stands for all


class Provenance(NamedTuple):
    doubts: tuple[Doubt, ...] = ()
    # By lot, where the rows are the spells between a system's minimal repairs.
    systems: Mapping[str, int] | None = None
    are_modes: bool = False  # whether `by_mode` has put each unit in several lots

    def by_mode(self, modes: Sequence[str]) -> "Provenance":
        """The provenance of these lots, once each is split into these modes."""
        doubts = tuple(
            Doubt(text, tuple(f"{lot}/{mode}" for lot in lots for mode in modes))
            for text, lots in self.doubts
        )
        systems = self.systems and {
            f"{lot}/{mode}": number for lot, number in self.systems.items() for mode in modes
        }
        return Provenance(doubts, systems, len(modes) > 1)

    def as_plain_data(self) -> dict[str, Any]:
        return self._asdict() | {"doubts": [tuple(doubt) for doubt in self.doubts]}

    @classmethod
    def of(cls, state: Mapping[str, Any]) -> "Provenance":
        """The provenance in a pickle's state, which may have any of the fields or none."""
        doubts = tuple(map(Doubt._make, state.get("doubts", ())))
        return cls(doubts, state.get("systems"), state.get("are_modes", False))
