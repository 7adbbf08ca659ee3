"""Each end's arithmetic in Gilboa's product (CRYPTO 1999) modulo 2**bits, with one random OT for each bit of a factor.

The sender's correction, zero - one + operand, turns an OT with the choice c into shares of c * operand. The chooser's
flip, c XOR its factor's bit, turns those into shares of flip * operand + (1 - 2 * flip) * c * operand, which is the bit
times the operand. Bit i is worth 2**i, so its correction needs only bits - i bits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pivot_actors.crypto import bitstream
from pivot_actors.crypto.backend import compiled
from pivot_actors.crypto.bitstream import Bytes, cut
from pivot_actors.crypto.rows import on_every_core

# (factors, length, limbs), the lowest limb first. Bits above the ring are junk.
Limbs = NDArray[np.uint64]

_KERNEL_BITS = 4096
_THREAD_BITS = 1 << 24  # bits of pad that repay starting a thread
_PORTABLE_BITS = 1 << 22  # bits of pad that numpy holds at once, a byte each


class OtProducts(NamedTuple):
    """`factors` numbers of `planes` bits, each times its own `length` operands in a ring of `bits`.

    A factor's OTs lie together, its lowest bit first. Each has `stride` bits of pad, of which these products use
    length * bits from `offset` on. Corrections go by factor, then by operand, then from the highest plane down.
    """

    factors: int
    planes: int
    length: int
    bits: int
    stride: int
    offset: int = 0

    @property
    def correction_bits(self) -> int:
        """For each factor."""
        return self.length * (self.planes * self.bits - self.planes * (self.planes - 1) // 2)

    def corrections(self, zero: Bytes, one: Bytes, operands: Limbs) -> bytes:
        wire = bitstream.empty(self.factors * self.correction_bits)
        self._run("correct", _correct, lambda p: (self._wire(wire, p), *self._pads(p, zero, one), operands[p]))
        return wire.tobytes()

    def add_as_sender(self, total: Limbs, zero: Bytes, operands: Limbs, flips: Bytes) -> None:
        self._run(
            "add_as_sender",
            _add_as_sender,
            lambda p: (total[p], *self._pads(p, zero), operands[p], cut(flips, p, self.planes)),
        )

    def add_as_chooser(self, total: Limbs, pads: Bytes, corrections: bytes, choices: Bytes, flips: Bytes) -> None:
        wire, planes = bitstream.read(corrections, self.factors * self.correction_bits), self.planes
        self._run(
            "add_as_chooser",
            _add_as_chooser,
            lambda p: (
                total[p],
                *self._pads(p, pads),
                self._wire(wire, p),
                cut(choices, p, planes),
                cut(flips, p, planes),
            ),
        )

    def _wire(self, wire: Bytes, part: slice) -> Bytes:
        return cut(wire, part, self.correction_bits)

    def _pads(self, part: slice, *streams: Bytes) -> list[Bytes]:
        return [cut(stream, part, self.planes * self.stride) for stream in streams]

    def _run(self, name: str, twin: Callable[..., None], buffers: Callable[[slice], tuple[Any, ...]]) -> None:
        """Call the kernel's function of that name, or its twin, on the buffers of each part of the factors."""

        def on(function: Callable[..., None], part: slice) -> None:
            function(OtProducts(part.stop - part.start, *self[1:]), *buffers(part))

        pad_bits = self.planes * self.stride
        if self.bits <= _KERNEL_BITS and (kernel := compiled("ot")):
            function = getattr(kernel, name)
            on_every_core(lambda part: on(function, part), self.factors, max(_THREAD_BITS // pad_bits, 8))
            return
        step = max(_PORTABLE_BITS // pad_bits // 8, 1) * 8
        for start in range(0, self.factors, step):
            on(twin, slice(start, min(start + step, self.factors)))


def _correct(sizes: OtProducts, wire: Bytes, zero: Bytes, one: Bytes, operands: Limbs) -> None:
    corrections = _read_pads(sizes, zero) - _read_pads(sizes, one) + _numbers(operands)[:, :, None]
    flags = np.unpackbits(_limbs(corrections, sizes.bits).view(np.uint8), axis=-1, bitorder="little")
    planes = [flags[:, :, plane, : sizes.bits - plane] for plane in reversed(range(sizes.planes))]
    wire[:] = bitstream.from_flags(np.concatenate(planes, axis=-1))


def _add_as_sender(sizes: OtProducts, total: Limbs, zero: Bytes, operands: Limbs, flips: Bytes) -> None:
    pads = _read_pads(sizes, zero)
    _add_planes(sizes, total, (_numbers(operands)[:, :, None] + 2 * pads) * _read_flags(sizes, flips) - pads)


def _add_as_chooser(sizes: OtProducts, total: Limbs, pads: Bytes, wire: Bytes, choices: Bytes, flips: Bytes) -> None:
    flags = bitstream.to_flags(wire, sizes.factors * sizes.correction_bits).reshape(sizes.factors, sizes.length, -1)
    ends = np.cumsum([sizes.bits - plane for plane in reversed(range(1, sizes.planes))], dtype=int)
    corrections = np.stack([_spell(part, sizes.bits) for part in np.split(flags, ends, axis=-1)[::-1]], axis=-1)
    chosen = _read_pads(sizes, pads) + corrections * _read_flags(sizes, choices)
    _add_planes(sizes, total, chosen - 2 * chosen * _read_flags(sizes, flips))


def _add_planes(sizes: OtProducts, total: Limbs, terms: NDArray[Any]) -> None:
    weighted = (terms << np.arange(sizes.planes).astype(terms.dtype)).sum(axis=-1)
    total[:] = _limbs(_numbers(total) + weighted, sizes.bits)


def _read_pads(sizes: OtProducts, stream: Bytes) -> NDArray[Any]:
    """Shaped (factors, length, planes)."""
    factors, planes, length, bits, stride, offset = sizes
    flags = bitstream.to_flags(stream, factors * planes * stride).reshape(factors, planes, stride)
    return _spell(flags[:, :, offset:][:, :, : length * bits].reshape(factors, planes, length, bits), bits).swapaxes(
        1, 2
    )


def _read_flags(sizes: OtProducts, stream: Bytes) -> Bytes:
    return bitstream.to_flags(stream, sizes.factors * sizes.planes).reshape(sizes.factors, 1, sizes.planes)


def _spell(flags: Bytes, bits: int) -> NDArray[Any]:
    """The numbers whose bits lie along the last axis."""
    packed = np.packbits(flags, axis=-1, bitorder="little")
    raw = np.zeros((*packed.shape[:-1], -(-bits // 64) * 8), np.uint8)
    raw[..., : packed.shape[-1]] = packed
    return _numbers(raw.view(np.uint64))


def _numbers(limbs: Limbs) -> NDArray[Any]:
    """Machine words if there is one limb, else Python integers."""
    if limbs.shape[-1] == 1:
        return limbs[..., 0]
    return np.asarray(sum(limbs[..., limb].astype(object) << 64 * limb for limb in range(limbs.shape[-1])))


def _limbs(numbers: NDArray[Any], bits: int) -> Limbs:
    limbs = [(numbers >> shift & (1 << 64) - 1).astype(np.uint64) for shift in range(0, bits, 64)]
    return np.ascontiguousarray(np.stack(limbs, axis=-1))
