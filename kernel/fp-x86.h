// Carry chains for x86-64, which compilers do not find by themselves. Part of fp.h.
#pragma once

extern __attribute__((visibility("hidden"))) bool has_adx;

#define CHAIN(first, next) \
  first " (%[b]), %0;" next " 8(%[b]), %1;" next " 16(%[b]), %2;" next " 24(%[b]), %3;" next \
        " 32(%[b]), %4;" next " 40(%[b]), %5;"
#define IN_REGISTERS(a) \
  "+&r"(a->limb[0]), "+&r"(a->limb[1]), "+&r"(a->limb[2]), "+&r"(a->limb[3]), "+&r"(a->limb[4]), \
      "+&r"(a->limb[5])

INLINE void limbs_add(fp *a, const fp *b) {
  __asm__(CHAIN("add", "adc") : IN_REGISTERS(a) : [b] "r"(b), "m"(*b) : "cc");
}

INLINE void limbs_sub(fp *a, const fp *b) {
  __asm__(CHAIN("sub", "sbb") : IN_REGISTERS(a) : [b] "r"(b), "m"(*b) : "cc");
}

// Low halves ride the overflow flag and high halves the carry flag, so the two chains overlap.
#define TERM(j, next) "mulx 8*" #j "(%[a]), %[low], %[high]; adox %[low], %" #j "; adcx %[high], %" #next ";"
#define FROM_5 TERM(5, 6)
#define FROM_4 TERM(4, 5) FROM_5
#define FROM_3 TERM(3, 4) FROM_4
#define FROM_2 TERM(2, 3) FROM_3
#define FROM_1 TERM(1, 2) FROM_2
#define FROM_0 TERM(0, 1) FROM_1

// t += factor * word, over the limbs of `factor` that `terms` names.
#define ADD_ROW(terms, factor, word, t0, t1, t2, t3, t4, t5, t6) \
  __asm__("xor %k[low], %k[low];" terms "mov $0, %k[low]; adox %[low], %6" \
          : "+&r"(t0), "+&r"(t1), "+&r"(t2), "+&r"(t3), "+&r"(t4), "+&r"(t5), "+&r"(t6), \
            [low] "=&r"(low), [high] "=&r"(high) \
          : [a] "r"(factor), "d"(word), "m"(*(factor)) \
          : "cc")

// Two ways to divide by 2^64 modulo p. Each leaves the limbs in t1, ..., t6, t0.
// Montgomery's adds the multiple of p that clears t0, and leaves six limbs.
#define REDUCE(t0, ...) ADD_ROW(FROM_0, &P, t0 * MINUS_INVERSE_P, t0, __VA_ARGS__)
// This one need not wait for that multiple, but leaves seven, so a REDUCE must follow.
#define FOLD(t0, ...) \
  do { \
    uint64_t dropped = t0; \
    t0 = 0; \
    ADD_ROW(FROM_0, &TWO_TO_MINUS_64, dropped, __VA_ARGS__, t0); \
  } while (0)

// About 0.54p, which a FOLD adds to the bound of a result.
static const fp TWO_TO_MINUS_64 = {{
    0x6a4aaa14be07a408, 0x5d4f098d2923b9a3, 0x622385e49d0feeb0,
    0x5fb6d192233b3b63, 0x2cffcd0f221a175b, 0x0e035b9b1e00bc8e}};

OUTLINE void adx_half_reduce(fp *out, const fp *a) {
  uint64_t t0 = a->limb[0], t1 = a->limb[1], t2 = a->limb[2], t3 = a->limb[3], t4 = a->limb[4];
  uint64_t t5 = a->limb[5], t6 = 0, low, high;
  FOLD(t0, t1, t2, t3, t4, t5, t6);
  FOLD(t1, t2, t3, t4, t5, t6, t0);
  REDUCE(t2, t3, t4, t5, t6, t0, t1);
  *out = (fp){{t3, t4, t5, t6, t0, t1}};
}

#define SPLIT_STEP(i, DIVIDE, ...) \
  ADD_ROW(FROM_0, half_a, b->limb[i], __VA_ARGS__); \
  ADD_ROW(FROM_0, a, b->limb[i + 3], __VA_ARGS__); \
  DIVIDE(__VA_ARGS__)

OUTLINE void adx_mul_split(fp *out, const fp *a, const fp *half_a, const fp *b) {
  uint64_t t0 = 0, t1 = 0, t2 = 0, t3 = 0, t4 = 0, t5 = 0, t6 = 0, low, high;
  SPLIT_STEP(0, FOLD, t0, t1, t2, t3, t4, t5, t6);
  SPLIT_STEP(1, FOLD, t1, t2, t3, t4, t5, t6, t0);
  SPLIT_STEP(2, REDUCE, t2, t3, t4, t5, t6, t0, t1);
  *out = (fp){{t3, t4, t5, t6, t0, t1}};
}

// Step i multiplies limb i by itself and by twice the limbs above it: 21 products in place of 36.
#define SQUARE_STEP(i, DIVIDE, ...) \
  factor.limb[i] = a->limb[i]; \
  if (i < 5) factor.limb[(i + 1) % 6] = a->limb[(i + 1) % 6] << 1; \
  ADD_ROW(FROM_##i, &factor, a->limb[i], __VA_ARGS__); \
  DIVIDE(__VA_ARGS__)

OUTLINE void adx_square(fp *out, const fp *a) {
  fp factor;
  fp_copy(&factor, a);
  limbs_add(&factor, a);
  uint64_t t0 = 0, t1 = 0, t2 = 0, t3 = 0, t4 = 0, t5 = 0, t6 = 0, low, high;
  SQUARE_STEP(0, FOLD, t0, t1, t2, t3, t4, t5, t6);
  SQUARE_STEP(1, FOLD, t1, t2, t3, t4, t5, t6, t0);
  SQUARE_STEP(2, FOLD, t2, t3, t4, t5, t6, t0, t1);
  SQUARE_STEP(3, FOLD, t3, t4, t5, t6, t0, t1, t2);
  SQUARE_STEP(4, FOLD, t4, t5, t6, t0, t1, t2, t3);
  SQUARE_STEP(5, REDUCE, t5, t6, t0, t1, t2, t3, t4);
  *out = (fp){{t6, t0, t1, t2, t3, t4}};
}
