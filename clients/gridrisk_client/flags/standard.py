"""The flags that set a reliability standard."""

from dataclasses import dataclass
from typing import Annotated

from gridrisk import v1
from gridrisk_client.errors import InputError
from gridrisk_client.flags.values import Flag


@dataclass(frozen=True, kw_only=True)
class Target:
    target_lole_days: Annotated[float | None, Flag("A standard of loss days.", "D")] = None
    target_lolh: Annotated[float | None, Flag("A standard of loss hours.", "H")] = None
    target_eue_mwh: Annotated[float | None, Flag("A standard of unserved energy.", "MWH")] = None
    target_healthy_probability: Annotated[
        float | None, Flag("A standard of having the largest unit in reserve.", "P")
    ] = None
    target_reserve_mw: Annotated[
        float | None, Flag("A fixed reserve for that, in place of the largest unit.", "MW")
    ] = None

    def standard(self, *, is_required: bool) -> v1.ReliabilityStandard | None:
        limits = {
            "lole_days": self.target_lole_days,
            "lolh": self.target_lolh,
            "eue_mwh": self.target_eue_mwh,
            "healthy_probability": self.target_healthy_probability,
        }
        given = {index: limit for index, limit in limits.items() if limit is not None}
        if len(given) > 1 or (is_required and not given):
            raise InputError(
                "give one of --target-lole-days, --target-lolh, --target-eue-mwh "
                "and --target-healthy-probability."
            )
        if self.target_reserve_mw is not None and self.target_healthy_probability is None:
            raise InputError("--target-reserve-mw needs --target-healthy-probability.")
        return v1.ReliabilityStandard(**given, reserve_mw=self.target_reserve_mw) if given else None
