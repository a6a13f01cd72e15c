// SHA-256 of 64-byte pairs, sixteen at a time in the lanes of AVX-512. That takes a third less time than the SHA
// instructions, which hashtree takes wherever a processor has both.
#include "system.h"

#if defined(__linux__) && defined(__x86_64__) && defined(KERNEL_IFMA) && !defined(KERNEL_EMULATE)
#include <immintrin.h>

#define WIDE __attribute__((target("avx512f,avx512bw")))
#define LANES 16
#define PAIR_BYTES 64

typedef uint32_t lanes __attribute__((vector_size(4 * LANES)));

static const uint32_t START[8] = {
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
};
static const uint32_t ROUND[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

#define ROTATE(x, bits) ((x) >> (bits) | (x) << (32 - (bits)))
#define SCHEDULE(w15, w2) \
  ((ROTATE(w15, 7) ^ ROTATE(w15, 18) ^ (w15) >> 3) + (ROTATE(w2, 17) ^ ROTATE(w2, 19) ^ (w2) >> 10))
#define LOGIC(a, b, c, table) (lanes) _mm512_ternarylogic_epi32((__m512i)(a), (__m512i)(b), (__m512i)(c), table)
#define SIGMA(x, r1, r2, r3) LOGIC(ROTATE(x, r1), ROTATE(x, r2), ROTATE(x, r3), 0x96)
#define UNROLL _Pragma("GCC unroll 64")

// The second block of every pair is the same padding, so its words are added to the round constants once.
static uint32_t padding_rounds[64];

static bool is_wide;

__attribute__((constructor)) static void prepare(void) {
  __builtin_cpu_init();
  is_wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") && !stays_portable();
  uint32_t w[64] = {0x80000000, [15] = 8 * PAIR_BYTES};
  for (int i = 0; i < 64; i++) {
    if (i >= 16) w[i] = w[i - 16] + w[i - 7] + SCHEDULE(w[i - 15], w[i - 2]);
    padding_rounds[i] = w[i] + ROUND[i];
  }
}

// The eight working words turn by their indexes, so none is moved.
#define V(n) v[((n) - i) & 7]

// Without words, compresses the padding.
WIDE __attribute__((always_inline)) static inline void compress(lanes state[8], lanes *w) {
  lanes v[8];
  UNROLL for (int i = 0; i < 8; i++) v[i] = state[i];
  UNROLL for (int i = 0; i < 64; i++) {
    if (w && i >= 16) w[i & 15] += w[(i - 7) & 15] + SCHEDULE(w[(i - 15) & 15], w[(i - 2) & 15]);
    lanes sum = w ? V(7) + w[i & 15] + ROUND[i] : V(7) + padding_rounds[i];
    sum += LOGIC(V(4), V(5), V(6), 0xca) + SIGMA(V(4), 6, 11, 25);
    V(3) += sum;
    V(7) = sum + LOGIC(V(0), V(1), V(2), 0xe8) + SIGMA(V(0), 2, 13, 22);
  }
  UNROLL for (int i = 0; i < 8; i++) state[i] += v[i];
}

// Interleaves the first half of the rows with the second. Four times over, that transposes sixteen of them.
WIDE __attribute__((always_inline)) static inline void shuffle(lanes *rows, int count) {
  const __m512i low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
  const __m512i high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
  lanes mixed[LANES];
  UNROLL for (int i = 0; i < count; i++) {
    __m512i first = (__m512i)rows[i / 2], second = (__m512i)rows[i / 2 + count / 2];
    mixed[i] = (lanes)_mm512_permutex2var_epi32(first, i % 2 ? high : low, second);
  }
  UNROLL for (int i = 0; i < count; i++) rows[i] = mixed[i];
}

WIDE static void hash_groups(const uint8_t *pairs, uint8_t *hashes, size_t groups) {
  const __m512i big_endian = _mm512_set4_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
  for (; groups > 0; groups--, pairs += LANES * PAIR_BYTES, hashes += LANES * PAIR_BYTES / 2) {
    lanes w[LANES], state[8];
    UNROLL for (int i = 0; i < LANES; i++) {
      w[i] = (lanes)_mm512_shuffle_epi8(_mm512_loadu_si512(pairs + i * PAIR_BYTES), big_endian);
    }
    UNROLL for (int i = 0; i < 4; i++) shuffle(w, LANES);
    UNROLL for (int i = 0; i < 8; i++) state[i] = (lanes)_mm512_set1_epi32(START[i]);
    compress(state, w);
    compress(state, NULL);
    UNROLL for (int i = 0; i < 3; i++) shuffle(state, 8);
    UNROLL for (int i = 0; i < 8; i++) {
      _mm512_storeu_si512(hashes + i * PAIR_BYTES, _mm512_shuffle_epi8((__m512i)state[i], big_endian));
    }
  }
}

static size_t hash_what_fits(const uint8_t *pairs, size_t pair_bytes, uint8_t *hashes, size_t hash_bytes) {
  if (!is_wide || hash_bytes < pair_bytes / 2) return 0;
  hash_groups(pairs, hashes, pair_bytes / (LANES * PAIR_BYTES));
  return pair_bytes - pair_bytes % (LANES * PAIR_BYTES);
}

static napi_value hash_pairs(napi_env env, napi_callback_info info) {
  column c[2];
  napi_value result;
  if (!get_columns(env, info, 2, (napi_typedarray_type[]){napi_uint8_array, napi_uint8_array}, c)) return NULL;
  size_t hashed_bytes = hash_what_fits(c[0].data, c[0].length, c[1].data, c[1].length);
  return napi_create_int64(env, hashed_bytes, &result) == napi_ok ? result : NULL;
}
#else
static napi_value hash_pairs(napi_env env, napi_callback_info info) {
  napi_value result;
  (void)info;
  return napi_create_int64(env, 0, &result) == napi_ok ? result : NULL;
}
#endif

// (pairs, hashes): how many bytes at the start of `pairs` it has hashed, which on other processors is none.
const napi_property_descriptor PAIR_CALLS[] = {{.utf8name = "hashSomePairs", .method = hash_pairs}};
