// The loops that run for every entry of every batch. id-column.ts, leaves.ts and sift.ts in protocol/ define the
// formats, and do the same without the kernel.
#include <string.h>

#include "system.h"

#ifdef __linux__
#define MAX_LOW_BITS 24
#define SLACK_BYTES 3
#define LEAF_BYTES 32
#define BODY_BYTES 27
#define HEAD_BODY_BYTES 8
#define ROW_MASK 0xfffff
// Far enough ahead to cover a miss in every cache.
#define PREFETCH_ENTRIES 32

bool get_columns(napi_env env, napi_callback_info info, size_t count, const napi_typedarray_type *types, column *out) {
  napi_value arguments[6];
  size_t given = count;
  bool is_good = napi_get_cb_info(env, info, &given, arguments, NULL, NULL) == napi_ok;
  for (size_t i = 0; is_good && i < count; i++) {
    napi_typedarray_type type;
    is_good = napi_get_typedarray_info(env, arguments[i], &type, &out[i].length, &out[i].data, NULL, NULL) == napi_ok &&
              type == types[i];
  }
  if (!is_good) napi_throw_type_error(env, NULL, "A column has the wrong type.");
  return is_good;
}

static napi_value boolean(napi_env env, bool value) {
  napi_value result;
  return napi_get_boolean(env, value, &result) == napi_ok ? result : NULL;
}

static bool read_ids(const uint8_t *bytes, size_t length, uint32_t *ids, size_t count) {
  if (length == 0 || bytes[0] > MAX_LOW_BITS) return false;
  const unsigned low_bits = bytes[0];
  const uint32_t mask = ((uint32_t)1 << low_bits) - 1;
  const size_t high_start = 1 + (count * low_bits + 7) / 8 + SLACK_BYTES;
  if (high_start >= length) return false;
  size_t found = 0, bit = 8;
  int64_t last = -1;
  bool increases = true;
  for (size_t at = high_start; at < length; at += 8) {
    uint64_t word = 0;
    if (length - at >= 8) memcpy(&word, bytes + at, 8);
    else memcpy(&word, bytes + at, length - at);
    for (; word != 0; word &= word - 1, bit += low_bits) {
      if (found == count) return false;
      uint32_t low = 0;
      if (low_bits > 0) memcpy(&low, bytes + bit / 8, 4);
      int64_t id = (int64_t)((at - high_start) * 8 + __builtin_ctzll(word) - found) << low_bits | (low >> bit % 8 & mask);
      increases &= id > last;
      ids[found++] = (uint32_t)(last = id);
    }
  }
  return increases && found == count && last <= UINT32_MAX;
}

// (column, ids): whether the column holds exactly as many strictly increasing 32-bit ids.
static napi_value decode_ids(napi_env env, napi_callback_info info) {
  column c[2];
  if (!get_columns(env, info, 2, (napi_typedarray_type[]){napi_uint8_array, napi_uint32_array}, c)) return NULL;
  return boolean(env, read_ids(c[0].data, c[0].length, c[1].data, c[1].length));
}

// (ids, parities, bursts, offsets, payloads, leaves): false, with the leaves unfinished, if a payload is too long to
// be its own body or a column is too short.
static napi_value fill_short_leaves(napi_env env, napi_callback_info info) {
  const napi_typedarray_type words = napi_uint32_array, bytes = napi_uint8_array;
  column c[6];
  if (!get_columns(env, info, 6, (napi_typedarray_type[]){words, bytes, bytes, words, bytes, napi_int32_array}, c)) {
    return NULL;
  }
  const uint32_t *ids = c[0].data, *offsets = c[3].data;
  const uint8_t *parities = c[1].data, *bursts = c[2].length > 0 ? c[2].data : NULL, *payloads = c[4].data;
  const size_t count = c[0].length, bitmap_bytes = (count + 7) / 8, payload_bytes = c[4].length;
  if (c[1].length < bitmap_bytes || (bursts && c[2].length < bitmap_bytes) || c[3].length <= count ||
      c[5].length < count * LEAF_BYTES / 4) {
    return boolean(env, false);
  }
  uint8_t *leaf = c[5].data;
  for (size_t i = 0; i < count; i++, leaf += LEAF_BYTES) {
    const size_t start = offsets[i], end = offsets[i + 1], length = end - start;
    if (length > BODY_BYTES || end > payload_bytes) return boolean(env, false);
    memset(leaf, 0, LEAF_BYTES);
    memcpy(leaf, &ids[i], 4);
    // A length that the compiler knows takes one move.
    if (length == 8) memcpy(leaf + 4, payloads + start, 8);
    else if (length > 0) memcpy(leaf + 4, payloads + start, length);
    leaf[LEAF_BYTES - 1] = length | (parities[i / 8] >> i % 8 & 1) << 7 | (bursts && bursts[i / 8] >> i % 8 & 1) << 6;
  }
  return boolean(env, true);
}

// (heads, ids, parities, offsets, payloads, [start, end, sequence]), for entries that are no bursts: records those
// that are plainly new and fit a head. Returns the place of the first other one, which is left to protocol/sift.ts.
static napi_value admit_plain_entries(napi_env env, napi_callback_info info) {
  const napi_typedarray_type words = napi_uint32_array, bytes = napi_uint8_array;
  column c[6];
  if (!get_columns(env, info, 6, (napi_typedarray_type[]){bytes, words, bytes, words, bytes, napi_float64_array}, c)) {
    return NULL;
  }
  struct head {
    uint64_t next_and_tag, body;
  } *heads = c[0].data;
  const uint32_t *ids = c[1].data, *offsets = c[3].data;
  const uint8_t *parities = c[2].data, *payloads = c[4].data;
  const double *range = c[5].data;
  if (c[5].length != 3 || !(range[0] >= 0 && range[0] <= range[1] && range[1] <= c[1].length) ||
      !(range[2] >= 0 && range[2] < 0x1p48) || c[2].length * 8 < c[1].length || c[3].length <= c[1].length) {
    napi_throw_range_error(env, NULL, "The entries lie outside their columns.");
    return NULL;
  }
  const size_t end = range[1], rows = c[0].length / sizeof *heads;
  const uint64_t next = (uint64_t)range[2] + 1;
  size_t i = range[0];
  for (; i < end; i++) {
    if (i + PREFETCH_ENTRIES < c[1].length) __builtin_prefetch(heads + (ids[i + PREFETCH_ENTRIES] & ROW_MASK), 1);
    const size_t row = ids[i] & ROW_MASK, start = offsets[i], length = offsets[i + 1] - start;
    if (length > HEAD_BODY_BYTES || start + length > c[4].length || row >= rows) break;
    uint64_t body = 0;
    if (length == 8) memcpy(&body, payloads + start, 8);
    else if (length > 0) memcpy(&body, payloads + start, length);
    const uint64_t tag = length | (parities[i / 8] >> i % 8 & 1) << 7, last = heads[row].next_and_tag;
    if (next <= (last << 8 >> 8) || (body == heads[row].body && tag == last >> 56)) break;
    heads[row] = (struct head){next | tag << 56, body};
  }
  napi_value result;
  return napi_create_uint32(env, i, &result) == napi_ok ? result : NULL;
}

const napi_property_descriptor COLUMN_CALLS[] = {
    {.utf8name = "decodeIds", .method = decode_ids},
    {.utf8name = "fillShortLeaves", .method = fill_short_leaves},
    {.utf8name = "admitPlainEntries", .method = admit_plain_entries},
};
#endif
