/* One vector type, as wide as the instruction set that this build is compiled for.
 *
 * GCC and Clang give `vec` the arithmetic operators, with scalars too. Elsewhere it is a double.
 */
#ifndef MMFBO_SIMD_H
#define MMFBO_SIMD_H

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifndef LANES
#if !defined(__GNUC__)
#define LANES 1
#elif defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#endif

#if LANES == 1
typedef double vec;
typedef uint64_t bits;
#define LANE(v, i) (v)
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
#define LANE(v, i) (v)[i]
#endif

#if LANES == 8 && defined(__AVX512F__)
#define NATIVE(op) _mm512_##op##_pd
#elif LANES == 4 && defined(__AVX2__)
#define NATIVE(op) _mm256_##op##_pd
#elif LANES == 2 && defined(__SSE2__)
#define NATIVE(op) _mm_##op##_pd
#endif

static inline vec load(const double *p) { vec v; memcpy(&v, p, sizeof v); return v; }
static inline void store(double *p, vec v) { memcpy(p, &v, sizeof v); }
static inline vec splat(double x) { vec zero = {0}; return x - zero; }

#ifdef NATIVE
#include <immintrin.h>
static inline vec vsqrt(vec a) { return NATIVE(sqrt)(a); }
static inline vec vmax(vec a, vec b) { return NATIVE(max)(a, b); }
#else
static inline vec vsqrt(vec a) {
    for (int i = 0; i < LANES; i++) LANE(a, i) = sqrt(LANE(a, i));
    return a;
}
static inline vec vmax(vec a, vec b) {
    for (int i = 0; i < LANES; i++) LANE(a, i) = LANE(a, i) > LANE(b, i) ? LANE(a, i) : LANE(b, i);
    return a;
}
#endif

static inline double lane_sum(vec a) {
    double total = LANE(a, 0);
    for (int i = 1; i < LANES; i++) total += LANE(a, i);
    return total;
}

/* Sum each of four vectors. */
static inline void lane_sums(double *out, const vec *a) {
#if LANES == 4 && defined(NATIVE)
    vec ab = _mm256_hadd_pd(a[0], a[1]), cd = _mm256_hadd_pd(a[2], a[3]);
    store(out, _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 12));
#else
    for (int i = 0; i < 4; i++) out[i] = lane_sum(a[i]);
#endif
}

static inline double lane_max(vec a) {
    double top = LANE(a, 0);
    for (int i = 1; i < LANES; i++) top = LANE(a, i) > top ? LANE(a, i) : top;
    return top;
}

/* Multiply a by 2^k, where k is the integer held in the lowest bits of `rounded`. */
static inline vec add_exponent(vec a, vec rounded) {
    bits x, k;
    memcpy(&x, &a, sizeof x);
    memcpy(&k, &rounded, sizeof k);
    x += k << 52;
    memcpy(&a, &x, sizeof a);
    return a;
}

#ifdef _WIN32
#include <malloc.h>
static inline void *allocate_aligned(size_t size) { return _aligned_malloc(size, 64); }
#define free_aligned _aligned_free
#else
static inline void *allocate_aligned(size_t size) {
    void *p;
    return posix_memalign(&p, 64, size) ? NULL : p;
}
#define free_aligned free
#endif

#endif
