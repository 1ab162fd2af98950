/* MD5 (RFC 1321) of MD5_LANES messages side by side. One message is a chain that no CPU can hurry, but a
 * vector holds a word of each. The including file defines TARGET. */

typedef uint32_t md5_words __attribute__((vector_size(4 * MD5_LANES)));
typedef uint32_t quad __attribute__((vector_size(16), may_alias));

#ifdef __clang__
#define PICK __builtin_shufflevector
#else
#define PICK(a, b, ...) __builtin_shuffle(a, b, (quad){__VA_ARGS__})
#endif

/* Blocks are laid out this many at a time, so that the narrow stores are done before the wide loads. */
#define MD5_AHEAD 8

TARGET INLINE quad load_quad(const uint8_t *bytes)
{
    quad x;
    memcpy(&x, bytes, sizeof x);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    for (int i = 0; i < 4; i++) x[i] = __builtin_bswap32(x[i]);
#endif
    return x;
}

/* Word i of every message goes to words[i], in squares of four by four. */
TARGET INLINE void transpose(md5_words *words, const uint8_t *const *messages, size_t at, size_t blocks)
{
    for (int lane = 0; lane < MD5_LANES; lane += 4) {
        const uint8_t *rows[4];
        for (int k = 0; k < 4; k++) rows[k] = messages[lane + k] + at;
        for (size_t i = 0; i < 16 * blocks; i += 4) {
            __builtin_prefetch((const void *)((uintptr_t)rows[i / 4 % 4] + i / 16 * 64 + 64 * MD5_AHEAD));
            quad a = load_quad(rows[0] + 4 * i), b = load_quad(rows[1] + 4 * i);
            quad c = load_quad(rows[2] + 4 * i), d = load_quad(rows[3] + 4 * i);
            quad ab = PICK(a, b, 0, 4, 1, 5), cd = PICK(c, d, 0, 4, 1, 5);
            ((quad *)&words[i])[lane / 4] = PICK(ab, cd, 0, 1, 4, 5);
            ((quad *)&words[i + 1])[lane / 4] = PICK(ab, cd, 2, 3, 6, 7);
            ab = PICK(a, b, 2, 6, 3, 7), cd = PICK(c, d, 2, 6, 3, 7);
            ((quad *)&words[i + 2])[lane / 4] = PICK(ab, cd, 0, 1, 4, 5);
            ((quad *)&words[i + 3])[lane / 4] = PICK(ab, cd, 2, 3, 6, 7);
        }
    }
}

TARGET static void md5(uint32_t states[4][MD5_LANES], const uint8_t *const *messages, size_t blocks)
{
    static const uint8_t turns[4][4] = {{7, 12, 17, 22}, {5, 9, 14, 20}, {4, 11, 16, 23}, {6, 10, 15, 21}};
    static const uint8_t firsts[4] = {0, 1, 5, 0}, strides[4] = {1, 5, 3, 7};
    md5_words state[4], ahead[16 * MD5_AHEAD];
    memcpy(state, states, sizeof state);
    for (size_t at = 0; at < 64 * blocks; at += 64) {
        size_t slot = at / 64 % MD5_AHEAD;
        if (!slot) transpose(ahead, messages, at, MIN(MD5_AHEAD, blocks - at / 64));
        const md5_words *block = ahead + 16 * slot;
        md5_words a = state[0], b = state[1], c = state[2], d = state[3];
#pragma GCC unroll 64
        for (int step = 0; step < 64; step++) {
            int round = step / 16, turn = turns[round][step % 4];
            md5_words sum = a + md5_sines[step] + block[(firsts[round] + strides[round] * step) % 16];
            if (round == 0) sum += d ^ (b & (c ^ d));
            if (round == 1) sum += c ^ (d & (b ^ c));
            if (round == 2) sum += b ^ c ^ d;
            if (round == 3) sum += c ^ (b | ~d);
            a = d, d = c, c = b;
            b += sum << turn | sum >> (32 - turn);
        }
        state[0] += a, state[1] += b, state[2] += c, state[3] += d;
    }
    memcpy(states, state, sizeof state);
}
