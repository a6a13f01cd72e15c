// A lock lasts as long as anything refers to the open file, and a mapping does so without a descriptor.
#include "system.h"

#ifdef __linux__
#include <sys/mman.h>

// The address of a mapping of the descriptor's file, which cannot be read or written; or undefined.
static napi_value map_file(napi_env env, napi_callback_info info) {
  size_t argument_count = 1;
  napi_value argument, result;
  int32_t descriptor;
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) != napi_ok ||
      napi_get_value_int32(env, argument, &descriptor) != napi_ok) {
    return NULL;
  }
  void *mapping = mmap(NULL, 1, PROT_NONE, MAP_SHARED, descriptor, 0);
  return mapping != MAP_FAILED && napi_create_external(env, mapping, NULL, NULL, &result) == napi_ok ? result : NULL;
}

// Takes what map_file gave, once.
static napi_value unmap_file(napi_env env, napi_callback_info info) {
  size_t argument_count = 1;
  napi_value argument;
  void *mapping;
  if (napi_get_cb_info(env, info, &argument_count, &argument, NULL, NULL) == napi_ok &&
      napi_get_value_external(env, argument, &mapping) == napi_ok) {
    munmap(mapping, 1);
  }
  return NULL;
}

const napi_property_descriptor LOCK_CALLS[] = {
    {.utf8name = "mapFile", .method = map_file},
    {.utf8name = "unmapFile", .method = unmap_file},
};
#endif
