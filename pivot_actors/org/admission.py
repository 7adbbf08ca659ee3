"""This party's verdict on a job, stage by stage, and what a job that goes ahead is charged."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import filterfalse

from pivot_actors.data import Table
from pivot_actors.errors import InputError, public_input_error, public_job_error
from pivot_actors.models.model import Model
from pivot_actors.org.config import PartyConfig
from pivot_actors.org.live_config import LiveConfig
from pivot_actors.org.orders import EvaluateJob, JobAmongChosen, JobOnData, Order, PredictJob, TrainJob
from pivot_actors.org.policy.dataset_rules import column_refusal
from pivot_actors.org.policy.proposal import AccountKind, Holding, Proposal, Spent
from pivot_actors.org.policy.rule import Refusal, exact
from pivot_actors.org.policy.rules import Policy
from pivot_actors.org.storage.budgets import Account, charge_name
from pivot_actors.org.storage.state import StateDirectory


class Admission:
    """Judges by party.toml as it is now."""

    def __init__(self, config: PartyConfig, state: StateDirectory, tables: Mapping[str, Table]) -> None:
        self.live = LiveConfig(config)
        self.state = state
        self.tables = tables

    def case(self, order: Order, *, served: bool = False, open_jobs: int = 0, times_answered: int = 0) -> "Case":
        """`open_jobs` are the submitter's other unfinished ones. See `JobRecord` for `times_answered`."""
        return Case(self, order, served, open_jobs, times_answered)

    @property
    def config(self) -> PartyConfig:
        return self.live.current()


