"""The Python client of gridrisk. The messages that it sends and receives are in `v1`."""

from gridrisk import v1
from gridrisk_client.calling.client import AsyncClient, Client
from gridrisk_client.calling.connection import Credentials
from gridrisk_client.calling.evaluating import evaluate
from gridrisk_client.calling.hosting import local_server
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.holdout import hold_out
from gridrisk_client.cases.readers.any_format import read_case
from gridrisk_client.cases.readers.candidates import read_candidates
from gridrisk_client.cases.readers.commitment_file import read_commitment
from gridrisk_client.cases.readers.contingency_file import read_contingencies
from gridrisk_client.cases.readers.error_history import read_error_history
from gridrisk_client.cases.readers.monitor_file import read_monitor
from gridrisk_client.cases.readers.offers_file import read_offers
from gridrisk_client.cases.readers.outage_defaults import with_outage_defaults
from gridrisk_client.cases.readers.pandapower.net import from_pandapower
from gridrisk_client.cases.readers.pypsa.net import from_pypsa
from gridrisk_client.cases.readers.rts_gmlc import read_rts_gmlc
from gridrisk_client.cases.readers.schedule_file import read_schedule
from gridrisk_client.cases.readers.study_file import read_study
from gridrisk_client.cases.readers.wind_files import with_wind_scenarios
from gridrisk_client.cases.readers.wind_history import with_wind_history
from gridrisk_client.cases.writer import write_case
from gridrisk_client.errors import GridriskError, InputError, InvalidStudyError, ServiceError
from gridrisk_client.files.conventions import Conventions
from gridrisk_client.results.comparison import Comparison, Difference, compare
from gridrisk_client.results.report import write_report
from gridrisk_client.results.result import Result, read_result

__all__ = [
    "AsyncClient",
    "Case",
    "Client",
    "Comparison",
    "Conventions",
    "Credentials",
    "Difference",
    "GridriskError",
    "InputError",
    "InvalidStudyError",
    "Result",
    "ServiceError",
    "compare",
    "evaluate",
    "from_pandapower",
    "from_pypsa",
    "hold_out",
    "local_server",
    "read_candidates",
    "read_case",
    "read_commitment",
    "read_contingencies",
    "read_error_history",
    "read_monitor",
    "read_offers",
    "read_result",
    "read_rts_gmlc",
    "read_schedule",
    "read_study",
    "v1",
    "with_outage_defaults",
    "with_wind_history",
    "with_wind_scenarios",
    "write_case",
    "write_report",
]
