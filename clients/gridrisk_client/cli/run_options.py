"""The flags of every command that runs a study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from gridrisk import v1
from gridrisk_client.cli.connecting import ServerOptions
from gridrisk_client.flags.values import Flag, count

_UINT64 = 2**64 - 1


@dataclass(frozen=True)
class RunOptions(ServerOptions):
    dask_scheduler: Annotated[str | None, Flag("Run the batches on this Dask cluster.", "ADDRESS")] = None
    json: Annotated[bool, Flag("Print the result as protobuf JSON.")] = False
    seed: Annotated[int | None, count("Makes a sampled run repeatable.", most=_UINT64)] = None
    samples: Annotated[
        int | None,
        count(
            "Stop after this many samples (years, if sequential). A study that estimates no "
            "indices has a default number.",
            least=1,
            most=_UINT64,
        ),
    ] = None
    cov: Annotated[
        float | None,
        Flag(
            "Stop once the indices, or a search's answer, have this coefficient of variation. "
            "Default for indices, without --samples: 0.02.",
            "FRACTION",
        ),
    ] = None
    time_limit_seconds: Annotated[
        float | None, Flag("End the study after this long. Default for indices, without --samples: 60.", "S")
    ] = None
    threads: Annotated[
        int | None, count("The most threads to use. Default: all of the server's.", least=1)
    ] = None
    progress_interval_seconds: Annotated[float | None, Flag("The time between progress reports.", "S")] = None
    output: Annotated[
        list[Path] | None, Flag("Save the result: as .json, as .csv, or as a folder of CSV tables.", "PATH")
    ] = None
    report: Annotated[Path | None, Flag("Write a page with pictures.", "FILE.html")] = None

    def settings(self) -> v1.RunSettings:
        return v1.RunSettings(
            seed=self.seed,
            max_samples=self.samples,
            target_coefficient_of_variation=self.cov,
            time_limit_seconds=self.time_limit_seconds,
            threads=self.threads,
            progress_interval_seconds=self.progress_interval_seconds,
        )
