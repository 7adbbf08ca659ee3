"""How the end of a job is worded, for this party and for its peers."""

from pivot_actors.errors import InputError, PivotError
from pivot_actors.org.jobs.letters import MAX_CAUSE_CHARACTERS, CheatNotice, JobStanding
from pivot_actors.org.policy.rule import Refusal
from pivot_actors.org.storage.records import Failure, State
from pivot_actors.runtime.errors import CheatCaught

Ending = tuple[State, Failure | None]


def from_error(party: str, error: BaseException, phase: str | None = None) -> Ending:
    """An error of this party's own, raised in `phase` or else before the job started."""
    if isinstance(error, Refusal):
        return public_ending("refused", party, f"{party} refused the job: {error.public}")
    if not isinstance(error, PivotError):
        cause = "it ran out of memory" if isinstance(error, MemoryError) else None
        error = PivotError(
            f"{party} hit an unexpected {type(error).__name__}; its client's log has the details", public=cause
        )
    lead = f"{party} failed in phase {phase}" if phase else f"{party} cannot run the job"
    return "failed", Failure(
        party=party,
        message=str(error),
        public=f"{lead}: {error.public}",
        exit_code=error.exit_code,
        # A fault in what everyone can see, such as the options, is bad input for everyone.
        public_exit_code=error.exit_code if error.public == str(error) else 1,
    )


def public_ending(state: State, party: str, text: str, exit_code: int = 1) -> Ending:
    return state, Failure(party=party, message=text, public=text, exit_code=exit_code, public_exit_code=exit_code)


def cancelled_by(party: str) -> Ending:
    return public_ending("cancelled", party, f"{party} cancelled the job")


def keeps_leaving(party: str, phase: str, times: int) -> Ending:
    text = (
        f"{party} went away {times} times with no progress in between, the last time in phase {phase}; its client "
        "was stopped or killed, perhaps for lack of memory, and its system's log says why"
    )
    return public_ending("failed", party, text)


def interrupted_too_often(times: int) -> Ending:
    """Whoever counts the attempts need not be at fault, so nobody is named."""
    return public_ending("failed", "", f"the job was interrupted {times} times; the parties' logs say why")


def cheat_caught(me: str, error: CheatCaught) -> Ending:
    text = f"{me} stopped the job, because a party did not follow the protocol: {error}"
    return "failed", Failure(party=error.culprit or "", message=text, public=text, cheat=True)


def from_standing(standing: JobStanding, sender: str, names: tuple[str, ...], *, distrusted: bool) -> Ending:
    if standing.state == "done":
        return "done", None
    cheat, exit_code = isinstance(standing, CheatNotice), InputError.exit_code if standing.bad_input else 1
    party = standing.culprit if standing.culprit in (*names, "") else sender
    text = printable(standing.cause) or f"{sender} ended the job"
    if cheat or (distrusted and standing.state == "failed"):
        # The sender may be the cheater, so the party that it accuses is not recorded as the culprit.
        party, text = sender if standing.culprit == sender else "", printable(f"as {sender} tells it: {text}")
    return standing.state, Failure(
        party=party, message=text, public=text, exit_code=exit_code, public_exit_code=exit_code, cheat=cheat
    )


def printable(text: str) -> str:
    """A peer's text reaches terminals, where control characters would act."""
    return "".join(character if character.isprintable() else " " for character in text[:MAX_CAUSE_CHARACTERS])
