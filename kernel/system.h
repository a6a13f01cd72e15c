// System calls that Node lacks. Linux only: elsewhere their callers do without.
#pragma once
#define NAPI_VERSION 8
#include <node_api.h>

extern const napi_property_descriptor DATAGRAM_CALLS[3], LOCK_CALLS[2];
