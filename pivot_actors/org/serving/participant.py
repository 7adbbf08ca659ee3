"""One party's side of serving: admission, its model and rows, and the audit record."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from functools import partial
from weakref import WeakValueDictionary

import structlog

from pivot_actors.data.feed import feed_faults
from pivot_actors.data.given_rows import GivenValues, given_table
from pivot_actors.data.lookup import Judge, RowLookup, open_lookup
from pivot_actors.errors import PivotError, public_input_error
from pivot_actors.learners import columns_read
from pivot_actors.learners.answers import KNOWN_IDS
from pivot_actors.learners.prediction import Predictor
from pivot_actors.mpc import MpcActor
from pivot_actors.org.admission import Admission
from pivot_actors.org.broken_feed import BROKEN_FEED
from pivot_actors.org.files import StorageError
from pivot_actors.org.serving.batches import ASKED_IDS, READINESS, Batches, GivenRows
from pivot_actors.org.serving.invitation import ServingInvitation
from pivot_actors.org.serving.permission import Permission
from pivot_actors.org.serving.row_finder import CheckedEncoder, RowFinder
from pivot_actors.org.storage.store import Store
from pivot_actors.phases.party import Party
from pivot_actors.runtime import Session

_AUDIT_SECONDS = 60.0

log = structlog.get_logger()


class ServingResources:
    """What all serving sessions of one process share. Sessions for one model and dataset share an index."""

    def __init__(self, store: Store, admission: Admission) -> None:
        self.store, self.admission = store, admission
        self._lookups: WeakValueDictionary[tuple[str, str], RowLookup] = WeakValueDictionary()

    def lookup(self, training: str, dataset: str, predictor: Predictor, judge: Judge) -> RowLookup:
        """A new one once party.toml describes the dataset anew. If it has gone, the session is about to be refused."""
        lookup, tables = self._lookups.get((training, dataset)), self.admission.tables
        source = tables[dataset] if dataset in tables else self.admission.config.datasets.get(dataset)
        if source is not None and (lookup is None or (dataset not in tables and source != lookup.settings)):
            lookup = self._lookups[training, dataset] = open_lookup(source, CheckedEncoder(predictor, dataset), judge)
        if lookup is None:
            raise public_input_error(f"it has no dataset named {dataset!r}")
        return lookup


class Participant:
    """Making one admits the invitation, or raises. It outlives its sessions, so that a new one finds all ready.

    `others` counts the asker's other sessions here.
    """

    def __init__(self, resources: ServingResources, invitation: ServingInvitation, asker: str, others: int = 0) -> None:
        store = resources.store
        self._state = store.state
        self._invitation, self._asker = invitation, asker
        self._permission = Permission(store, resources.admission, invitation, asker, others)
        model, part = store.open_model(invitation.model)
        if model.security == "malicious":
            raise public_input_error(
                f"the model {invitation.model!r} was trained with --security malicious, which serving does not offer; "
                "use `pivot predict`"
            )
        self._new_predictor = partial(Predictor, model, part, store.config.name, invitation.question)
        self.training, self._reader = self._permission.training, self._new_predictor()
        self._dataset = invitation.job.dataset_of(store.config.name)
        judge = partial(feed_faults, columns=columns_read(model, part, store.config.name))
        self.rows = RowFinder(
            partial(resources.lookup, self.training, self._dataset, self._reader, judge), self._dataset
        )

    def renew(self) -> None:
        self._permission.renew()

    def encode(self, rows: Mapping[int, GivenValues]) -> tuple[GivenRows, list[str]]:
        """A request's own rows, and the warnings about them. Those are for its caller, and never for the log."""
        table = given_table(rows, self.rows.lookup.settings)
        return dict(zip(rows, self._reader.encode(table), strict=True)), self._reader.doubts(table)

    @asynccontextmanager
    async def batches(self, session: Session) -> AsyncIterator[Batches]:
        invitation = self._invitation
        self.renew()
        # A party that cannot keep its account must not pass for ready.
        await asyncio.to_thread(self._permission.case.charge_predictions, 0)
        asker = session.names.index(self._asker)
        # What an earlier session prepared on shares, one party may have finished and another not.
        predictor = await asyncio.to_thread(self._new_predictor)
        await predictor.join(session, asker)
        async with MpcActor(session) as mpc:
            batches = Batches(Party(session, mpc), asker, predictor, self.rows, self._permission)
            await batches.compare_id_rules()
            # Written before any id is asked, since a crash would lose the counts of the last minute.
            purposes = [ASKED_IDS, READINESS, BROKEN_FEED, KNOWN_IDS, *predictor.purposes]
            self._audit(
                "serving_started",
                session,
                **invitation.model_dump(mode="json", include={"model", "members"}),
                dataset=self._dataset,
                disclosed=_ledger_of(session),
                discloses={purpose.key: purpose.description for purpose in purposes},
            )
            log.info("serving_started", serving=invitation.id, asker=self._asker, model=invitation.model)
            recorder = asyncio.create_task(self._record_progress(session, batches))
            try:
                yield batches
            except BaseException as error:
                cause = error.public if isinstance(error, PivotError) else "it was stopped"
                self._audit_counts("serving_stopped", session, batches, cause=cause)
                raise
            finally:
                recorder.cancel()

    async def _record_progress(self, session: Session, batches: Batches) -> None:
        recorded = 0
        while True:
            await asyncio.sleep(_AUDIT_SECONDS)
            if batches.asked != recorded:
                recorded = batches.asked
                self._audit_counts("serving_progress", session, batches)

    def _audit_counts(self, event: str, session: Session, batches: Batches, **fields: str) -> None:
        disclosed = _ledger_of(session)
        with suppress(StorageError):  # The next charge reports a disk that takes no writes.
            self._audit(
                event, session, rows=batches.charged, disclosed=disclosed, padded=session.ledger.padded, **fields
            )

    def _audit(self, event: str, session: Session, **fields: object) -> None:
        self._state.append_audit(
            event, serving=self._invitation.id, session=session.attempt.hex(), asker=self._asker, **fields
        )


def _ledger_of(session: Session) -> list[dict[str, object]]:
    return [entry.model_dump(mode="json") for entry in session.ledger.entries()]
