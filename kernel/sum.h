// Affine additions with a shared inversion. Each path includes this after defining its `field`,
// which holds LANES elements, and its `word`, which as a mask is all ones or all zeros in each lane.
//
// Coordinates are plain numbers below 2p, just as the rows hold them. Only gradients are in
// Montgomery form (times R = 2^RADIX_BITS), which the inversion gives them for free. On 64-bit limbs
// the chained products stay below 3.9p and gradients below 4.7p, as fp_sub and fp_mul_split need.

// Far enough ahead to cover a miss in every cache.
#define PREFETCH_ROWS (4 * LANES)

typedef struct {
  field x, y;
  word infinite;
} point;

// An addition that waits for the inverse of its `run`.
typedef struct {
  point other;
  field run;
  field rise;   // times the product of all earlier runs
  word settled; // lanes whose result needs no gradient, and stands in `other`
} addition;

// A factor that enters two products, which then share half a reduction.
typedef struct {
  field whole, half;
} factor;

typedef struct {
  const uint8_t *const *rows;
  size_t left;
  bool saw_blank;
} row_reader;

static const field ZERO;

// Lanes past the last row read as infinity.
INLINE void read_point(point *out, row_reader *reader) {
  static const uint8_t padding[ROW_BYTES] = {INFINITY_FLAG};
  const uint8_t *rows[LANES];
  UNROLL for (size_t lane = 0; lane < LANES; lane++) {
    if (reader->left > PREFETCH_ROWS + lane) {
      const uint8_t *ahead = reader->rows[PREFETCH_ROWS + lane];
      __builtin_prefetch(ahead);
      __builtin_prefetch(ahead + ROW_BYTES / 2);
      __builtin_prefetch(ahead + ROW_BYTES - 1);
    }
    rows[lane] = lane < reader->left ? reader->rows[lane] : padding;
  }
  size_t count = reader->left < LANES ? reader->left : LANES;
  reader->rows += count, reader->left -= count;
  out->infinite = read_rows(&out->x, &out->y, rows);
  // No key has y = 0. Two unwritten rows would cancel, and so pass for having signed.
  if (any(field_is_zero(&out->y) & ~out->infinite)) reader->saw_blank = true;
}

static void write_point(uint8_t *rows, const point *p) {
  fp x[LANES], y[LANES];
  uint64_t infinite[LANES];
  field_unpack(x, &p->x);
  field_unpack(y, &p->y);
  memcpy(infinite, &p->infinite, sizeof infinite);
  memset(rows, 0, LANES * ROW_BYTES);
  for (int lane = 0; lane < LANES; lane++, rows += ROW_BYTES) {
    if (infinite[lane]) {
      rows[0] = INFINITY_FLAG;
      continue;
    }
    fp_write(rows, &x[lane]);
    fp_write(rows + ROW_BYTES / 2, &y[lane]);
  }
}

// a = R^2 / a. The lanes share one inversion too.
static void field_invert(field *a) {
  fp lanes[LANES], products[LANES];
  field_unpack(lanes, a);
  products[0] = lanes[0];
  for (int lane = 1; lane < LANES; lane++) fp_mul(&products[lane], &products[lane - 1], &lanes[lane]);
  fp inverse = products[LANES - 1];
  fp_invert(&inverse, 2 * RADIX_BITS);
  for (int lane = LANES - 1; lane > 0; lane--) {
    fp_mul(&products[lane], &inverse, &products[lane - 1]);
    fp_mul(&inverse, &inverse, &lanes[lane]);
  }
  products[0] = inverse;
  field_pack(a, products);
}

INLINE void field_copy_where(word mask, field *out, const field *a) {
  for (int i = 0; i < LIMBS; i++) out->limb[i] = (a->limb[i] & mask) | (out->limb[i] & ~mask);
}

INLINE void multiply(field *out, const factor *a, const field *b) {
  field_mul_split(out, &a->whole, &a->half, b);
}

INLINE void split(factor *a) { field_half_reduce(&a->half, &a->whole); }

INLINE field field_one(void) {
  field one = ZERO;
  one.limb[0] += 1;
  return one;
}

