// Eight additions at a time, on eight 52-bit limbs, with AVX-512 IFMA.
#include "fp.h"
#include "kernel.h"

#define LANES 8
#define LIMBS 8
#define RADIX_BITS 416
#define BLOCK_POINTS 128
#define LIMB_MASK (((uint64_t)1 << 52) - 1)

// Plain operators on these vectors need no intrinsics, which leaves five for tests to emulate.
typedef uint64_t word __attribute__((vector_size(64)));
typedef int64_t signed_word __attribute__((vector_size(64)));
typedef struct {
  word limb[LIMBS];
} field;

#ifdef KERNEL_EMULATE
#include "ifma-emulation.h"
#else
#include <immintrin.h>
#define add_low_product(sum, a, b) (word) _mm512_madd52lo_epu64((__m512i)(sum), (__m512i)(a), (__m512i)(b))
#define add_high_product(sum, a, b) (word) _mm512_madd52hi_epu64((__m512i)(sum), (__m512i)(a), (__m512i)(b))
#define any(mask) (_mm512_test_epi64_mask((__m512i)(mask), (__m512i)(mask)) != 0)
#define pick_bytes(places, a) (word) _mm512_permutexvar_epi8((__m512i)(places), (__m512i)(a))
#define pick_lanes(places, a, b) (word) _mm512_permutex2var_epi64((__m512i)(a), (__m512i)(places), (__m512i)(b))
#define UNROLL_LIMBS UNROLL
#endif

#define EACH_LIMB(i) UNROLL_LIMBS for (int i = 0; i < LIMBS; i++)

#define P_TOP 0x1a011
// Not a constant to the compiler, which would build each limb in a scalar register at every use.
uint64_t p52[LIMBS] = {
    0xeffffffffaaab, 0xfeb153ffffb9f, 0x6b0f6241eabff, 0x12bf6730d2a0f,
    0x764774b84f385, 0x1ba7b6434bacd, 0x1ea397fe69a4b, P_TOP};

INLINE word broadcast(uint64_t value) { return (word){0} + value; }

// Brings signed limbs back to 52 bits. The value must not be negative.
INLINE void propagate_carries(field *out, const word *limbs) {
  word carry = {0};
  EACH_LIMB(i) {
    word sum = limbs[i] + carry;
    out->limb[i] = sum & LIMB_MASK;
    carry = (word)((signed_word)sum >> 52);
  }
}

// out = a - b - c, for operands below 4p. The top limbs alone tell which multiple of p takes the result
// to within about p / 2 of p, and so into [0, 2p), which leaves one pass of carries.
INLINE void field_sub_both(field *out, const field *a, const field *b, const field *c) {
  word t[LIMBS];
  EACH_LIMB(i) t[i] = a->limb[i] - b->limb[i] - c->limb[i];
  word multiple = (word)((signed_word)((3 * P_TOP / 2 - t[LIMBS - 1]) * (((uint64_t)1 << 32) / P_TOP)) >> 32);
  EACH_LIMB(i) t[i] += multiple * p52[i];
  propagate_carries(out, t);
}

INLINE void field_sub(field *out, const field *a, const field *b) { field_sub_both(out, a, b, &(field){0}); }

// t[0], t[1] += the two halves of a * b. A column gathers at most 32 such halves, so it stays below 2^58.
INLINE void add_product(word *t, word a, word b) {
  t[0] = add_low_product(t[0], a, b);
  t[1] = add_high_product(t[1], a, b);
}

// out = t / 2^(52 * steps), modulo p.
INLINE void reduce(field *out, word *t, int steps) {
  UNROLL_LIMBS for (int i = 0; i < steps; i++) {
    word multiple = add_low_product(broadcast(0), t[i], broadcast(MINUS_INVERSE_P & LIMB_MASK));
    EACH_LIMB(j) add_product(t + i + j, multiple, broadcast(p52[j]));
    t[i + 1] += t[i] >> 52;
  }
  propagate_carries(out, t + steps);
}

// out = a / 2^208, barely above p at most.
OUTLINE void field_half_reduce(field *out, const field *a) {
  word t[2 * LIMBS];
  EACH_LIMB(i) t[i] = a->limb[i], t[LIMBS + i] = broadcast(0);
  reduce(out, t, LIMBS / 2);
}

// out = a * b / 2^416, barely above 2p at most.
OUTLINE void field_mul_split(field *out, const field *a, const field *half_a, const field *b) {
  word t[2 * LIMBS];
  EACH_LIMB(i) t[i] = t[LIMBS + i] = broadcast(0);
  EACH_LIMB(i) {
    const field *factor = i < LIMBS / 2 ? half_a : a;
    EACH_LIMB(j) add_product(t + i % (LIMBS / 2) + j, b->limb[i], factor->limb[j]);
  }
  reduce(out, t, LIMBS / 2);
}

