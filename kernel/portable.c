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

INLINE void field_sub_both(field *out, const field *a, const field *b, const field *c) {
  field partial;
  fp_sub(&partial, a, b);
  fp_sub(out, &partial, c);
}

// Returns the mask of infinity.
INLINE word read_rows(field *x, field *y, const uint8_t *const rows[LANES]) {
  fp_read(x, rows[0]);
  fp_read(y, rows[0] + ROW_BYTES / 2);
  return rows[0][0] & INFINITY_FLAG ? UINT64_MAX : 0;
}

#include "sum.h"

sum_status sum_portable(uint8_t out[ROW_BYTES], const uint8_t *const *rows, size_t count) {
  return sum_lanes(out, rows, count);
}