// Infinity, equal points and opposite points. Leaves no lane with a zero run, whatever the rows
// hold: one zero would spoil every addition that shares the inversion.
OUTLINE void begin_special(addition *a, const point *p) {
  point *q = &a->other;
  word same_x = field_is_zero(&a->run) & ~p->infinite & ~q->infinite;
  field twice_y, square, minus, one = field_one();
  field_sub(&minus, &ZERO, &q->y);
  field_sub(&twice_y, &p->y, &minus);
  word opposite = same_x & field_is_zero(&twice_y), equal = same_x & ~opposite;
  if (any(equal)) { // the tangent: 3 x^2 / R over 2 y / R
    field_square(&square, &p->x);
    field_sub(&minus, &ZERO, &square);
    for (int i = 0; i < 2; i++) {
      field_sub(&square, &square, &minus);
      field_half_reduce(&twice_y, &twice_y);
    }
    field_copy_where(equal, &a->rise, &square);
    field_copy_where(equal, &a->run, &twice_y);
  }
  a->settled = p->infinite | q->infinite | opposite;
  field_copy_where(a->settled, &a->run, &one);
  field_copy_where(q->infinite, &q->x, &p->x);
  field_copy_where(q->infinite, &q->y, &p->y);
  q->infinite = (p->infinite & q->infinite) | opposite;
}

// Begins p += a->other, and multiplies its run into `runs`.
INLINE void begin(addition *a, const point *p, factor *runs, factor *next_runs) {
  field_sub(&a->run, &a->other.x, &p->x);
  split(runs);
  field_sub(&a->rise, &a->other.y, &p->y);
  a->settled = ZERO.limb[0];
  if (any(field_is_zero(&a->run) | p->infinite | a->other.infinite)) begin_special(a, p);
  multiply(&next_runs->whole, runs, &a->run);
  multiply(&a->rise, runs, &a->rise);
}

// Ends the additions begun for sums[0..count), given the product of their runs. Each turn finds
// one gradient and applies the one before: interleaved so, no step waits for the step above it, and
// the subtractions hide behind the products.
static void finish(point *sums, const addition *additions, size_t count, factor *inverse) {
  field_invert(&inverse->whole);
  split(inverse);
  factor gradients[2];
  field square, y;
  for (size_t i = count + 1; i-- > 0;) {
    bool finds = i > 0, applies = i < count;
    factor *found = &gradients[i % 2], *applied = &gradients[1 - i % 2];
    const addition *a = &additions[i];
    point *p = &sums[i];
    if (finds) multiply(&found->whole, inverse, &a[-1].rise);
    if (finds) multiply(&inverse->whole, inverse, &a[-1].run);
    if (applies) field_sub_both(&p->x, &square, &p->x, &a->other.x);
    if (finds) split(found);
    if (applies) field_sub(&y, &a->other.x, &p->x);
    if (finds) field_square(&square, &found->half);
    if (applies) multiply(&y, applied, &y);
    if (finds) split(inverse);
    if (applies) field_sub(&p->y, &y, &a->other.y);
    if (applies && any(a->settled)) {
      field_copy_where(a->settled, &p->x, &a->other.x);
      field_copy_where(a->settled, &p->y, &a->other.y);
      p->infinite = a->other.infinite;
    }
  }
}

// Writes one row for each lane. A block of running sums, small enough to stay in the cache, takes
// in the rows with one inversion a round, and is then folded in halves.
static sum_status sum_lanes(uint8_t *out, const uint8_t *const *rows, size_t count) {
  size_t width = (count + LANES - 1) / LANES;
  if (width > BLOCK_POINTS) width = BLOCK_POINTS;
  // Kept between calls, since fresh memory costs a page fault for every few rows.
  static _Thread_local point sums[BLOCK_POINTS];
  static _Thread_local addition additions[BLOCK_POINTS];

  row_reader reader = {rows, count, false};
  for (size_t i = 0; i < width; i++) read_point(&sums[i], &reader);
  while (reader.left > 0 || width > 1) {
    size_t pairs = (reader.left + LANES - 1) / LANES;
    bool folds = pairs == 0;
    if (folds) pairs = width / 2, width -= pairs;
    if (pairs > width) pairs = width;
    factor runs[2] = {{.whole = field_one()}};
    for (size_t i = 0; i < pairs; i++) {
      if (folds) additions[i].other = sums[width + i];
      else read_point(&additions[i].other, &reader);
      begin(&additions[i], &sums[i], &runs[i % 2], &runs[1 - i % 2]);
    }
    finish(sums, additions, pairs, &runs[pairs % 2]);
  }
  write_point(out, sums);
  return reader.saw_blank ? SUM_BLANK_ROW : SUM_DONE;
}
