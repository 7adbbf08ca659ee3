/* Passes that keep blocks in registers from before their AES until after it. passes.h includes this several times.
 *
 * Each takes blocks from `done` on, ABREAST vectors at a time while so many are left, and returns where it stops. */
#define LANES (sizeof(VECTOR) / sizeof(block))
#define EACH_STEP for (; done + ABREAST * LANES <= count; done += ABREAST * LANES)
#define SIGMA(x) (HALVES_SWAPPED(x) ^ (x & IN_EACH_BLOCK(UINT64_MAX, 0)))

/* Node j gets the children j and count + j, and the first is added to `sum`. */
CODE static inline size_t NAMED(grow)(size_t done, size_t count, const aes_key *key, block *nodes, block *sum) {
    VECTOR total = IN_EACH_BLOCK(0, 0);
    EACH_STEP {
        VECTOR state[ABREAST], *first = (VECTOR *)(nodes + done), *second = (VECTOR *)(nodes + count + done);
        AES_EACH(i, ABREAST) second[i] = state[i] = SIGMA(first[i]);
        ENCRYPT(key, state, ABREAST);
        AES_EACH(i, ABREAST) {
            state[i] ^= second[i];
            second[i] = first[i] ^ state[i];
            first[i] = state[i];
            total ^= state[i];
        }
    }
    AES_EACH(lane, LANES) *sum ^= (block){total[2 * lane], total[2 * lane + 1]};
    return done;
}

/* Block j becomes pi(first + j). */
CODE static inline size_t NAMED(count_up)(size_t done, size_t count, const aes_key *key, block *out, uint64_t first) {
    VECTOR number = IN_EACH_BLOCK(first + done, 0) + BLOCK_NUMBERS;
    EACH_STEP {
        VECTOR state[ABREAST];
        AES_EACH(i, ABREAST) state[i] = number, number += IN_EACH_BLOCK(LANES, 0);
        ENCRYPT(key, state, ABREAST);
        AES_EACH(i, ABREAST)((VECTOR *)(out + done))[i] = state[i];
    }
    return done;
}

/* Block j becomes pi(pi(x) ^ (first + j)) ^ pi(x), where x is row j XOR `offset`. */
CODE static inline size_t NAMED(hash)(size_t done, size_t count, const aes_key *key, block *out, const block *rows,
                                      block offset, uint64_t first) {
    VECTOR number = IN_EACH_BLOCK(first + done, 0) + BLOCK_NUMBERS;
    const VECTOR offsets = IN_EACH_BLOCK(offset[0], offset[1]);
    EACH_STEP {
        VECTOR state[ABREAST], *once = (VECTOR *)(out + done);
        AES_EACH(i, ABREAST) state[i] = ((const VECTOR *)(rows + done))[i] ^ offsets;
        ENCRYPT(key, state, ABREAST);
        AES_EACH(i, ABREAST) once[i] = state[i], state[i] ^= number, number += IN_EACH_BLOCK(LANES, 0);
        ENCRYPT(key, state, ABREAST);
        AES_EACH(i, ABREAST) once[i] ^= state[i];
    }
    return done;
}

/* Block j becomes pi(once ^ (first + (0, j))) ^ once. */
CODE static inline size_t NAMED(stretch)(size_t done, size_t count, const aes_key *key, block *out, block once,
                                         block first) {
    const VECTOR numbers = BLOCK_NUMBERS, each = IN_EACH_BLOCK(once[0], once[1]);
    VECTOR tweak = IN_EACH_BLOCK(first[0], first[1] + done) + HALVES_SWAPPED(numbers);
    EACH_STEP {
        VECTOR state[ABREAST];
        AES_EACH(i, ABREAST) state[i] = each ^ tweak, tweak += IN_EACH_BLOCK(0, LANES);
        ENCRYPT(key, state, ABREAST);
        AES_EACH(i, ABREAST)((VECTOR *)(out + done))[i] = state[i] ^ each;
    }
    return done;
}

#undef LANES
#undef EACH_STEP
#undef SIGMA