// out = a * a / 2^416, barely above p at most.
OUTLINE void field_square(field *out, const field *a) {
  word t[2 * LIMBS];
  EACH_LIMB(i) t[i] = t[LIMBS + i] = broadcast(0);
  EACH_LIMB(i) EACH_LIMB(j) if (i < j) add_product(t + i + j, a->limb[i], a->limb[j]);
  EACH_LIMB(i) t[i] += t[i], t[LIMBS + i] += t[LIMBS + i];
  EACH_LIMB(i) add_product(t + 2 * i, a->limb[i], a->limb[i]);
  reduce(out, t, LIMBS);
}

// For `a` below 2p.
INLINE word field_is_zero(const field *a) {
  word from_zero = {0}, from_p = {0};
  EACH_LIMB(i) from_zero |= a->limb[i], from_p |= a->limb[i] ^ p52[i];
  return (word)((from_zero == 0) | (from_p == 0));
}

INLINE void field_pack(field *out, const fp lanes[LANES]) {
  word wide[7] = {{0}};
  for (int lane = 0; lane < LANES; lane++) {
    UNROLL for (int i = 0; i < 6; i++) wide[i][lane] = lanes[lane].limb[i];
  }
  EACH_LIMB(i) {
    int at = 52 * i / 64, shift = 52 * i % 64;
    out->limb[i] = (wide[at] >> shift | wide[at + 1] << 1 << (63 - shift)) & LIMB_MASK;
  }
}

INLINE void field_unpack(fp lanes[LANES], const field *a) {
  word wide[7] = {{0}};
  EACH_LIMB(i) {
    int at = 52 * i / 64, shift = 52 * i % 64;
    wide[at] |= a->limb[i] << shift;
    wide[at + 1] |= a->limb[i] >> 1 >> (63 - shift);
  }
  for (int lane = 0; lane < LANES; lane++) {
    for (int i = 0; i < 6; i++) lanes[lane].limb[i] = wide[i][lane];
  }
}

// Reads the 48 big-endian bytes that lie `skipped` bytes into the 64 at each row's `offset`. Returns
// the top limbs with their three flag bits.
INLINE word read_coordinates(field *out, const uint8_t *const rows[LANES], int offset, int skipped) {
  // Limb i lies within the eight bytes from the (52 i / 8)-th last downwards.
  const word first_bytes = broadcast(47 + skipped) - (word){0, 6, 13, 19, 26, 32, 39, 45};
  const word places = (first_bytes + 64) * 0x0101010101010101 - 0x0706050403020100;
  const word lanes = {0, 1, 2, 3, 4, 5, 6, 7};
  word t[LANES];
  EACH_LIMB(lane) {
    memcpy(&t[lane], rows[lane] + offset, sizeof(word));
    t[lane] = pick_bytes(places, t[lane]);
  }
  // Transposes, by swapping blocks of one, two and four.
  UNROLL_LIMBS for (int size = 1; size < LANES; size *= 2) {
    const word low = lanes + ((word)((lanes & size) != 0) & (LANES - size));
    EACH_LIMB(i) if (!(i & size)) {
      word a = t[i], b = t[i + size];
      t[i] = pick_lanes(low, a, b);
      t[i + size] = pick_lanes(low + size, a, b);
    }
  }
  EACH_LIMB(i) out->limb[i] = t[i] >> 52 * i % 8 & (i < LIMBS - 1 ? LIMB_MASK : (1 << 381 % 52) - 1);
  return t[LIMBS - 1];
}

// Returns the mask of infinity.
INLINE word read_rows(field *x, field *y, const uint8_t *const rows[LANES]) {
  word top = read_coordinates(x, rows, 0, 0);
  read_coordinates(y, rows, ROW_BYTES - sizeof(word), sizeof(word) - ROW_BYTES / 2);
  return (word)((top & INFINITY_FLAG << 16) != 0);
}

#include "sum.h"

sum_status sum_ifma(uint8_t out[ROW_BYTES], const uint8_t *const *rows, size_t count) {
  // Adding up the lanes takes three more inversions, which a short list does not repay.
  if (count < 4 * LANES) return sum_portable(out, rows, count);
  uint8_t sums[LANES * ROW_BYTES];
  sum_status status = sum_lanes(sums, rows, count);
  if (status != SUM_DONE) return status;
  const uint8_t *sum_rows[LANES];
  for (int lane = 0; lane < LANES; lane++) sum_rows[lane] = sums + lane * ROW_BYTES;
  return sum_portable(out, sum_rows, LANES);
}
