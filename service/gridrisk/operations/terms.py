"""The terms on which a fix may move set points."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Flags, Floats

TIE_PRICE = 1e-4  # on every start and move, so that none is made for nothing


@dataclass(frozen=True)
class Terms:
    """Arrays are by side (down, up) and set point."""

    can_move: Flags
    prices: Floats  # per MWh
    has_offers: bool
    may_start: bool
    loss_fraction: float | None
    excess_price: float | None

    @property
    def dearest(self) -> float:
        return float(np.abs(self.prices).max(initial=0.0)) or 1.0

    def weights(self, plants: slice) -> Floats:
        """Of a MWh, in the program. If one plant's rise and another's fall would together earn money, every
        plant's moves cost so much more that they would not."""
        cheapest = np.where(self.can_move, self.prices, np.inf)[:, plants].min(axis=1, initial=np.inf)
        weights = self.prices / self.dearest + TIE_PRICE
        weights[:, plants] += max(0.0, -cheapest.sum() / 2) / self.dearest
        return weights
