/* The hot loops of authenticated bits. crypto/ot/blocks.py says what each computes, and holds its portable twin. */
#include "../binding.h"

#include "../aes.h"

/* The carry-less product of one half of `a` and one half of `b`. */
#ifdef __x86_64__
#define CLMUL_CODE __attribute__((target("pclmul")))
#define CLMUL(a, i, b, j) ((block)_mm_clmulepi64_si128((__m128i)(a), (__m128i)(b), (j) << 4 | (i)))
static inline int clmul_is_supported(void) { return __builtin_cpu_supports("pclmul"); }
#else
#define CLMUL_CODE AES_CODE
#define CLMUL(a, i, b, j) ((block)vreinterpretq_u64_p128(vmull_p64((poly64_t)(a)[i], (poly64_t)(b)[j])))
#ifdef __linux__
static inline int clmul_is_supported(void) { return getauxval(AT_HWCAP) >> 4 & 1; }
#else
static inline int clmul_is_supported(void) { return aes_is_supported(); }
#endif
#endif

enum { BITS = 128, GROUP_BITS = 4, GROUPS = BITS / GROUP_BITS, SEEDS = 1 << GROUP_BITS, RUN = 32, HASH_RUN = 256 };
enum { TILE_BYTES = BITS * sizeof(block) };

static inline int cpu_fits(void) { return aes_is_supported() && clmul_is_supported(); }
static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }
static inline block spread(uint64_t bit) { return (block){-bit, -bit}; }

static void expand(size_t count, block *tiles, block *sums, const aes_key *keys, const uint8_t *delta, uint64_t first) {
    block counters[RUN], streams[SEEDS][RUN];
    for (size_t start = 0; start < count; start += RUN) {
        const size_t run = smaller(RUN, count - start);
        for (size_t i = 0; i < run; i++) counters[i] = (block){first + start + i, 0};
        for (int group = 0; group < GROUPS; group++) {
            const unsigned chosen = delta[group / 2] >> group % 2 * GROUP_BITS;
            for (int x = 0; x < SEEDS; x++) {
                /* The writes below hop from tile to tile, which the CPU does not foresee. */
                const size_t ahead = (start + RUN + group) * BITS + x * (BITS / SEEDS);
                for (int line = 0; line < 2 && ahead < count * BITS; line++) __builtin_prefetch(tiles + ahead + 4 * line, 1, 2);
                aes_encrypt(&keys[group * SEEDS + x], streams[x], counters, run);
            }
            for (size_t i = 0; i < run; i++) {
                block *sum = &sums[(start + i) * GROUPS + group], folded[SEEDS];
                AES_EACH(x, SEEDS) folded[x] = streams[x][i];
                AES_EACH(bit, GROUP_BITS) {
                    block column = *sum & spread(chosen >> bit & 1);
                    AES_EACH(x, SEEDS >> (bit + 1)) {
                        column ^= folded[2 * x + 1];
                        folded[x] = folded[2 * x] ^ folded[2 * x + 1];
                    }
                    tiles[(start + i) * BITS + group * GROUP_BITS + bit] = column;
                }
                *sum ^= folded[0];
            }
        }
    }
}

/* Each sum is left as three overlapping parts, 64 bits apart. */
CLMUL_CODE static void weigh(size_t count, size_t width, block *parts, const block *rows, const block *weights) {
    for (size_t row = 0; row < count; row++) {
        const block weight = weights[row];
        for (size_t i = 0; i < width; i++) {
            const block value = rows[row * width + i];
            parts[3 * i] ^= CLMUL(value, 0, weight, 0);
            parts[3 * i + 1] ^= CLMUL(value, 1, weight, 0) ^ CLMUL(value, 0, weight, 1);
            parts[3 * i + 2] ^= CLMUL(value, 1, weight, 1);
        }
    }
}

/* Three of the seven exchanges that transpose a tile, among eight rows that lie `gap` apart. */
__attribute__((always_inline)) static inline void exchange(block *rows, const int gap) {
    block v[8];
    AES_EACH(i, 8) v[i] = rows[i * gap];
    AES_EACH(step, 3) {
        const int distance = 1 << step, shift = distance * gap;
        const uint64_t stays = UINT64_MAX / ((1ULL << shift) + 1);
        AES_EACH(i, 8) {
            if (i & distance) continue;
            const block moved = (v[i] >> shift ^ v[i + distance]) & stays;
            v[i + distance] ^= moved;
            v[i] ^= moved << shift;
        }
    }
    AES_EACH(i, 8) rows[i * gap] = v[i];
}

static void transpose(size_t count, block *tile) {
    for (; count--; tile += BITS) {
        for (int i = 0; i < 64; i++) {
            if (count) __builtin_prefetch(tile + BITS + 2 * i, 1);
            const block upper = tile[i], lower = tile[i + 64];
            tile[i] = (block){upper[0], lower[0]};
            tile[i + 64] = (block){upper[1], lower[1]};
        }
        for (int i = 0; i < 16; i++) exchange(tile + 8 * i, 1);
        for (int i = 0; i < 16; i++) exchange(tile + i / 8 * 64 + i % 8, 8);
    }
}

