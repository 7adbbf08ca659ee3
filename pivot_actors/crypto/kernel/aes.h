/* AES-128 on the CPU's own instructions: AES-NI or VAES on x86-64, the cryptography extension on ARM.
 *
 * This is the only code that depends on the CPU. `aes_encrypt` takes a few hundred blocks at a time, in the first
 * cache. `aes_blocks` and `aes_pairs` work on registers, for loops that do more with them. */
#ifndef PIVOT_AES_H
#define PIVOT_AES_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the kernel needs a little-endian CPU"
#endif

/* Sixteen bytes at any address, as two words that take C's operators. */
typedef uint64_t block __attribute__((vector_size(16), aligned(1), may_alias));

enum { AES_ROUNDS = 10, AES_ABREAST = 8 };
typedef struct {
    block round[AES_ROUNDS + 1];
} aes_key;

#define AES_EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0, i##_end = (count); i < i##_end; i++)

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>
#define AES_CODE __attribute__((target("aes")))

static inline int aes_is_supported(void) { return __builtin_cpu_supports("aes"); }

static inline int aes_has_pairs(void) {
    static _Atomic int known; /* 1 for no, 2 for yes: asking the CPU is slow in a virtual machine */
    if (!known) {
        unsigned a, b, c, d;
        known = 1 + (__builtin_cpu_supports("avx2") && __get_cpuid_count(7, 0, &a, &b, &c, &d) && c >> 9 & 1);
    }
    return known == 2;
}

AES_CODE static inline uint32_t aes_substitute(uint32_t word) {
    return (uint32_t)_mm_cvtsi128_si32(_mm_aesenclast_si128(_mm_set1_epi32((int)word), _mm_setzero_si128()));
}

AES_CODE __attribute__((always_inline)) static inline void aes_blocks(const aes_key *key, block *state,
                                                                      const int count) {
    AES_EACH(i, count) state[i] ^= key->round[0];
    AES_EACH(r, AES_ROUNDS - 1)
    AES_EACH(i, count) state[i] = (block)_mm_aesenc_si128((__m128i)state[i], (__m128i)key->round[r + 1]);
    AES_EACH(i, count) state[i] = (block)_mm_aesenclast_si128((__m128i)state[i], (__m128i)key->round[AES_ROUNDS]);
}

/* Two blocks, which VAES takes in one instruction on the registers of AVX2. */
typedef uint64_t pair __attribute__((vector_size(32), aligned(1), may_alias));
#define PAIR_CODE __attribute__((target("avx2,aes,vaes")))

PAIR_CODE __attribute__((always_inline)) static inline void aes_pairs(const aes_key *key, pair *state,
                                                                      const int count) {
    __m256i round = _mm256_broadcastsi128_si256((__m128i)key->round[0]);
    AES_EACH(i, count) state[i] ^= (pair)round;
    AES_EACH(r, AES_ROUNDS) {
        round = _mm256_broadcastsi128_si256((__m128i)key->round[r + 1]);
        AES_EACH(i, count)
        state[i] = (pair)(r + 1 < AES_ROUNDS ? _mm256_aesenc_epi128((__m256i)state[i], round)
                                             : _mm256_aesenclast_epi128((__m256i)state[i], round));
    }
}

/* Returns how many blocks it did. */
PAIR_CODE static inline size_t aes_encrypt_pairs(const aes_key *key, block *out, const block *in, size_t count) {
    size_t done = 0;
    for (; done + 2 * AES_ABREAST <= count; done += 2 * AES_ABREAST) {
        pair state[AES_ABREAST];
        AES_EACH(i, AES_ABREAST) state[i] = ((const pair *)(in + done))[i];
        aes_pairs(key, state, AES_ABREAST);
        AES_EACH(i, AES_ABREAST)((pair *)(out + done))[i] = state[i];
    }
    return done;
}

#elif defined(__aarch64__)
#include <arm_neon.h>
#ifdef __clang__
#define AES_CODE __attribute__((target("aes")))
#else
#define AES_CODE __attribute__((target("+crypto")))
#endif

#ifdef __linux__
#include <sys/auxv.h>
static inline int aes_is_supported(void) { return getauxval(AT_HWCAP) >> 3 & 1; }
#elif defined(__ARM_FEATURE_AES) || defined(__APPLE__)
static inline int aes_is_supported(void) { return 1; }
#else
static inline int aes_is_supported(void) { return 0; }
#endif

AES_CODE static inline uint32_t aes_substitute(uint32_t word) {
    return vgetq_lane_u32((uint32x4_t)vaeseq_u8((uint8x16_t)vdupq_n_u32(word), vdupq_n_u8(0)), 0);
}

AES_CODE __attribute__((always_inline)) static inline void aes_blocks(const aes_key *key, block *state,
                                                                      const int count) {
    const block *round = key->round;
    AES_EACH(r, AES_ROUNDS - 1)
    AES_EACH(i, count) state[i] = (block)vaesmcq_u8(vaeseq_u8((uint8x16_t)state[i], (uint8x16_t)round[r]));
    AES_EACH(i, count)
    state[i] = (block)vaeseq_u8((uint8x16_t)state[i], (uint8x16_t)round[AES_ROUNDS - 1]) ^ round[AES_ROUNDS];
}

#else
#error "the kernel knows the AES instructions of x86-64 and 64-bit ARM only"
#endif

/* The round keys of a 16-byte key. */
AES_CODE static inline void aes_expand(aes_key *key, const void *bytes) {
    uint32_t words[4 * (AES_ROUNDS + 1)], constant = 1;
    memcpy(words, bytes, 16);
    for (int i = 4; i < 4 * (AES_ROUNDS + 1); i++) {
        uint32_t last = words[i - 1];
        if (i % 4 == 0) {
            last = aes_substitute(last >> 8 | last << 24) ^ constant;
            constant = constant << 1 ^ (constant >> 7) * 0x11b;
        }
        words[i] = words[i - 4] ^ last;
    }
    memcpy(key, words, sizeof words);
}

AES_CODE __attribute__((always_inline)) static inline void aes_abreast(const aes_key *key, block *out, const block *in,
                                                                       const int count) {
    block state[AES_ABREAST];
    AES_EACH(i, count) state[i] = in[i];
    aes_blocks(key, state, count);
    AES_EACH(i, count) out[i] = state[i];
}

/* Each block on its own. `out` may be `in`. */
AES_CODE static inline void aes_encrypt(const aes_key *key, block *out, const block *in, size_t count) {
    size_t done = 0;
#ifdef __x86_64__
    if (aes_has_pairs()) done = aes_encrypt_pairs(key, out, in, count);
#endif
    for (; done + AES_ABREAST <= count; done += AES_ABREAST) aes_abreast(key, out + done, in + done, AES_ABREAST);
    for (; done < count; done++) aes_abreast(key, out + done, in + done, 1);
}

#endif
