"""This party's verdict on a job, from its policy, its datasets and its stores."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from pivot_actors.data import Table
from pivot_actors.errors import InputError, public_input_error, public_job_error
from pivot_actors.models.base import Security
from pivot_actors.models.model import Model
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.orders import (
    AlignJob,
    DeleteJob,
    EvaluateJob,
    JobAmongChosen,
    Order,
    PredictJob,
    RotateKeyJob,
    TrainJob,
    training_awaited,
)
from pivot_actors.org.policy.rules import column_refusal, exact
from pivot_actors.org.storage.budgets import Account
from pivot_actors.org.storage.state import StateDirectory


class Admission:
    def __init__(self, config: PartyConfig, state: StateDirectory, tables: Mapping[str, Table]) -> None:
        self.policy = config.policy
        self._config = config
        self._state = state
        self._tables = tables

    def choose_parties(self, order: Order, others: Sequence[Order]) -> tuple[str, ...]:
        """Who takes part in a job of this party's own. `others` are the unfinished jobs."""
        job, federation = order.job, self._config.federation
        if isinstance(job, JobAmongChosen):
            if job.partners is None:
                return federation.names
            chosen = {order.submitter, *(federation.card(name).name for name in job.partners)}
            if len(chosen) < 2:
                raise InputError("--with must name at least one other party")
            return tuple(name for name in federation.names if name in chosen)
        if training := self._training_awaited(order, others):
            return training.parties_among(federation.names)
        trainers = _trainers(self._state.load_model(job.name))
        return tuple(name for name in trainers if name in federation.names) if isinstance(job, DeleteJob) else trainers

    def check_new(self, order: Order, others: Sequence[Order]) -> None:
        self.policy.check_submitter(order.submitter, sum(other.submitter == order.submitter for other in others))
        self._check(order, with_model=self._training_awaited(order, others) is None)

    def check_start(self, order: Order) -> None:
        """Again at each attempt: the policy, the budgets and the models may have changed since the job came."""
        self.policy.check_submitter(order.submitter, 0)
        self._check(order, with_model=True)

    def needs_approval(self, order: Order) -> bool:
        rule = self.policy.approval
        exempt = rule == "trainings" and isinstance(order.job, PredictJob | EvaluateJob)
        return bool(rule) and not exempt and order.submitter != self._config.name

    def _training_awaited(self, order: Order, others: Sequence[Order]) -> Order | None:
        if isinstance(order.job, PredictJob | EvaluateJob) and not self._state.model_folder(order.job.name).exists():
            return training_awaited(order, others)
        return None

    def _check(self, order: Order, *, with_model: bool) -> None:
        job = order.job
        self._check_parties(order)
        if isinstance(job, RotateKeyJob):
            self.policy.check_key(job.key_bits)
        elif isinstance(job, DeleteJob):
            self._check_deletion(order, job)
        elif isinstance(job, AlignJob):
            self._check_dataset(order, job.dataset)
            self.policy.check_align()
        elif isinstance(job, TrainJob):
            self._check_dataset(order, job.dataset)
            self.policy.check_training(job.dataset, job.options)
            self._check_trainings(order, job)
            self._check_budget(order.id, job)
            self._check_name_is_free(order, job.name)
        else:
            self._check_dataset(order, job.dataset)
            self.policy.check_prediction(job.dataset, (), bool(job.probabilities))
            self._check_quota(order, 1)
            if with_model:
                self._check_model(order, job, self._state.load_model(job.name))

    def _check_parties(self, order: Order) -> None:
        if strangers := [name for name in order.parties if name not in self._config.federation.names]:
            raise public_job_error(
                f"the job needs {', '.join(strangers)}, whom the federation file of {self._config.name} does not list"
            )
        # An operator approves what the job says, so the list of parties may not say otherwise.
        partners = order.job.partners if isinstance(order.job, JobAmongChosen) else None
        if partners and {order.submitter, *partners} != set(order.parties):
            raise public_job_error("the job's parties are not those of its --with")

    def _check_name_is_free(self, order: Order, name: str) -> None:
        if self._state.model_folder(name).exists():
            raise public_input_error(f"a model named {name!r} already exists; choose another --name")
        # Among the same parties, the coordinator would have the model if such a copy were ever to count.
        for staged in self._state.pending.glob(f"*/model.{name}"):
            if (other := self._state.load_job(staged.parent.name)) and other.order.parties != order.parties:
                raise public_input_error(f"an earlier job may yet store a model named {name!r}; choose another --name")

    def _check_deletion(self, order: Order, job: DeleteJob) -> None:
        try:
            model, info = self._state.load_model(job.name), self._state.load_model_info(job.name)
        except InputError:
            return  # A party whose copy is lost or damaged has nothing to object to.
        members = self._config.federation.names
        self._require_same_parties(order, job.name, [name for name in _trainers(model) if name in members])
        owners = {info.submitter, model.label.party}.intersection(members)
        if owners and order.submitter not in owners:
            raise public_job_error(
                f"only {' or '.join(sorted(owners))} may delete {job.name!r}: "
                "whoever submitted its training, or holds its label"
            )

    def _require_same_parties(self, order: Order, name: str, parties: Sequence[str]) -> None:
        if order.parties_among(self._config.federation.names) != tuple(parties):
            raise InputError(
                f"the model {name!r} here belongs to {', '.join(parties)}, who are not the job's parties",
                public=f"its model {name!r} belongs to other parties",
            )

    def _check_dataset(self, order: Order, dataset: str) -> None:
        known = sorted({*self._config.datasets, *self._tables})
        # To a peer, a dataset that the policy leaves out looks the same whether or not it exists.
        if order.submitter != self._config.name:
            self.policy.dataset(dataset)
        if dataset not in known:
            raise InputError(
                f"{self._config.path} had no [datasets.{dataset}] when this process started; it had: "
                f"{', '.join(known) or 'none'}. Add it with `pivot configure --dataset {dataset}=FILE`, and restart",
                public=f"it has no dataset named {dataset!r}",
            )

    def _check_model(self, order: Order, job: PredictJob | EvaluateJob, model: Model) -> None:
        self._require_same_parties(order, job.name, _trainers(model))
        self.policy.check_security(security_of(model))
        if job.probabilities and not model.probabilities:
            raise public_input_error(f"the model {job.name!r} was not trained with --probabilities")
        trained_on_these_rows = job.dataset == self._state.load_model_info(job.name).dataset
        if "epsilon" in model.settings and trained_on_these_rows and not self._config.federation.trial:
            raise public_job_error(
                f"{job.name!r} was trained on {job.dataset!r} with --epsilon, and exact answers on those rows "
                "would spend privacy that no budget covers; use another dataset"
            )
        mine = [column for party in model.parties if party.name == self._config.name for column in party.columns]
        self.policy.check_prediction(job.dataset, mine, wants_probabilities(job, model))
        if isinstance(job, EvaluateJob):
            if model.label.party != order.submitter:
                raise public_input_error(f"only {model.label.party}, which holds the label, can evaluate {job.name!r}")
            if order.submitter == self._config.name and not self.policy.dataset(job.dataset).permits(model.label.name):
                raise column_refusal(job.dataset, model.label.name)

    def count_training(self, order: Order, job: TrainJob) -> None:
        """Before any fact of the common rows is disclosed, so a job that is made to fail later is no free probe."""
        self._check_trainings(order, job)
        self._trainings(order, job).charge(order.id, Fraction(1))

    def charge_budget(self, order: Order, job: TrainJob) -> None:
        """Charged even where no limit is set, so that one set later starts from the truth."""
        if job.options.epsilon is not None:
            self._check_budget(order.id, job)
            Account(self._state, "epsilon", job.dataset).charge(order.id, exact(job.options.epsilon))

    def charge_quota(self, order: Order, rows: int) -> None:
        account = Account(self._state, "predictions", order.submitter)
        account.charge(order.id, Fraction(rows), lambda: self._check_quota(order, rows))

    def charge_rows(self, asker: str, rows: int) -> None:
        """For predictions outside any job."""
        account = Account(self._state, "predictions", asker)
        account.charge(None, Fraction(rows), lambda: self.check_rows_left(asker, rows))

    def check_rows_left(self, asker: str, rows: int) -> None:
        self.policy.check_quota(asker, Account(self._state, "predictions", asker).spent(), rows)

    def _trainings(self, order: Order, job: TrainJob) -> Account:
        return Account(self._state, "trainings", f"{job.dataset}+{order.submitter}")

    def _check_trainings(self, order: Order, job: TrainJob) -> None:
        account = self._trainings(order, job)
        if not account.has_charged(order.id):
            self.policy.check_trainings(job.dataset, order.submitter, int(account.spent()))

    def _check_budget(self, job_id: str, job: TrainJob) -> None:
        account = Account(self._state, "epsilon", job.dataset)
        if job.options.epsilon is not None and not account.has_charged(job_id):
            self.policy.check_budget(job.dataset, account.spent(), exact(job.options.epsilon))

    def _check_quota(self, order: Order, rows: int) -> None:
        charged = Account(self._state, "predictions", order.submitter).has_charged(order.id)
        self.check_rows_left(order.submitter, 0 if charged else rows)


def wants_probabilities(job: PredictJob | EvaluateJob, model: Model) -> bool:
    return model.probabilities if job.probabilities is None else job.probabilities


def security_of(model: Model) -> Security:
    return "malicious" if model.settings.get("security") == "malicious" else "semi-honest"


def _trainers(model: Model) -> tuple[str, ...]:
    return tuple(party.name for party in model.parties)
