"""Records all that each party is shown in the clear, so that a simulator can be asked for the same."""

from collections import Counter, defaultdict

import msgpack
import numpy as np

from pivot_actors.learners import answers
from pivot_actors.learners.checkpoints import stored_steps
from pivot_actors.learners.stored import seal
from pivot_actors.mpc import Engine
from pivot_actors.phases.compare import announce
from pivot_actors.runtime import Session

# Messages whose payload is a ciphertext or under a one-time pad. The wiretap tests look inside those.
HIDING_MODULES = ("pivot_actors.mpc.", "pivot_actors.phases.conversion")
HIDING_TYPES = {"CandidateDigests", "CiphertextRun", "EncryptedShares", "LeafVector"}
OPENINGS = [(Engine, "open_to"), (Engine, "open_bits"), (announce, "open_to_each"), (answers, "open_to_each")]


class Journal:
    state = None

    def load(self):
        return self.state

    def save(self, state):
        self.state = state

    def append(self, more):
        self.save(seal(msgpack.unpackb(more)[0], stored_steps(self.state + more)))


class Views:
    """Pass it as the tap. `opened[party][purpose]` lists opened numbers; `told[party]` lists other plain messages."""

    def __init__(self, monkeypatch):
        self.opened = defaultdict(lambda: defaultdict(list))
        self.told = defaultdict(list)
        self._share_messages, self._gated, self._openings = Counter(), Counter(), Counter()
        for place, name in OPENINGS:
            monkeypatch.setattr(place, name, self._recording(getattr(place, name)))
        reveal = Session.reveal

        async def counting(session, purpose, contribution, *rest, **named):
            shown = await reveal(session, purpose, contribution, *rest, **named)
            self._gated[session.me] += shown is not None and type(contribution).__name__ == "OpenedShare"
            return shown

        monkeypatch.setattr(Session, "reveal", counting)

    def _recording(self, opening):
        async def recorded(engine, values, purpose, *rest, **named):
            opened = await opening(engine, values, purpose, *rest, **named)
            if opened is not None:
                self._openings[engine.me] += 1
                self.opened[engine.me][purpose.key] += np.asarray(opened).reshape(-1).tolist()
            return opened

        return recorded

    def __call__(self, receiver, sender, scope, message, size):
        kind = type(message)
        if kind.__name__ == "OpenedShare":
            self._share_messages[receiver] += 1
        elif not kind.__module__.startswith(HIDING_MODULES) and kind.__name__ not in HIDING_TYPES:
            self.told[receiver].append((sender, kind.__name__, message.model_dump()))

    def assert_complete(self, parties):
        """No share reached anyone but through an opening that was recorded."""
        for party in range(parties):
            assert self._gated[party] == self._openings[party], "an opening went round the engine"
            assert self._share_messages[party] == self._openings[party] * (parties - 1), "a share went round the gate"
