"""All that a party knows of one model, shaped like report.json, for the model's page."""

from typing import Any

from pivot_actors.api.evaluation import evaluations
from pivot_actors.org import FrontEnd
from pivot_actors.org.orders import TrainJob
from pivot_actors.org.storage.state import StateDirectory


async def model_history(front_end: FrontEnd, name: str) -> dict[str, Any]:
    state, name = StateDirectory(front_end.config.state), front_end.aliases.resolve(name)
    info, model = state.load_model_info(name), state.load_model(name)
    report: dict[str, Any] = {"rows": info.rows, "datasets": {front_end.config.name: info.dataset}}
    if (record := state.load_job(info.job)) and isinstance(job := record.order.job, TrainJob):
        datasets = {party: job.dataset_of(party) for party in model.party_names}
        report = record.report() | {"datasets": datasets, "dropped": job.drop or ()}
        report["earlier_rounds"] = model.options.growth.trees - job.options.growth.trees
    judged = [
        kept.report | {"job": kept.job, "finished": kept.finished.isoformat()}
        for kept in await evaluations(front_end, name)
    ]
    about = {"name": name, "job": info.job, "submitter": info.submitter, "created": info.created.isoformat()}
    return report | about | {"evaluations": judged}
