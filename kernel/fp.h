// The base field of BLS12-381 on six 64-bit limbs. Values are not fully reduced: each function says
// how far. Nothing here runs in constant time, since the kernel sees public keys only.
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline, unused))
#define UNROLL _Pragma("GCC unroll 16")

typedef unsigned __int128 uint128_t;
typedef struct {
  uint64_t limb[6];
} fp;

static const fp P = {{
    0xb9feffffffffaaab, 0x1eabfffeb153ffff, 0x6730d2a0f6b0f624,
    0x64774b84f38512bf, 0x4b1ba7b6434bacd7, 0x1a0111ea397fe69a}};
static const fp TWO_TO_768 = {{
    0xf4df1f341c341746, 0x0a76e6a609d104f1, 0x8de5476c4c95b6d5,
    0x67eb88a9939d83c0, 0x9a793e85b519952d, 0x11988fe592cae3aa}};
static const uint64_t MINUS_INVERSE_P = 0x89f3fffcfffcfffd; // modulo 2^64

// Chosen by the top three bits of a signed number, the multiple of p that takes it into [0, 2p).
static const fp CORRECTIONS[8] = {
    {{0}},
    {{0x4601000000005555, 0xe15400014eac0000, 0x98cf2d5f094f09db,
      0x9b88b47b0c7aed40, 0xb4e45849bcb45328, 0xe5feee15c6801965}}, // -1p
    {{0x8c0200000000aaaa, 0xc2a800029d580000, 0x319e5abe129e13b7,
      0x371168f618f5da81, 0x69c8b0937968a651, 0xcbfddc2b8d0032cb}}, // -2p
    {{0xd20300000000ffff, 0xa3fc0003ec040000, 0xca6d881d1bed1d93,
      0xd29a1d712570c7c1, 0x1ead08dd361cf979, 0xb1fcca4153804c31}}, // -3p
    {{0xa1fafffffffe5557, 0x995bfff976a3fffe, 0x03f41d24d174ceb4,
      0xf6547998c1995dbd, 0x778a468f507a6034, 0x820559931f7f8103}}, // 5p
    {{0xe7fbfffffffeaaac, 0x7aaffffac54ffffe, 0x9cc34a83dac3d890,
      0x91dd2e13ce144afd, 0x2c6e9ed90d2eb35d, 0x680447a8e5ff9a69}}, // 4p
    {{0x2dfcffffffff0001, 0x5c03fffc13fbffff, 0x359277e2e412e26c,
      0x2d65e28eda8f383e, 0xe152f722c9e30686, 0x4e0335beac7fb3ce}}, // 3p
    {{0x73fdffffffff5556, 0x3d57fffd62a7ffff, 0xce61a541ed61ec48,
      0xc8ee9709e70a257e, 0x96374f6c869759ae, 0x340223d472ffcd34}}, // 2p
};

// Limb by limb: assigning the struct uses vector loads, which stall on fresh scalar stores.
INLINE void fp_copy(fp *out, const fp *a) {
  UNROLL for (int i = 0; i < 6; i++) out->limb[i] = a->limb[i];
}

#if defined(__x86_64__) && !defined(KERNEL_EMULATE)
#define KERNEL_X86
#include "fp-x86.h"
#define FASTEST(name, ...) (has_adx ? adx_##name(__VA_ARGS__) : plain_##name(__VA_ARGS__))
#else
#define FASTEST(name, ...) plain_##name(__VA_ARGS__)

// These two wrap around at 2^384.
INLINE void limbs_add(fp *a, const fp *b) {
  uint128_t sum = 0;
  UNROLL for (int i = 0; i < 6; i++) a->limb[i] = sum = (sum >> 64) + a->limb[i] + b->limb[i];
}

INLINE void limbs_sub(fp *a, const fp *b) {
  uint64_t borrow = 0;
  UNROLL for (int i = 0; i < 6; i++) {
    uint128_t difference = (uint128_t)a->limb[i] - b->limb[i] - borrow;
    a->limb[i] = difference;
    borrow = difference >> 127;
  }
}
#endif

// out = a - b, in [0, 2p), for operands below 4.9p, which is about 2^383.
INLINE void fp_sub(fp *out, const fp *a, const fp *b) {
  fp difference;
  fp_copy(&difference, a);
  limbs_sub(&difference, b);
  limbs_add(&difference, &CORRECTIONS[difference.limb[5] >> 61]);
  fp_copy(out, &difference);
}

// t += a * word, on seven limbs.
INLINE void add_row(uint64_t *t, const fp *a, uint64_t word) {
  uint128_t sum = 0;
  UNROLL for (int i = 0; i < 6; i++) t[i] = sum = (uint128_t)a->limb[i] * word + t[i] + (uint64_t)(sum >> 64);
  t[6] += sum >> 64;
}

// out = a / 2^192, below 1.54p.
OUTLINE void plain_half_reduce(fp *out, const fp *a) {
  uint64_t t[9] = {0};
  memcpy(t, a, sizeof *a);
  for (int i = 0; i < 3; i++) add_row(t + i, &P, t[i] * MINUS_INVERSE_P);
  memcpy(out, t + 3, sizeof *out);
}

