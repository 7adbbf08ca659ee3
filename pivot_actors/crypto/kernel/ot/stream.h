/* Streams of bits, the lowest bit of each byte first. Neither end touches a byte beyond the stream. */
#ifndef PIVOT_STREAM_H
#define PIVOT_STREAM_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define INLINE __attribute__((always_inline)) static inline

typedef struct {
    const uint8_t *bytes;
    size_t size;
} stream;

typedef struct {
    uint8_t *next;
    uint64_t word;
    unsigned filled;
} writer;

INLINE size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

/* `bits` is 1 to 64. */
INLINE uint64_t low_bits(uint64_t word, unsigned bits) { return word & UINT64_MAX >> (64 - bits); }

__attribute__((cold, noinline, unused)) static uint64_t word_near_end(stream s, size_t position) {
    uint64_t word = 0;
    for (size_t byte = s.size; byte > position / 8; byte--) word = word << 8 | s.bytes[byte - 1];
    return word >> position % 8;
}

/* The 64 bits from `position` on, with zeros beyond the end. */
INLINE uint64_t word_at(stream s, size_t position) {
    if (position / 8 + 9 > s.size) return word_near_end(s, position);
    uint64_t low, high;
    memcpy(&low, s.bytes + position / 8, 8);
    memcpy(&high, s.bytes + position / 8 + 1, 8);
    return low >> position % 8 | high << (8 - position % 8);
}

/* At least SHORT_BITS bits from `position` on, in one load. */
enum { SHORT_BITS = 57 };
INLINE uint64_t short_at(stream s, size_t position) {
    if (position / 8 + 8 > s.size) return word_near_end(s, position);
    uint64_t word;
    memcpy(&word, s.bytes + position / 8, 8);
    return word >> position % 8;
}

/* All ones if the bit is set. */
INLINE uint64_t mask_at(const uint8_t *bytes, size_t position) {
    return -(uint64_t)(bytes[position / 8] >> position % 8 & 1);
}

/* Keeps the bits before `position`. */
INLINE writer write_from(uint8_t *bytes, size_t position) {
    const unsigned kept = position % 8;
    return (writer){bytes + position / 8, kept ? low_bits(bytes[position / 8], kept) : 0, kept};
}

INLINE void put(writer *w, uint64_t word, unsigned bits) {
    word = low_bits(word, bits);
    w->word |= word << w->filled;
    if (w->filled + bits >= 64) {
        memcpy(w->next, &w->word, 8);
        w->next += 8;
        w->word = word >> 1 >> (63 - w->filled);
    }
    w->filled = (w->filled + bits) % 64;
}

INLINE void finish(writer w) {
    for (unsigned i = 0; 8 * i < w.filled; i++) w.next[i] = (uint8_t)(w.word >> 8 * i);
}

#endif
