"""Whether this party allows a serving session, for as long as it lasts."""

from collections.abc import Sequence

from pivot_actors.data.lookup import file_mark
from pivot_actors.errors import public_job_error
from pivot_actors.org.admission import Admission
from pivot_actors.org.answer_meter import AnswerMeter, Bill
from pivot_actors.org.jobs.kinds import admit
from pivot_actors.org.orders import Order
from pivot_actors.org.serving.invitation import ServingInvitation
from pivot_actors.org.storage.store import Store


class Permission:
    """Raises at once, or at a later `renew`, unless this party allows the session."""

    def __init__(
        self, store: Store, admission: Admission, invitation: ServingInvitation, asker: str, others: int
    ) -> None:
        self._order = Order(id=invitation.id, submitter=asker, job=invitation.job, parties=invitation.members)
        self._admission = admission
        self._model = invitation.model
        self._state = store.state
        self._meter = AnswerMeter(store)
        self._admit(others)
        self._record = store.state.model_folder(invitation.model) / "info.json"
        self._mark = file_mark(self._record)
        self.training = store.state.load_model_info(invitation.model).job

    def renew(self) -> None:
        """Cheap enough for every batch."""
        if (mark := file_mark(self._record)) != self._mark:
            if not self._record.exists() or self._state.load_model_info(self._model).job != self.training:
                raise public_job_error(f"the model {self._model!r} was deleted")
            self._mark = mark
        if self._admission.config is not self.case.config:
            self._admit(0)

    def bill(self, ids: Sequence[str]) -> Bill:
        """Every id counts, held or not, or a refusal would show who holds it. With none, there must be room for one."""
        return self._meter.bill(self.case, max(len(ids), 1), ids)

    def _admit(self, others: int) -> None:
        case = self._admission.case(self._order, served=True, open_jobs=others)
        admit(case)
        self.case = case