// out = a * b / 2^384, given `a` half reduced as well. The low half of `b` multiplies that one, so
// only half a reduction remains. The result is below 3.08p + a * b / 2^384, for `a` below 4.9p.
OUTLINE void plain_mul_split(fp *out, const fp *a, const fp *half_a, const fp *b) {
  uint64_t t[9] = {0};
  for (int i = 0; i < 3; i++) {
    add_row(t + i, half_a, b->limb[i]);
    add_row(t + i, a, b->limb[i + 3]);
    add_row(t + i, &P, t[i] * MINUS_INVERSE_P);
  }
  memcpy(out, t + 3, sizeof *out);
}

// The bounds above hold for both versions.
#define fp_half_reduce(...) FASTEST(half_reduce, __VA_ARGS__)
#define fp_mul_split(...) FASTEST(mul_split, __VA_ARGS__)
#define fp_square(...) FASTEST(square, __VA_ARGS__)

// out = a * b / 2^384, in [0, 2p), for `a` below 3p and `b` up to 2^383.
OUTLINE void fp_mul(fp *out, const fp *a, const fp *b) {
  fp half_a;
  fp_half_reduce(&half_a, a);
  fp_mul_split(out, a, &half_a, b);
  fp_sub(out, out, &CORRECTIONS[0]);
}

// out = a * a / 2^384, in [0, 2p), for `a` below 2p.
OUTLINE void plain_square(fp *out, const fp *a) {
  fp_mul(out, a, a);
}

// a *= 2^exponent, for an exponent of either sign.
OUTLINE void fp_scale(fp *a, int exponent) {
  for (; exponent > 0; exponent -= 384) fp_mul(a, a, &TWO_TO_768);
  for (; exponent < 0; exponent += 384) {
    int bit = exponent < -384 ? 0 : 384 + exponent;
    fp power = {{0}};
    power.limb[bit / 64] = (uint64_t)1 << bit % 64;
    fp_mul(a, a, &power);
  }
}

// For `a` below 2p.
INLINE bool fp_is_zero(const fp *a) {
  if (a->limb[0] == 0) return !(a->limb[1] | a->limb[2] | a->limb[3] | a->limb[4] | a->limb[5]);
  return a->limb[0] == P.limb[0] && !memcmp(a, &P, sizeof P);
}

INLINE fp fp_canonical(fp a) {
  do limbs_sub(&a, &P);
  while (a.limb[5] >> 63 == 0);
  limbs_add(&a, &P);
  return a;
}

// Makes `a` odd, and doubles `partner` as often as it halved `a`. Returns how often.
INLINE int shift_out_zeros(fp *a, fp *partner) {
  int total = 0;
  while (!(a->limb[0] & 1)) {
    int bits = __builtin_ctzll(a->limb[0] | (uint64_t)1 << 63);
    UNROLL for (int i = 0; i < 5; i++) {
      a->limb[i] = a->limb[i] >> bits | a->limb[i + 1] << (64 - bits);
      partner->limb[5 - i] = partner->limb[5 - i] << bits | partner->limb[4 - i] >> (64 - bits);
    }
    a->limb[5] >>= bits;
    partner->limb[0] <<= bits;
    total += bits;
  }
  return total;
}

// a = 2^exponent / a, for a nonzero `a`, by Kaliski's binary GCD.
// Throughout, a * s = v * 2^k and a * r = -u * 2^k modulo p, and u * s + v * r = p.
OUTLINE void fp_invert(fp *a, int exponent) {
  fp u = P, v = fp_canonical(*a), r = {{0}}, s = {{1}};
  int k = shift_out_zeros(&v, &r);
  for (;;) {
    int top = 5;
    while (top >= 0 && u.limb[top] == v.limb[top]) top--;
    if (top < 0) break;
    if (u.limb[top] > v.limb[top]) {
      limbs_sub(&u, &v);
      limbs_add(&r, &s);
      k += shift_out_zeros(&u, &s);
    } else {
      limbs_sub(&v, &u);
      limbs_add(&s, &r);
      k += shift_out_zeros(&v, &r);
    }
  }
  *a = s;
  fp_scale(a, exponent - k);
}

// Reads 48 big-endian bytes without the encoding's three flag bits, so any bytes give less than 2p.
INLINE void fp_read(fp *out, const uint8_t *bytes) {
  UNROLL for (int i = 0; i < 6; i++) {
    uint64_t limb;
    memcpy(&limb, bytes + 40 - 8 * i, 8);
    if (__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__) limb = __builtin_bswap64(limb);
    out->limb[i] = i == 5 ? limb & UINT64_MAX >> 3 : limb;
  }
}

INLINE void fp_write(uint8_t *bytes, const fp *a) {
  fp canonical = fp_canonical(*a);
  for (int i = 0; i < 48; i++) bytes[47 - i] = canonical.limb[i / 8] >> i % 8 * 8;
}