static void hash(size_t count, block *out, const block *in, const void *key_bytes, block offset, uint64_t first) {
    block once[HASH_RUN], twice[HASH_RUN];
    aes_key key;
    aes_expand(&key, key_bytes);
    for (size_t start = 0; start < count; start += HASH_RUN) {
        const size_t run = smaller(HASH_RUN, count - start);
        for (size_t i = 0; i < run; i++) once[i] = in[start + i] ^ offset;
        aes_encrypt(&key, once, once, run);
        for (size_t i = 0; i < run; i++) twice[i] = once[i] ^ (block){first + start + i, 0};
        aes_encrypt(&key, twice, twice, run);
        for (size_t i = 0; i < run; i++) out[start + i] ^= once[i] ^ twice[i];
    }
}

static void add_where(size_t count, block *target, const block *terms, size_t step, const uint8_t *bits) {
    for (size_t i = 0; i < count; i++) target[i] ^= terms[i * step] & spread(bits[i] & 1);
}

static outcome py_expand(PyObject *args, Py_buffer *b) {
    unsigned long long first;
    if (!PyArg_ParseTuple(args, "w*w*y*y*K", &b[0], &b[1], &b[2], &b[3], &first)) return UNPARSED;
    const size_t count = count_rows(&b[0], TILE_BYTES);
    if (!has_rows(&b[0], count, TILE_BYTES) || !has_rows(&b[1], count, GROUPS * sizeof(block)) ||
        !has_rows(&b[2], GROUPS * SEEDS, sizeof(block)) || !has_rows(&b[3], 1, sizeof(block)))
        return MISFIT;
    aes_key *keys = malloc(GROUPS * SEEDS * sizeof(aes_key));
    if (!keys) return NO_MEMORY;
    for (int i = 0; i < GROUPS * SEEDS; i++) aes_expand(&keys[i], (const block *)b[2].buf + i);
    WITHOUT_GIL(expand(count, b[0].buf, b[1].buf, keys, b[3].buf, first));
    free(keys);
    return DONE;
}

static outcome py_weigh(PyObject *args, Py_buffer *b) {
    if (!PyArg_ParseTuple(args, "w*y*y*", &b[0], &b[1], &b[2])) return UNPARSED;
    const size_t width = count_rows(&b[0], 3 * sizeof(block)), count = count_rows(&b[2], sizeof(block));
    if (!width || !has_rows(&b[0], width, 3 * sizeof(block)) || !has_rows(&b[1], count, width * sizeof(block)) ||
        !has_rows(&b[2], count, sizeof(block)))
        return MISFIT;
    WITHOUT_GIL(weigh(count, width, b[0].buf, b[1].buf, b[2].buf));
    return DONE;
}

static outcome py_transpose(PyObject *args, Py_buffer *b) {
    if (!PyArg_ParseTuple(args, "w*", &b[0])) return UNPARSED;
    const size_t count = count_rows(&b[0], TILE_BYTES);
    if (!has_rows(&b[0], count, TILE_BYTES)) return MISFIT;
    WITHOUT_GIL(transpose(count, b[0].buf));
    return DONE;
}

static outcome py_hash(PyObject *args, Py_buffer *b) {
    unsigned long long first;
    if (!PyArg_ParseTuple(args, "w*y*y*y*K", &b[0], &b[1], &b[2], &b[3], &first)) return UNPARSED;
    const size_t count = count_rows(&b[0], sizeof(block));
    if (!has_rows(&b[0], count, sizeof(block)) || !has_rows(&b[1], count, sizeof(block)) ||
        !has_rows(&b[2], 1, sizeof(block)) || !has_rows(&b[3], 1, sizeof(block)))
        return MISFIT;
    WITHOUT_GIL(hash(count, b[0].buf, b[1].buf, b[2].buf, *(const block *)b[3].buf, first));
    return DONE;
}

static outcome py_add_where(PyObject *args, Py_buffer *b) {
    if (!PyArg_ParseTuple(args, "w*y*y*", &b[0], &b[1], &b[2])) return UNPARSED;
    const size_t count = (size_t)b[2].len, step = has_rows(&b[1], count, sizeof(block));
    if (!has_rows(&b[0], count, sizeof(block)) || !(step || has_rows(&b[1], 1, sizeof(block)))) return MISFIT;
    WITHOUT_GIL(add_where(count, b[0].buf, b[1].buf, step, b[2].buf));
    return DONE;
}

#define FUNCTIONS(X) X(expand) X(weigh) X(transpose) X(hash) X(add_where)
MODULE(_macs, cpu_fits)
