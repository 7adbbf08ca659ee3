"""One organisation: its configuration, policy, stores and job lifecycle."""

from pivot_actors.org.config import PartyConfig, load_config
from pivot_actors.org.federation import Federation, read_federation
from pivot_actors.org.front_end import FrontEnd
from pivot_actors.org.logs import configure_logging
from pivot_actors.org.orders import (
    AlignJob,
    DeleteJob,
    EvaluateJob,
    Job,
    PredictJob,
    RotateKeyJob,
    TrainJob,
    parse_job,
    read_job,
)
from pivot_actors.org.organisation import Organisation
from pivot_actors.org.setup.checks import Check
from pivot_actors.org.setup.init import federate, init_party, open_trial, write_trial_federation
from pivot_actors.org.storage.records import Failure, JobProgress, JobRecord, ModelInfo, PredictionResult

__all__ = [
    "AlignJob",
    "Check",
    "DeleteJob",
    "EvaluateJob",
    "Failure",
    "Federation",
    "FrontEnd",
    "Job",
    "JobProgress",
    "JobRecord",
    "ModelInfo",
    "Organisation",
    "PartyConfig",
    "PredictJob",
    "PredictionResult",
    "RotateKeyJob",
    "TrainJob",
    "configure_logging",
    "federate",
    "init_party",
    "load_config",
    "open_trial",
    "parse_job",
    "read_federation",
    "read_job",
    "write_trial_federation",
]
