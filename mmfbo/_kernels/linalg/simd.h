/* One vector type, as wide as the instruction set that this build is compiled for.
 *
 * GCC and Clang give `vec` the arithmetic operators, with scalars too. Elsewhere it is a double.
 * The compiler fuses a * b + c where the processor can: with AVX2, AVX-512 and NEON.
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
#elif LANES == 2 && defined(__aarch64__) && defined(__ARM_NEON)
#define NEON(v) ((float64x2_t)(v))
#endif

static inline vec load(const double *p) { vec v; memcpy(&v, p, sizeof v); return v; }
static inline void store(double *p, vec v) { memcpy(p, &v, sizeof v); }
static inline vec splat(double x) { vec zero = {0}; return x - zero; }

#ifdef NATIVE
#include <immintrin.h>
static inline vec vmax(vec a, vec b) { return NATIVE(max)(a, b); }
static inline vec vmin(vec a, vec b) { return NATIVE(min)(a, b); }
#elif defined(NEON)
#include <arm_neon.h>
/* Compare and select, so that a NaN on either side gives b as on x86; vmaxq_f64 would give NaN. */
static inline vec vmax(vec a, vec b) {
    return (vec)vbslq_f64(vcgtq_f64(NEON(a), NEON(b)), NEON(a), NEON(b));
}
static inline vec vmin(vec a, vec b) {
    return (vec)vbslq_f64(vcltq_f64(NEON(a), NEON(b)), NEON(a), NEON(b));
}
#else
static inline vec vmax(vec a, vec b) {
    for (int i = 0; i < LANES; i++) LANE(a, i) = LANE(a, i) > LANE(b, i) ? LANE(a, i) : LANE(b, i);
    return a;
}
static inline vec vmin(vec a, vec b) { return -vmax(-a, -b); }
#endif

#if LANES == 8 && defined(NATIVE)
/* The divider takes four times as long as refining a 14-bit estimate of 1 / sqrt(a) by a series. */
static inline vec vsqrt(vec a) {
    vec y = _mm512_rsqrt14_pd(a + 1e-300), root = a * y, e = 1.0 - root * y;
    return root + root * e * (0.5 + e * (0.375 + e * 0.3125));
}
static inline double lane_sum(vec a) { return _mm512_reduce_add_pd(a); }
static inline double lane_max(vec a) { return _mm512_reduce_max_pd(a); }
#elif defined(NEON)
static inline vec vsqrt(vec a) { return (vec)vsqrtq_f64(NEON(a)); }
static inline double lane_sum(vec a) { return vaddvq_f64(NEON(a)); }
static inline double lane_max(vec a) { return vmaxvq_f64(NEON(a)); }
#else
static inline vec vsqrt(vec a) {
#ifdef NATIVE
    return NATIVE(sqrt)(a);
#else
    for (int i = 0; i < LANES; i++) LANE(a, i) = sqrt(LANE(a, i));
    return a;
#endif
}
static inline double lane_sum(vec a) {
    double total = LANE(a, 0);
    for (int i = 1; i < LANES; i++) total += LANE(a, i);
    return total;
}
static inline double lane_max(vec a) {
    double top = LANE(a, 0);
    for (int i = 1; i < LANES; i++) top = LANE(a, i) > top ? LANE(a, i) : top;
    return top;
}
#endif

/* Sum each of max(LANES, 4) vectors, by transposing them as they are added. */
static inline void lane_sums(double *out, const vec *a) {
#if LANES == 8 && defined(NATIVE)
#define PAIRS(x, y) (_mm512_unpacklo_pd(x, y) + _mm512_unpackhi_pd(x, y))
#define QUADS(x, y) (_mm512_shuffle_f64x2(x, y, 0x88) + _mm512_shuffle_f64x2(x, y, 0xdd))
    vec low = QUADS(PAIRS(a[0], a[1]), PAIRS(a[2], a[3]));
    vec high = QUADS(PAIRS(a[4], a[5]), PAIRS(a[6], a[7]));
    store(out, QUADS(low, high));
#elif LANES == 4 && defined(NATIVE)
    vec ab = _mm256_hadd_pd(a[0], a[1]), cd = _mm256_hadd_pd(a[2], a[3]);
    store(out, _mm256_permute2f128_pd(ab, cd, 0x21) + _mm256_blend_pd(ab, cd, 12));
#elif defined(NEON)
    vst1q_f64(out, vpaddq_f64(NEON(a[0]), NEON(a[1])));
    vst1q_f64(out + 2, vpaddq_f64(NEON(a[2]), NEON(a[3])));
#else
    for (int i = 0; i < (LANES > 4 ? LANES : 4); i++) out[i] = lane_sum(a[i]);
#endif
}

/* AVX-512 can look up sixteenths of an octave in two registers, which shortens exp's series. */
#if LANES == 8 && defined(NATIVE)
#define OCTAVE 16
/* Return (1 + a) 2^k, where `rounded` holds the integer 16 k in its lowest bits. */
static inline vec times_power(vec a, vec k, vec rounded) {
    const vec low = {
        1.0, 1.0442737824274138, 1.0905077326652577, 1.1387886347566916,
        1.189207115002721, 1.241857812073484, 1.2968395546510096, 1.3542555469368927};
    const vec high = {
        1.4142135623730951, 1.4768261459394993, 1.5422108254079407, 1.6104903319492543,
        1.681792830507429, 1.7562521603732995, 1.8340080864093424, 1.9152065613971474};
    vec part = _mm512_permutex2var_pd(low, (__m512i)rounded, high);
    return _mm512_scalef_pd(part + part * a, k);
}
#else
#define OCTAVE 1
/* Return (1 + a) 2^k, where `rounded` holds the integer k in its lowest bits. */
static inline vec times_power(vec a, vec k, vec rounded) {
    bits x, shift;
    (void)k;
    a += 1.0;
    memcpy(&x, &a, sizeof x);
    memcpy(&shift, &rounded, sizeof shift);
    x += shift << 52;
    memcpy(&a, &x, sizeof a);
    return a;
}
#endif

/* Round a product before it is added to, as NumPy does, where the last bit must agree with it. */
static inline double unfused(double product) { volatile double kept = product; return kept; }

#ifdef MMFBO_CHECKED
#define GUARDED 1
#else
#define GUARDED 0
#endif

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
