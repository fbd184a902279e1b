"""What a simulated instrument has on its terminals."""

from typing import Protocol


class Load(Protocol):
    def carry(self, current_ma: float) -> None:
        """From now on this current flows; 0 when the input is not selected."""

    def resistance_ohm(self) -> float:
        """The true resistance at this moment; infinite for an open circuit."""
