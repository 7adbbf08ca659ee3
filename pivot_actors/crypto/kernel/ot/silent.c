/* Ferret's outputs, a tree at a time: the leaves of a half-tree, plus ten taps into the secret for each. */
#include "passes.h"

/* Taps are drawn for this many rows at once. Four rows take five blocks. */
enum { RUN = 128, GROUP = 4, GROUP_BLOCKS = GROUP * TAPS * 2 / sizeof(block) };

/* A run of this many rows reads most of the secret, which comes into the cache faster in order than at random. */
enum { WORTH_FETCHING = 4096, CACHE_LINE = 64 };

/* Node j of `count` gets the children j and count + j. Returns the XOR of the first children. */
AES_CODE static block grow_level(const aes_key *key, block *nodes, size_t count) {
    block sum = {0, 0};
    PASS(grow, count, key, nodes, &sum);
    return sum;
}

AES_CODE void level_sums(const aes_key *key, block *out, const block *trees) {
    _Alignas(64) block nodes[LEAVES];
    for (size_t tree = 0; tree < TREES; tree++) {
        *out++ = nodes[0] = trees[2 * tree];
        nodes[1] = trees[2 * tree + 1];
        for (int level = 1; level < DEPTH; level++) *out++ = grow_level(key, nodes, (size_t)1 << level);
    }
}

/* The receiver's node on the way to its hole is the sender's XOR delta. A level's sum repairs its children. */
AES_CODE static void grow_tree(const batch *b, size_t tree, block *nodes) {
    const block *given = b->trees + tree * (b->holes ? DEPTH : 2);
    nodes[0] = given[0];
    nodes[1] = given[b->holes ? 0 : 1];
    for (int level = 1; level < DEPTH; level++) {
        const size_t count = (size_t)1 << level;
        const block sum = grow_level(&b->tree_key, nodes, count);
        if (b->holes) {
            const size_t wrong = b->holes[tree] % count;
            nodes[wrong] ^= sum ^ given[level];
            nodes[count + wrong] ^= sum ^ given[level];
        }
    }
}

/* Leaves `first` to `last` of a tree become rows. A row's lowest bit is its choice: 0 at the sender. */
AES_CODE static void add_taps(const batch *b, size_t tree, block *nodes, size_t first, size_t last) {
    _Alignas(64) union {
        block blocks[RUN / GROUP * GROUP_BLOCKS];
        uint16_t rows[RUN][TAPS];
    } taps;
    const block *secret = b->secret;
    for (size_t start = first - first % GROUP; start < last; start += RUN) {
        const size_t count = smaller(RUN, last - start), blocks = (count + GROUP - 1) / GROUP * GROUP_BLOCKS;
        PASS(count_up, blocks, &b->tap_key, taps.blocks, (tree * LEAVES + start) / GROUP * GROUP_BLOCKS);
        for (size_t i = 0; i < count; i++) {
            block row = nodes[start + i] & (block){~(uint64_t)1, UINT64_MAX};
            AES_EACH(tap, TAPS) row ^= secret[taps.rows[i][tap]];
            nodes[start + i] = row;
        }
    }
    if (b->holes) nodes[b->holes[tree] % LEAVES] ^= (block){1, 0};
}

static void fetch(const block *secret) {
    for (size_t i = 0; i < SECRET; i += CACHE_LINE / sizeof(block)) (void)*(const volatile uint8_t *)(secret + i);
}

AES_CODE static void expand(const batch *b, size_t start, size_t count, block *out, pad_sink *sink) {
    _Alignas(64) block nodes[LEAVES];
    if (count >= WORTH_FETCHING) fetch(b->secret);
    while (count) {
        const size_t tree = start / LEAVES, first = start % LEAVES, rows = smaller(count, LEAVES - first);
        grow_tree(b, tree, nodes);
        add_taps(b, tree, nodes, first, first + rows);
        if (sink) {
            hash_rows(nodes + first, rows, sink);
        } else {
            memcpy(out, nodes + first, rows * sizeof(block));
            out += rows;
        }
        start += rows;
        count -= rows;
    }
}

void silent_rows(const batch *b, size_t start, size_t count, block *out) { expand(b, start, count, out, NULL); }

void silent_pads(const batch *b, size_t start, size_t count, pad_sink *sink) { expand(b, start, count, NULL, sink); }
