// Lets one thread work on another's memory or socket. protocol/threads/loans.ts says who keeps the memory alive.
#include "system.h"

#ifdef __linux__
#include <fcntl.h>
#include <malloc.h>

// The address of a typed array's first byte. A number holds it exactly, since user space ends below 2^53.
static napi_value address_of(napi_env env, napi_callback_info info) {
  size_t argument_count = 1;
  napi_value argument, result;
  void *data;
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) != napi_ok ||
      napi_get_typedarray_info(env, argument, NULL, NULL, &data, NULL, NULL) != napi_ok ||
      (uintptr_t)data >> 53 || napi_create_int64(env, (int64_t)(uintptr_t)data, &result) != napi_ok) {
    return NULL;
  }
  return result;
}

// An ArrayBuffer over so many bytes at an address, which it does not own.
static napi_value borrow(napi_env env, napi_callback_info info) {
  size_t argument_count = 2;
  napi_value arguments[2], result;
  int64_t address, length;
  if (napi_get_cb_info(env, info, &argument_count, arguments, NULL, NULL) != napi_ok ||
      napi_get_value_int64(env, arguments[0], &address) != napi_ok ||
      napi_get_value_int64(env, arguments[1], &length) != napi_ok ||
      napi_create_external_arraybuffer(env, (void *)(uintptr_t)address, length, NULL, NULL, &result) != napi_ok) {
    napi_throw_error(env, NULL, "Cannot borrow another thread's memory.");
    return NULL;
  }
  return result;
}

// Empties what `borrow` gave, and so every view of it.
static napi_value give_back(napi_env env, napi_callback_info info) {
  size_t argument_count = 1;
  napi_value argument;
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) != napi_ok ||
      napi_detach_arraybuffer(env, argument) != napi_ok) {
    napi_throw_error(env, NULL, "Cannot give borrowed memory back.");
  }
  return NULL;
}

// Another descriptor of the same socket, or -1.
static napi_value duplicate(napi_env env, napi_callback_info info) {
  size_t argument_count = 1;
  napi_value argument, result;
  int32_t descriptor;
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) != napi_ok ||
      napi_get_value_int32(env, argument, &descriptor) != napi_ok ||
      napi_create_int32(env, fcntl(descriptor, F_DUPFD_CLOEXEC, 0), &result) != napi_ok) {
    return NULL;
  }
  return result;
}

// A collection frees a hundred batches at once. By default they go back to the system, and come back a fault a page.
static napi_value keep_freed_memory(napi_env env, napi_callback_info info) {
  (void)env, (void)info;
#ifdef M_TRIM_THRESHOLD
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  mallopt(M_TRIM_THRESHOLD, 128 << 20);
  mallopt(M_TOP_PAD, 64 << 20);
#endif
  return NULL;
}

const napi_property_descriptor THREAD_CALLS[] = {
    {.utf8name = "addressOf", .method = address_of},
    {.utf8name = "borrow", .method = borrow},
    {.utf8name = "giveBack", .method = give_back},
    {.utf8name = "duplicate", .method = duplicate},
    {.utf8name = "keepFreedMemory", .method = keep_freed_memory},
};
#endif
