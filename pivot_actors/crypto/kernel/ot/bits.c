/* Moves bits: rows to streams and back, and the transposition of a bit matrix. */
#include "ot.h"

/* One copy of a loop for each size of machine word, and one for longer rows. */
#define BY_SIZE(loop, ...) \
    (row_bytes == 1   ? loop(1, __VA_ARGS__) \
     : row_bytes == 2 ? loop(2, __VA_ARGS__) \
     : row_bytes == 4 ? loop(4, __VA_ARGS__) \
     : row_bytes == 8 ? loop(8, __VA_ARGS__) \
                      : loop(row_bytes, __VA_ARGS__))

INLINE void pack(size_t row_bytes, uint8_t *out, const uint8_t *rows, size_t count, size_t bits) {
    writer w = write_from(out, 0);
    for (size_t i = 0; i < count; i++, rows += row_bytes) {
        for (size_t byte = 0; byte < row_bytes && 8 * byte < bits; byte += 8) {
            uint64_t word = 0;
            memcpy(&word, rows + byte, smaller(row_bytes, 8));
            put(&w, word, (unsigned)smaller(64, bits - 8 * byte));
        }
    }
    finish(w);
}

INLINE void unpack(size_t row_bytes, uint8_t *rows, stream packed, size_t count, size_t bits) {
    for (size_t i = 0; i < count; i++, rows += row_bytes) {
        for (size_t byte = 0; byte < row_bytes; byte += 8) {
            uint64_t word = word_at(packed, i * bits + 8 * byte);
            word = 8 * byte < bits ? low_bits(word, (unsigned)smaller(64, bits - 8 * byte)) : 0;
            memcpy(rows + byte, &word, smaller(row_bytes, 8));
        }
    }
}

void pack_rows(uint8_t *out, const uint8_t *rows, size_t count, size_t row_bytes, size_t bits) {
    BY_SIZE(pack, out, rows, count, bits);
}

void unpack_rows(uint8_t *rows, stream packed, size_t count, size_t row_bytes, size_t bits) {
    BY_SIZE(unpack, rows, packed, count, bits);
}

void spread_bits(uint8_t *out, const uint8_t *bits, size_t count, size_t times) {
    if (times % 8 == 0 && times > 256) {
        for (size_t i = 0; i < count; i++) memset(out + i * (times / 8), (uint8_t)mask_at(bits, i), times / 8);
        return;
    }
    writer w = write_from(out, 0);
    size_t i = 0;
    if (times >= 1 && times <= 8) {
        /* Eight bits move apart in halves, then in pairs, then singly, and each fills the gap above it. */
        const uint64_t pairs = 3 | (uint64_t)3 << 4 * times, ones = (pairs / 3) * (1 | (uint64_t)1 << 2 * times);
        for (; i + 8 <= count; i += 8) {
            uint64_t x = bits[i / 8];
            x = (x & 15) | (x & 240) << (4 * times - 4);
            x = (x & pairs) | (x & pairs << 2) << (2 * times - 2);
            x = (x & ones) | (x & ones << 1) << (times - 1);
            put(&w, (x << times) - x, 8 * (unsigned)times);
        }
    }
    for (; i < count; i++)
        for (size_t done = 0; done < times; done += 64) put(&w, mask_at(bits, i), (unsigned)smaller(64, times - done));
    finish(w);
}

/* In tiles of 64 rows by 128 columns: two squares side by side, each turned by exchanging ever larger squares. */
void transpose_bits(size_t rows, size_t row_bytes, uint8_t *out, const uint8_t *matrix) {
    block tile[64];
    for (size_t start = 0; start < row_bytes; start += sizeof(block)) {
        const size_t bytes = smaller(sizeof(block), row_bytes - start);
        for (size_t row = 0; row < rows; row += 64) {
            for (size_t i = 0; i < 64; i++) {
                const uint8_t *from = matrix + (row + i) * row_bytes + start;
                if (bytes == sizeof(block)) {
                    tile[i] = *(const block *)from;
                } else {
                    tile[i] = (block){0, 0};
                    memcpy(&tile[i], from, bytes);
                }
            }
            AES_EACH(step, 6) {
                const int gap = 1 << step;
                const uint64_t stays = UINT64_MAX / (((uint64_t)1 << gap) + 1);
                for (int pair = 0; pair < 32; pair++) {
                    const int i = pair + (pair & -gap);
                    const block moved = (tile[i] >> gap ^ tile[i + gap]) & stays;
                    tile[i] ^= moved << gap;
                    tile[i + gap] ^= moved;
                }
            }
            uint8_t *to = out + start * rows + row / 8;
            for (size_t column = 0; column < 8 * bytes; column++, to += rows / 8)
                memcpy(to, (uint8_t *)&tile[column % 64] + column / 64 * 8, 8);
        }
    }
}
