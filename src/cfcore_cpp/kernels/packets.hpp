// The widest register of the instruction set that is being compiled for. Eigen has the same, but parsing it
// would take a fifth of each build of the kernels.
#pragma once

#include <cmath>

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__SSE2__) || defined(_M_X64)
#include <emmintrin.h>
#elif defined(__aarch64__) || defined(_M_ARM64)
#include <arm_neon.h>
#endif

namespace cfcore {

template <class Real>
struct Packets {
  using Packet = Real;
  static Packet all(Real value) { return value; }
  static Packet load(const Real* values) { return *values; }
  static void store(Real* values, Packet a) { *values = a; }
  static Packet add(Packet a, Packet b) { return a + b; }
  static Packet subtract(Packet a, Packet b) { return a - b; }
  static Packet multiply(Packet a, Packet b) { return a * b; }
  static Packet divide(Packet a, Packet b) { return a / b; }
  static Packet root(Packet a) { return std::sqrt(a); }
  static Packet larger(Packet a, Packet b) { return a < b ? b : a; }
  static Packet if_less(Packet a, Packet b, Packet yes, Packet no) { return a < b ? yes : no; }
};

// `name` spells an operation's intrinsic. Where `a` is not a number, neither is larger(a, b).
#define CFCORE_PACKETS(Real, Type, name, splat, fetch, put)                                           \
  template <>                                                                                         \
  struct Packets<Real> {                                                                              \
    using Packet = Type;                                                                              \
    static Packet all(Real value) { return name(splat)(value); }                                      \
    static Packet load(const Real* values) { return name(fetch)(values); }                            \
    static void store(Real* values, Packet a) { name(put)(values, a); }                               \
    static Packet add(Packet a, Packet b) { return name(add)(a, b); }                                 \
    static Packet subtract(Packet a, Packet b) { return name(sub)(a, b); }                            \
    static Packet multiply(Packet a, Packet b) { return name(mul)(a, b); }                            \
    static Packet divide(Packet a, Packet b) { return name(div)(a, b); }                              \
    static Packet root(Packet a) { return name(sqrt)(a); }                                            \
    static Packet larger(Packet a, Packet b) { return name(max)(b, a); }                              \
    static Packet if_less(Packet a, Packet b, Packet yes, Packet no) { return CFCORE_IF_LESS(name); } \
  };

#if defined(__AVX512F__)
#define CFCORE_SINGLE(operation) _mm512_##operation##_ps
#define CFCORE_DOUBLE(operation) _mm512_##operation##_pd
#define CFCORE_IF_LESS(name) name(mask_blend)(less_mask(a, b), no, yes)
inline __mmask16 less_mask(__m512 a, __m512 b) { return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ); }
inline __mmask8 less_mask(__m512d a, __m512d b) { return _mm512_cmp_pd_mask(a, b, _CMP_LT_OQ); }
CFCORE_PACKETS(float, __m512, CFCORE_SINGLE, set1, loadu, storeu)
CFCORE_PACKETS(double, __m512d, CFCORE_DOUBLE, set1, loadu, storeu)
#elif defined(__AVX2__)
#define CFCORE_SINGLE(operation) _mm256_##operation##_ps
#define CFCORE_DOUBLE(operation) _mm256_##operation##_pd
#define CFCORE_IF_LESS(name) name(blendv)(no, yes, name(cmp)(a, b, _CMP_LT_OQ))
CFCORE_PACKETS(float, __m256, CFCORE_SINGLE, set1, loadu, storeu)
CFCORE_PACKETS(double, __m256d, CFCORE_DOUBLE, set1, loadu, storeu)
#elif defined(__SSE2__) || defined(_M_X64)
#define CFCORE_SINGLE(operation) _mm_##operation##_ps
#define CFCORE_DOUBLE(operation) _mm_##operation##_pd
// Of the two terms, one is zero.
#define CFCORE_IF_LESS(name) \
  name(add)(name(andnot)(name(cmpnlt)(a, b), yes), name(andnot)(name(cmplt)(a, b), no))
CFCORE_PACKETS(float, __m128, CFCORE_SINGLE, set1, loadu, storeu)
CFCORE_PACKETS(double, __m128d, CFCORE_DOUBLE, set1, loadu, storeu)
#elif defined(__aarch64__) || defined(_M_ARM64)
#define CFCORE_SINGLE(operation) v##operation##q_f32
#define CFCORE_DOUBLE(operation) v##operation##q_f64
#define CFCORE_IF_LESS(name) name(bsl)(name(clt)(a, b), yes, no)
inline float32x4_t vsplatq_f32(float value) { return vdupq_n_f32(value); }
inline float64x2_t vsplatq_f64(double value) { return vdupq_n_f64(value); }
CFCORE_PACKETS(float, float32x4_t, CFCORE_SINGLE, splat, ld1, st1)
CFCORE_PACKETS(double, float64x2_t, CFCORE_DOUBLE, splat, ld1, st1)
#endif

}  // namespace cfcore
