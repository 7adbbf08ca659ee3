"""The engine for parties that may cheat: circuits on authenticated bits. See protocol_specs/authenticated_bits.md."""

from pivot_actors.mpc.authenticated.checked_channel import CheckedChannel, Safeguard
from pivot_actors.mpc.authenticated.engine import CheckedEngine
from pivot_actors.mpc.authenticated.wires import Wires

__all__ = ["CheckedChannel", "CheckedEngine", "Safeguard", "Wires"]
