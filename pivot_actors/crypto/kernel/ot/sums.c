/* Gilboa's products on 64-bit limbs, as ot_products.py describes them. No branch or address depends on a secret.
 *
 * Planes go from the highest down, so a sum is doubled where it would be shifted. Bits above the ring are junk. */
#include "ot.h"

#define EACH_LIMB _Pragma("GCC unroll 2") for (size_t k = 0; k < limbs; k++)
#define EACH_OPERAND \
    for (size_t e = 0, place = 0; e < p.count; e++) \
        for (size_t l = 0; l < p.length; l++, place += limbs)

/* One copy of a loop for rings of one limb, one for two, and one for all others. */
#define BY_LIMBS(loop, ...) \
    (p.bits <= 64 ? loop(1, __VA_ARGS__) : p.bits <= 128 ? loop(2, __VA_ARGS__) : loop((p.bits + 63) / 64, __VA_ARGS__))

INLINE void load(size_t limbs, uint64_t *x, stream s, size_t position) {
    EACH_LIMB x[k] = word_at(s, position + 64 * k);
}

/* x += y where `kept` is all ones, and x -= y where `negated` is too. */
INLINE void add(size_t limbs, uint64_t *x, const uint64_t *y, uint64_t kept, uint64_t negated) {
    uint64_t carry = negated & 1;
    EACH_LIMB {
        const uint64_t term = ((y[k] & kept) ^ negated) + carry;
        x[k] += term;
        carry = (uint64_t)(term < carry) | (x[k] < term);
    }
}

INLINE size_t pad_of(products p, size_t ot, size_t operand) { return ot * p.stride + p.offset + operand * p.bits; }

INLINE void correct(size_t limbs, products p, uint8_t *wire, stream zero, stream one, const uint64_t *operands) {
    uint64_t x[MOST_LIMBS], y[MOST_LIMBS];
    writer w = write_from(wire, 0);
    EACH_OPERAND for (size_t plane = p.planes; plane--;) {
        const size_t pad = pad_of(p, e * p.planes + plane, l), bits = p.bits - plane;
        load(limbs, x, zero, pad);
        load(limbs, y, one, pad);
        add(limbs, x, y, UINT64_MAX, UINT64_MAX);
        add(limbs, x, operands + place, UINT64_MAX, 0);
        EACH_LIMB if (64 * k < bits) put(&w, x[k], (unsigned)smaller(64, bits - 64 * k));
    }
    finish(w);
}

INLINE void as_sender(size_t limbs, products p, uint64_t *total, stream zero, const uint64_t *operands,
                      const uint8_t *flips) {
    uint64_t sum[MOST_LIMBS], pad[MOST_LIMBS];
    EACH_OPERAND {
        EACH_LIMB sum[k] = 0;
        for (size_t plane = p.planes; plane--;) {
            const size_t ot = e * p.planes + plane;
            const uint64_t flip = mask_at(flips, ot);
            load(limbs, pad, zero, pad_of(p, ot, l));
            add(limbs, sum, sum, UINT64_MAX, 0);
            add(limbs, sum, pad, UINT64_MAX, ~flip);
            add(limbs, sum, operands + place, flip, 0);
        }
        add(limbs, total + place, sum, UINT64_MAX, 0);
    }
}

INLINE void as_chooser(size_t limbs, products p, uint64_t *total, stream pads, stream wire, const uint8_t *choices,
                       const uint8_t *flips) {
    uint64_t sum[MOST_LIMBS], pad[MOST_LIMBS], correction[MOST_LIMBS];
    size_t position = 0;
    EACH_OPERAND {
        EACH_LIMB sum[k] = 0;
        for (size_t plane = p.planes; plane--; position += p.bits - plane) {
            const size_t ot = e * p.planes + plane;
            load(limbs, pad, pads, pad_of(p, ot, l));
            load(limbs, correction, wire, position);
            add(limbs, pad, correction, mask_at(choices, ot), 0);
            add(limbs, sum, sum, UINT64_MAX, 0);
            add(limbs, sum, pad, UINT64_MAX, mask_at(flips, ot));
        }
        add(limbs, total + place, sum, UINT64_MAX, 0);
    }
}

/* A single bit times short operands, which is most of what is multiplied: the same loops without carries. */
static int is_selection(products p) { return p.planes == 1 && p.bits <= SHORT_BITS; }

#define EACH_SELECTED(e) \
    for (size_t pad = pad_of(p, e, 0), end = pad + p.length * p.bits; pad < end; pad += p.bits)

void correct_products(products p, uint8_t *wire, stream zero, stream one, const uint64_t *operands) {
    if (!is_selection(p)) {
        BY_LIMBS(correct, p, wire, zero, one, operands);
        return;
    }
    writer w = write_from(wire, 0);
    for (size_t e = 0; e < p.count; e++)
        EACH_SELECTED(e) put(&w, short_at(zero, pad) - short_at(one, pad) + *operands++, (unsigned)p.bits);
    finish(w);
}

void add_as_sender(products p, uint64_t *total, stream zero, const uint64_t *operands, const uint8_t *flips) {
    if (!is_selection(p)) {
        BY_LIMBS(as_sender, p, total, zero, operands, flips);
        return;
    }
    for (size_t e = 0; e < p.count; e++) {
        const uint64_t flip = mask_at(flips, e);
        EACH_SELECTED(e) *total++ += (short_at(zero, pad) ^ ~flip) - ~flip + (*operands++ & flip);
    }
}

void add_as_chooser(products p, uint64_t *total, stream pads, stream wire, const uint8_t *choices,
                    const uint8_t *flips) {
    if (!is_selection(p)) {
        BY_LIMBS(as_chooser, p, total, pads, wire, choices, flips);
        return;
    }
    for (size_t e = 0, position = 0; e < p.count; e++) {
        const uint64_t choice = mask_at(choices, e), flip = mask_at(flips, e);
        EACH_SELECTED(e) {
            *total++ += ((short_at(pads, pad) + (short_at(wire, position) & choice)) ^ flip) - flip;
            position += p.bits;
        }
    }
}
