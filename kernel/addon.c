// The N-API face of the kernel: one function (pages, ids) for each path that this CPU can run.
#define NAPI_VERSION 8
#include <node_api.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "fp.h"
#include "kernel.h"
#include "system.h"

#define PAGE_ROWS ((uint32_t)1 << 20)
#define BATCH_ROWS 65536

#ifdef KERNEL_X86
#include <cpuid.h>

bool has_adx;

// Runs once, before any thread can call in.
__attribute__((constructor)) static void detect_adx(void) {
  unsigned eax, ebx, ecx, edx;
  has_adx = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & bit_ADX) && (ebx & bit_BMI2);
}
#endif

#ifdef KERNEL_IFMA
// Compares the paths on lists with distinct, equal, opposite and infinite points.
static bool ifma_passes_self_test(void) {
  enum { POINTS = 16, ROWS = 1200 };
  // (1, 2) has a huge order on y^2 = x^3 + 3, which serves as well as the real curve.
  uint8_t points[POINTS][ROW_BYTES] = {{INFINITY_FLAG}, {[47] = 1, [95] = 2}, {[47] = 1}};
  fp minus_two = P;
  minus_two.limb[0] -= 2;
  fp_write(points[2] + ROW_BYTES / 2, &minus_two);
  for (int i = 3; i < POINTS; i++) {
    const uint8_t *twice[] = {points[i - 1], points[i - 1]};
    if (sum_portable(points[i], twice, 2) != SUM_DONE) return false;
  }
  const uint8_t *rows[ROWS];
  for (uint32_t i = 0, random = 1; i < ROWS; i++) {
    random = random * 1664525 + 1013904223;
    rows[i] = points[(random >> 16) % POINTS];
  }
  uint8_t expected[ROW_BYTES], actual[ROW_BYTES];
  return sum_portable(expected, rows, ROWS - 3) == SUM_DONE && sum_ifma(actual, rows, ROWS - 3) == SUM_DONE &&
         !memcmp(expected, actual, ROW_BYTES);
}

static bool ifma_is_usable(void) {
  if (stays_portable()) return false;
#ifndef KERNEL_EMULATE
  if (!__builtin_cpu_supports("avx512ifma") || !__builtin_cpu_supports("avx512vbmi")) return false;
  if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512dq")) return false;
#endif
  return ifma_passes_self_test();
}
#endif

typedef struct {
  void *data;
  size_t length;
} view;

static bool get_view(napi_env env, napi_value value, napi_typedarray_type expected, view *out) {
  napi_typedarray_type type;
  return napi_get_typedarray_info(env, value, &type, &out->length, &out->data, NULL, NULL) == napi_ok &&
         type == expected;
}

// Reads each id once, so another thread cannot change it between the check and the use. Looks up
// only the pages that are named. Returns false after throwing.
static bool find_rows(napi_env env, const uint8_t **rows, view ids, napi_value page_list, view *pages,
                      uint32_t page_count) {
  for (size_t i = 0; i < ids.length; i++) {
    uint32_t id = ((const volatile uint32_t *)ids.data)[i], page = id / PAGE_ROWS;
    size_t start = (size_t)(id % PAGE_ROWS) * ROW_BYTES;
    napi_value value;
    bool found = page < page_count &&
                 (pages[page].data || (napi_get_element(env, page_list, page, &value) == napi_ok &&
                                       get_view(env, value, napi_uint8_array, &pages[page])));
    if (!found || start + ROW_BYTES > pages[page].length) {
      char message[64];
      snprintf(message, sizeof message, "Id %u is outside the key table.", id);
      napi_throw_range_error(env, NULL, message);
      return false;
    }
    rows[i] = (const uint8_t *)pages[page].data + start;
  }
  return true;
}

