#pragma once
#include <stddef.h>
#include <stdint.h>

#define ROW_BYTES 96
#define INFINITY_FLAG 0x40

typedef enum { SUM_DONE, SUM_BLANK_ROW, SUM_NO_MEMORY } sum_status;

// Sums one or more G1 points. Rows and result are in blst's uncompressed encoding.
typedef sum_status sum_path(uint8_t out[ROW_BYTES], const uint8_t *const *rows, size_t count);

sum_path sum_portable, sum_ifma;
