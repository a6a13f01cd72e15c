// For tests only: the AVX-512 instructions that ifma.c names, lane by lane.
#pragma once

// Unrolled, the emulated code would take long to compile.
#define UNROLL_LIMBS

// vpmadd52luq and vpmadd52huq: both ignore the top 12 bits of each factor.
OUTLINE word add_product_half(word sum, word a, word b, int shift) {
  for (int lane = 0; lane < LANES; lane++) {
    sum[lane] += (uint64_t)((uint128_t)(a[lane] & LIMB_MASK) * (b[lane] & LIMB_MASK) >> shift) & LIMB_MASK;
  }
  return sum;
}
#define add_low_product(sum, a, b) add_product_half(sum, a, b, 0)
#define add_high_product(sum, a, b) add_product_half(sum, a, b, 52)

// vptestmq
OUTLINE bool any(word mask) {
  uint64_t bits = 0;
  for (int lane = 0; lane < LANES; lane++) bits |= mask[lane];
  return bits != 0;
}

// vpermb
OUTLINE word pick_bytes(word places, word a) {
  word out;
  for (int i = 0; i < 64; i++) ((uint8_t *)&out)[i] = ((uint8_t *)&a)[((uint8_t *)&places)[i] % 64];
  return out;
}

// vpermt2q
OUTLINE word pick_lanes(word places, word a, word b) {
  word out = {0};
  for (int lane = 0; lane < LANES; lane++) out[lane] = (places[lane] & LANES ? b : a)[places[lane] % LANES];
  return out;
}