// Returning NULL gives undefined, or the pending exception.
static napi_value sum_keys(napi_env env, napi_callback_info info) {
  size_t argument_count = 2;
  napi_value arguments[2], result = NULL;
  void *path;
  uint32_t page_count;
  view ids;
  if (napi_get_cb_info(env, info, &argument_count, arguments, NULL, &path) != napi_ok ||
      napi_get_array_length(env, arguments[0], &page_count) != napi_ok ||
      !get_view(env, arguments[1], napi_uint32_array, &ids)) {
    napi_throw_type_error(env, NULL, "Summing keys takes an array of pages and a Uint32Array of ids.");
    return NULL;
  }
  if (ids.length == 0) return NULL;

  static _Thread_local const uint8_t *batch_rows[BATCH_ROWS];
  const uint8_t **rows = ids.length <= BATCH_ROWS ? batch_rows : malloc(ids.length * sizeof *rows);
  view *pages = calloc((size_t)page_count + 1, sizeof *pages);
  uint8_t sum[ROW_BYTES] = {INFINITY_FLAG};
  sum_status status = rows && pages ? SUM_DONE : SUM_NO_MEMORY;
  if (status == SUM_DONE && find_rows(env, rows, ids, arguments[0], pages, page_count)) {
    status = ((sum_path *)path)(sum, rows, ids.length);
  }
  if (rows != batch_rows) free(rows);
  free(pages);

  if (status == SUM_NO_MEMORY) napi_throw_error(env, NULL, "Out of memory while summing keys.");
  else if (status == SUM_BLANK_ROW) napi_throw_range_error(env, NULL, "An id names a blank row of the key table.");
  else if (!(sum[0] & INFINITY_FLAG) && napi_create_buffer_copy(env, ROW_BYTES, sum, NULL, &result) != napi_ok) {
    napi_throw_error(env, NULL, "Out of memory while summing keys.");
  }
  return result;
}

// Scattered rows cost a TLB miss each, which no prefetch hides. Only advice: it may do nothing.
static napi_value advise_huge_pages(napi_env env, napi_callback_info info) {
  size_t argument_count = 1;
  napi_value argument;
  view page;
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) != napi_ok ||
      !get_view(env, argument, napi_uint8_array, &page)) {
    return NULL;
  }
#ifdef MADV_HUGEPAGE
  // The start is skipped, so that a small table takes no more memory than its rows.
  const uintptr_t huge_bytes = 2 << 20, address = (uintptr_t)page.data;
  uintptr_t start = (address / huge_bytes + 2) * huge_bytes, end = (address + page.length) & -huge_bytes;
  if (start < end) madvise((void *)start, end - start, MADV_HUGEPAGE);
#endif
  return NULL;
}

static void export_function(napi_env env, napi_value exports, const char *name, napi_callback call,
                            sum_path *path) {
  napi_value function;
  if (napi_create_function(env, name, NAPI_AUTO_LENGTH, call, (void *)path, &function) != napi_ok ||
      napi_set_named_property(env, exports, name, function) != napi_ok) {
    napi_throw_error(env, NULL, "Cannot export the kernel.");
  }
}

NAPI_MODULE_INIT() {
#ifdef __linux__
  napi_define_properties(env, exports, sizeof DATAGRAM_CALLS / sizeof *DATAGRAM_CALLS, DATAGRAM_CALLS);
  napi_define_properties(env, exports, sizeof LOCK_CALLS / sizeof *LOCK_CALLS, LOCK_CALLS);
  napi_define_properties(env, exports, sizeof THREAD_CALLS / sizeof *THREAD_CALLS, THREAD_CALLS);
  napi_define_properties(env, exports, sizeof COLUMN_CALLS / sizeof *COLUMN_CALLS, COLUMN_CALLS);
  napi_define_properties(env, exports, sizeof PAIR_CALLS / sizeof *PAIR_CALLS, PAIR_CALLS);
#endif
  export_function(env, exports, "adviseHugePages", advise_huge_pages, NULL);
  export_function(env, exports, "portable", sum_keys, sum_portable);
#ifdef KERNEL_IFMA
  if (ifma_is_usable()) export_function(env, exports, "ifma", sum_keys, sum_ifma);
#endif
  return exports;
}
