/* The passes of pass_loops.h, compiled for each width of register. PASS runs the widest for as far as it gets. */
#ifndef PIVOT_PASSES_H
#define PIVOT_PASSES_H

#include "ot.h"

#define CODE AES_CODE
#define VECTOR block
#define ENCRYPT aes_blocks
#define IN_EACH_BLOCK(low, high) ((block){low, high})
#define BLOCK_NUMBERS ((block){0, 0})
#define HALVES_SWAPPED(x) ((block){x[1], x[0]})

#define ABREAST 1
#define NAMED(pass) pass##_singly
#include "pass_loops.h"
#undef ABREAST
#undef NAMED

#define ABREAST AES_ABREAST
#define NAMED(pass) pass##_blocks
#include "pass_loops.h"
#undef NAMED

#ifdef __x86_64__
#undef CODE
#undef VECTOR
#undef ENCRYPT
#undef IN_EACH_BLOCK
#undef BLOCK_NUMBERS
#undef HALVES_SWAPPED
#define CODE PAIR_CODE
#define VECTOR pair
#define ENCRYPT aes_pairs
#define IN_EACH_BLOCK(low, high) ((pair){low, high, low, high})
#define BLOCK_NUMBERS ((pair){0, 0, 1, 0})
#define HALVES_SWAPPED(x) ((pair)_mm256_shuffle_epi32((__m256i)x, 0x4e))
#define NAMED(pass) pass##_pairs
#include "pass_loops.h"
#define IN_PAIRS(pass, count, ...) \
    (count >= 2 * AES_ABREAST && aes_has_pairs() ? pass##_pairs(0, count, __VA_ARGS__) : 0)
#else
#define IN_PAIRS(pass, count, ...) 0
#endif

#define PASS(pass, count, ...) \
    pass##_singly(pass##_blocks(IN_PAIRS(pass, count, __VA_ARGS__), count, __VA_ARGS__), count, __VA_ARGS__)

#endif
