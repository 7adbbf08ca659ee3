/* Rows become pads: block j of OT number i is pi(pi(x) ^ (i, j)) ^ pi(x), and only the wanted bits are kept. */
#include "passes.h"

enum { RUN = 256, BLOCK_BITS = 128, VAST_BITS = 32 * BLOCK_BITS };

INLINE void put_block(writer *w, block value, size_t bits) {
    put(w, value[0], (unsigned)smaller(bits, 64));
    if (bits > 64) put(w, value[1], (unsigned)smaller(bits - 64, 64));
}

/* The low `bits` of each block, `together` of which fill at most a word. */
INLINE void put_short(writer *to, const block *blocks, size_t count, const unsigned bits, const int together) {
    const uint64_t mask = low_bits(UINT64_MAX, bits);
    writer w = *to;
    size_t i = 0;
    for (; i + together <= count; i += together) {
        uint64_t word = 0;
        AES_EACH(k, together) word = word << bits | (blocks[i + together - 1 - k][0] & mask);
        put(&w, word, together * bits);
    }
    for (; i < count; i++) put(&w, blocks[i][0], bits);
    *to = w;
}

static void put_blocks(writer *to, const block *blocks, size_t count, size_t bits) {
    if (bits == 1) {
        put_short(to, blocks, count, 1, 16);
    } else if (bits == 2) {
        put_short(to, blocks, count, 2, 16);
    } else if (bits <= 8) {
        put_short(to, blocks, count, (unsigned)bits, 8);
    } else if (bits <= 16) {
        put_short(to, blocks, count, (unsigned)bits, 4);
    } else if (bits <= 32) {
        put_short(to, blocks, count, (unsigned)bits, 2);
    } else {
        writer w = *to;
        for (size_t i = 0; i < count; i++) put_block(&w, blocks[i], bits);
        *to = w;
    }
}

AES_CODE static void short_pads(const pad_sink *sink, writer *to, const block *rows, size_t count, block offset) {
    _Alignas(64) block pads[RUN];
    PASS(hash, count, &sink->key, pads, rows, offset, sink->index);
    put_blocks(to, pads, count, sink->bits);
}

/* Whole bytes, and many blocks an OT: the AES writes straight into the stream. */
AES_CODE static void vast_pads(const pad_sink *sink, writer *to, const block *rows, size_t count, block offset) {
    const size_t bytes = sink->bits / 8, whole = bytes / sizeof(block);
    finish(*to);
    uint8_t *next = to->next + to->filled / 8;
    for (size_t i = 0; i < count; i++, next += bytes) {
        block once = rows[i] ^ offset, last;
        aes_encrypt(&sink->key, &once, &once, 1);
        PASS(stretch, whole, &sink->key, (block *)next, once, (block){sink->index + i, 0});
        stretch_singly(0, 1, &sink->key, &last, once, (block){sink->index + i, whole});
        memcpy(next + whole * sizeof(block), &last, bytes % sizeof(block));
    }
    *to = write_from(next, 0);
}

AES_CODE static void long_pads(const pad_sink *sink, writer *to, const block *rows, size_t count, block offset) {
    _Alignas(64) block once[RUN], twice[RUN];
    once[0] = rows[0] ^ offset;
    for (size_t i = 1; i < count; i++) once[i] = rows[i] ^ offset;
    aes_encrypt(&sink->key, once, once, count);
    const size_t blocks = (sink->bits + BLOCK_BITS - 1) / BLOCK_BITS;
    writer w = *to;
    for (size_t done = 0; done < count * blocks; done += RUN) {
        const size_t run = smaller(RUN, count * blocks - done);
        for (size_t k = 0, i = done / blocks, j = done % blocks; k < run; k++) {
            twice[k] = once[i] ^ (block){sink->index + i, j};
            if (++j == blocks) i++, j = 0;
        }
        aes_encrypt(&sink->key, twice, twice, run);
        for (size_t k = 0, i = done / blocks, j = done % blocks; k < run; k++) {
            put_block(&w, twice[k] ^ once[i], sink->bits - j * BLOCK_BITS);
            if (++j == blocks) i++, j = 0;
        }
    }
    *to = w;
}

AES_CODE void hash_rows(const block *rows, size_t count, pad_sink *sink) {
    void (*put_pads)(const pad_sink *, writer *, const block *, size_t, block) =
        sink->bits > BLOCK_BITS ? long_pads : short_pads;
    if (sink->bits % 8 == 0 && sink->bits >= VAST_BITS) put_pads = vast_pads;
    for (size_t start = 0; start < count; start += RUN) {
        const size_t run = smaller(RUN, count - start);
        put_pads(sink, &sink->first, rows + start, run, (block){0, 0});
        if (sink->delta) {
            put_pads(sink, &sink->second, rows + start, run, *sink->delta);
        } else {
            put_blocks(&sink->second, rows + start, run, 1);
        }
        sink->index += run;
    }
}