class Case:
    """One job, or one serving session, before this party's policy. Each stage raises if the job may not go on."""

    def __init__(
        self, admission: Admission, order: Order, served: bool, open_jobs: int, times_answered: int = 0
    ) -> None:
        # A resumed job pays again only if it has had its answers. A serving session pays for each batch.
        self.charged_as = None if served else charge_name(order.id, times_answered)
        self.config = admission.config
        self.order = order = order.at(self.config.name)
        self.state = admission.state
        self.policy = self.config.policy
        self._datasets = sorted({*self.config.datasets, *admission.tables})
        self._holdings: list[Holding] = []
        self._rows: int | None = None
        self._public_reason: str | None = None
        self._parties = order.parties_among(self.config.federation.names)
        self.proposal = Proposal(
            job=order.job,
            submitter=order.submitter,
            owner=self.config.name,
            dataset=getattr(order.job, "dataset", None),
            spent=self._spent,
            model=self._model(),
            served=served,
            open_jobs=open_jobs,
        )
        self._shows_curve = False
        self.validation: Case | None = None
        if isinstance(job := order.job, TrainJob) and job.options.validation is not None:
            self.validation = Case(admission, order.model_copy(update={"job": job.on_validation_rows()}), False, 0)

    def on_arrival(self) -> None:
        # To a peer, a dataset that the policy leaves out looks the same whether or not it exists.
        if self.proposal.own:
            self._check_dataset_exists()
        self.policy.on_arrival(self.proposal)
        self._check_dataset_exists()
        self._check_parties()
        if self.validation:
            self.validation.on_arrival()

    def after_reading(self, holding: Holding) -> None:
        self.policy.after_reading(self.proposal, holding)
        self._holdings.append(holding)

    def after_alignment(self, rows: int, times_asked: int = 0) -> None:
        with self._judging_sizes():
            self.policy.after_alignment(replace(self.proposal, times_asked=times_asked), rows)
        self._rows = rows

    def note_overlap(self, rows: int) -> None:
        self.proposal = replace(self.proposal, overlap=rows)

    def before_descent(self, rows: int, terms: int) -> None:
        with self._judging_sizes():
            self.policy.before_descent(self.proposal, rows, terms)

    def withhold_sizes(self, reason: str) -> None:
        """From now on peers hear this of a refusal by the number of rows, which a left join keeps from them."""
        self._public_reason = reason

    @contextmanager
    def _judging_sizes(self) -> Iterator[None]:
        try:
            yield
        except Refusal as refusal:
            if self._public_reason:
                refusal.tell_peers_only(self._public_reason)
            raise

    def allows_curve(self) -> bool:
        """A job that may not release its validation losses runs all the same."""
        self._shows_curve = self.policy.summaries and not self.proposal.own
        return self._shows_curve or self.proposal.own

    def reconsider(self, policy: Policy) -> None:
        """Raises Refusal if a new policy forbids what the job has been allowed so far. If not, it judges the rest."""
        policy.on_arrival(self.proposal)
        for holding in self._holdings:
            if (dataset := self.proposal.dataset) and self.proposal.training:
                for column in filterfalse(policy.datasets[dataset].permits, holding.columns):
                    raise column_refusal(dataset, column)
            policy.after_reading(self.proposal, holding)
        if self._rows is not None:
            with self._judging_sizes():
                policy.after_alignment(self.proposal, self._rows)
        if self._shows_curve and not policy.summaries:
            raise Refusal(("summaries", "validation losses may no longer be released"))
        if self.validation:
            self.validation.reconsider(policy)
        self.policy = policy

    @property
    def bounds_answers(self) -> bool:
        limits = self.policy.max_answers, self.policy.predictions_a_row
        return not self.proposal.own and limits != (None, None)

    def needs_approval(self) -> bool:
        return self.policy.needs_approval(self.proposal)

    def charge_training(self) -> None:
        """Before any fact of the common rows is disclosed, so a job that is made to fail later is no free probe."""
        self._account("trainings").charge(self.order.id, Fraction(1), self.on_arrival)

    def charge_epsilon(self, epsilon: float) -> None:
        """Charged even where no limit is set, so that one set later starts from the truth."""
        self._account("epsilon").charge(self.order.id, exact(epsilon), self.on_arrival)

    def charge_predictions(self, rows: int) -> None:
        self._account("predictions").charge(self.charged_as, Fraction(rows), partial(self.after_alignment, rows))

    def require_model(self, name: str) -> Model:
        """If it has been stored since this case began, the rules have yet to see it."""
        model = self.proposal.model or self.state.load_model(name)
        self.require_parties(name, model.party_names)
        if self.proposal.model is None:
            self.proposal = replace(self.proposal, model=model)
            self.on_arrival()
        return model

    def require_parties(self, model: str, parties: tuple[str, ...]) -> None:
        if self._parties != parties:
            raise InputError(
                f"the model {model!r} here belongs to {', '.join(parties)}, who are not the job's parties",
                public=f"its model {model!r} belongs to other parties",
            )

    def _model(self) -> Model | None:
        """A model that is absent, damaged or other parties' is the job kind's to report, once the policy is met."""
        job = self.order.job
        name = job.options.continue_ if isinstance(job, TrainJob) else None
        if name := job.name if isinstance(job, PredictJob | EvaluateJob) else name:
            with suppress(InputError):
                if (model := self.state.load_model(name)).party_names == self._parties:
                    return model
        return None

    def _spent(self, kind: AccountKind) -> Spent:
        account = self._account(kind)
        return Spent(account.spent(), self.charged_as is not None and account.has_charged(self.charged_as))

    def _account(self, kind: AccountKind) -> Account:
        dataset, submitter = self.proposal.dataset, self.order.submitter
        names = {"epsilon": f"{dataset}", "predictions": submitter, "trainings": f"{dataset}+{submitter}"}
        return Account(self.state, kind, names[kind])

    def _check_dataset_exists(self) -> None:
        if (dataset := self.proposal.dataset) is not None and dataset not in self._datasets:
            raise InputError(
                f"{self.config.path} has no [datasets.{dataset}]; it has: {', '.join(self._datasets) or 'none'}. "
                f"Add it with `pivot configure --dataset {dataset}=FILE`",
                public=f"it has no dataset named {dataset!r}",
            )

    def _check_parties(self) -> None:
        order = self.order
        if strangers := [name for name in order.parties if name not in self.config.federation.names]:
            raise public_job_error(
                f"the job needs {', '.join(strangers)}, whom the federation file of {self.config.name} does not list"
            )
        named = order.job.datasets or () if isinstance(order.job, JobOnData) else ()
        if absent := [name for name in named if name not in self._parties]:
            raise public_input_error(f"--dataset names {absent[0]}, who takes no part in the job")
        # An operator approves what the job says, so the list of parties may not say otherwise.
        partners = order.job.partners if isinstance(order.job, JobAmongChosen) else None
        if partners and {order.submitter, *partners} != set(order.parties):
            raise public_job_error("the job's parties are not those of its --with")
