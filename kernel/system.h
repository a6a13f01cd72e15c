// What the kernel offers besides the sum of keys. Linux only: elsewhere their callers do without.
#pragma once
#define NAPI_VERSION 8
#include <node_api.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

extern const napi_property_descriptor DATAGRAM_CALLS[3], LOCK_CALLS[2], THREAD_CALLS[5], COLUMN_CALLS[3], PAIR_CALLS[1];

// CHOPCHOP_KERNEL=portable leaves AVX-512 unused, to measure what a processor without it would do.
static inline bool stays_portable(void) {
  const char *choice = getenv("CHOPCHOP_KERNEL");
  return choice && strcmp(choice, "portable") == 0;
}

typedef struct {
  void *data;
  size_t length;
} column;

// Throws unless the arguments, six at most, are typed arrays of these types.
bool get_columns(napi_env env, napi_callback_info info, size_t count, const napi_typedarray_type *types, column *out);
