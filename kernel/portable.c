// One addition at a time, on 64-bit limbs.
#include "fp.h"
#include "kernel.h"

#define LANES 1
#define LIMBS 6
#define RADIX_BITS 384
#define BLOCK_POINTS 1024

typedef uint64_t word;
typedef fp field;

#define any(mask) ((mask) != 0)
#define field_sub fp_sub
#define field_mul_split fp_mul_split
#define field_square fp_square
#define field_half_reduce fp_half_reduce
#define field_is_zero(a) (-(word)fp_is_zero(a))
#define field_pack fp_copy
#define field_unpack fp_copy

#include "sum.h"

sum_status sum_portable(uint8_t out[ROW_BYTES], const uint8_t *const *rows, size_t count) {
  return sum_lanes(out, rows, count);
}
