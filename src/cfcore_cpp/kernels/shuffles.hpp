// Moves between lanes and memory.
#pragma once

#include <complex>
#include <type_traits>

#include "kernels/lanes.hpp"

namespace cfcore {

template <class Stored>
using Sources = const std::complex<Stored>* const*;  // one for each lane

#ifdef __AVX2__

CFCORE_INLINE __m128 load_two(const std::complex<float>* first, const std::complex<float>* second) {
  const __m128 low = _mm_castsi128_ps(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(first)));
  return _mm_loadh_pi(low, reinterpret_cast<const __m64*>(second));
}

CFCORE_INLINE void store_two(__m128 values, std::complex<float>* first, std::complex<float>* second) {
  _mm_storel_pi(reinterpret_cast<__m64*>(first), values);
  _mm_storeh_pi(reinterpret_cast<__m64*>(second), values);
}

#endif

#if defined(__AVX512F__)

// The numbers of every other lane, side by side as they lie in memory.
CFCORE_INLINE __m512d load_alternate(Sources<double> sources, Index offset) {
  const auto at = [&](int lane) {
    return _mm_loadu_pd(reinterpret_cast<const double*>(sources[lane] + offset));
  };
  const __m512d two = _mm512_insertf64x2(_mm512_castpd128_pd512(at(0)), at(2), 1);
  return _mm512_insertf64x2(_mm512_insertf64x2(two, at(4), 2), at(6), 3);
}

CFCORE_INLINE void store_alternate(__m512d values, std::complex<double>* target, Index stride) {
  const auto at = [&](int lane) { return reinterpret_cast<double*>(target + lane * stride); };
  _mm_storeu_pd(at(0), _mm512_castpd512_pd128(values));
  _mm_storeu_pd(at(2), _mm512_extractf64x2_pd(values, 1));
  _mm_storeu_pd(at(4), _mm512_extractf64x2_pd(values, 2));
  _mm_storeu_pd(at(6), _mm512_extractf64x2_pd(values, 3));
}

CFCORE_INLINE __m512d load_alternate(Sources<float> sources, Index offset) {
  const __m128 low = load_two(sources[0] + offset, sources[2] + offset);
  return _mm512_cvtps_pd(_mm256_set_m128(load_two(sources[4] + offset, sources[6] + offset), low));
}

CFCORE_INLINE void store_alternate(__m512d values, std::complex<float>* target, Index stride) {
  const __m256 narrow = _mm512_cvtpd_ps(values);
  store_two(_mm256_castps256_ps128(narrow), target, target + 2 * stride);
  store_two(_mm256_extractf128_ps(narrow, 1), target + 4 * stride, target + 6 * stride);
}

CFCORE_INLINE __m512d firsts(__m512d a, __m512d b) { return _mm512_unpacklo_pd(a, b); }
CFCORE_INLINE __m512d seconds(__m512d a, __m512d b) { return _mm512_unpackhi_pd(a, b); }

CFCORE_INLINE __m256d four_lanes(__m512d a) {
  return _mm256_add_pd(_mm512_castpd512_pd256(a), _mm512_extractf64x4_pd(a, 1));
}

CFCORE_INLINE __m512 narrowed(__m512d low, __m512d high) {
  return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high), 1);
}

CFCORE_INLINE __m128 four_sums(__m512 a, __m512 b, __m512 c, __m512 d) {
  const __m512 ab = _mm512_add_ps(_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b));
  const __m512 cd = _mm512_add_ps(_mm512_unpacklo_ps(c, d), _mm512_unpackhi_ps(c, d));
  const __m512 quarters = _mm512_add_ps(_mm512_shuffle_ps(ab, cd, 0x44), _mm512_shuffle_ps(ab, cd, 0xee));
  const __m256 halves = _mm256_add_ps(_mm512_castps512_ps256(quarters), _mm512_extractf32x8_ps(quarters, 1));
  return _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps(halves, 1));
}

#elif defined(__AVX2__)

CFCORE_INLINE __m256d load_alternate(Sources<double> sources, Index offset) {
  const auto at = [&](int lane) { return reinterpret_cast<const double*>(sources[lane] + offset); };
  return _mm256_loadu2_m128d(at(2), at(0));
}

CFCORE_INLINE void store_alternate(__m256d values, std::complex<double>* target, Index stride) {
  _mm256_storeu2_m128d(reinterpret_cast<double*>(target + 2 * stride), reinterpret_cast<double*>(target),
                       values);
}

CFCORE_INLINE __m256d load_alternate(Sources<float> sources, Index offset) {
  return _mm256_cvtps_pd(load_two(sources[0] + offset, sources[2] + offset));
}

CFCORE_INLINE void store_alternate(__m256d values, std::complex<float>* target, Index stride) {
  store_two(_mm256_cvtpd_ps(values), target, target + 2 * stride);
}

CFCORE_INLINE __m256d firsts(__m256d a, __m256d b) { return _mm256_unpacklo_pd(a, b); }
CFCORE_INLINE __m256d seconds(__m256d a, __m256d b) { return _mm256_unpackhi_pd(a, b); }

CFCORE_INLINE __m256d four_lanes(__m256d a) { return a; }

CFCORE_INLINE __m256 narrowed(__m256d low, __m256d high) {
  return _mm256_set_m128(_mm256_cvtpd_ps(high), _mm256_cvtpd_ps(low));
}

CFCORE_INLINE __m128 four_sums(__m256 a, __m256 b, __m256 c, __m256 d) {
  const __m256 halves = _mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d));
  return _mm_add_ps(_mm256_castps256_ps128(halves), _mm256_extractf128_ps(halves, 1));
}

#endif

// Lane i is sources[i][offset] times scales[i]. Scaling comes first, so that a float cannot overflow.
template <class Real, class Stored>
CFCORE_INLINE Complex<Real> gather(Sources<Stored> sources, Index offset, const double* scales) {
#ifdef __AVX2__
  if constexpr (std::is_same_v<Real, double>) {
    const auto even = load_alternate(sources, offset), odd = load_alternate(sources + 1, offset);
    return Complex<double>{{firsts(even, odd)}, {seconds(even, odd)}} * Lanes<double>::load(scales);
  } else {
    constexpr int half = Lanes<double>::count;
    const auto low = gather<double>(sources, offset, scales);
    const auto high = gather<double>(sources + half, offset, scales + half);
    return {{narrowed(low.re.packet, high.re.packet)}, {narrowed(low.im.packet, high.im.packet)}};
  }
#else
  Real re[Lanes<Real>::count], im[Lanes<Real>::count];
  for (int lane = 0; lane < Lanes<Real>::count; ++lane) {
    re[lane] = static_cast<Real>(sources[lane][offset].real() * scales[lane]);
    im[lane] = static_cast<Real>(sources[lane][offset].imag() * scales[lane]);
  }
  return {Lanes<Real>::load(re), Lanes<Real>::load(im)};
#endif
}

// Lane i goes to target[i * stride].
template <class Stored>
CFCORE_INLINE void scatter(Complex<double> value, std::complex<Stored>* target, Index stride) {
#ifdef __AVX2__
  store_alternate(firsts(value.re.packet, value.im.packet), target, stride);
  store_alternate(seconds(value.re.packet, value.im.packet), target + stride, stride);
#else
  for (int lane = 0; lane < Lanes<double>::count; ++lane)
    target[lane * stride] = {static_cast<Stored>(value.re[lane]), static_cast<Stored>(value.im[lane])};
#endif
}

template <class Real>
CFCORE_INLINE Real sum_of(Lanes<Real> values) {
#ifdef __AVX2__
  if constexpr (std::is_same_v<Real, double>) {
    const __m256d four = four_lanes(values.packet);
    const __m128d two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    return _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)));
  } else {
    return _mm_cvtss_f32(four_sums(values.packet, values.packet, values.packet, values.packet));
  }
#else
  Real sum = 0;
  for (int lane = 0; lane < Lanes<Real>::count; ++lane) sum += values[lane];
  return sum;
#endif
}

template <class Real>
CFCORE_INLINE bool holds_anywhere(typename Lanes<Real>::Less condition) {
  return sum_of(where(condition, Lanes<Real>::all(1))) > 0;
}

CFCORE_INLINE Number sum_of(Complex<double> values) {
#ifdef __AVX2__
  const Lanes<double> first{firsts(values.re.packet, values.im.packet)};
  const __m256d four =
      four_lanes((first + Lanes<double>{seconds(values.re.packet, values.im.packet)}).packet);
  const __m128d two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
  return {_mm_cvtsd_f64(two), _mm_cvtsd_f64(_mm_unpackhi_pd(two, two))};
#else
  return {sum_of(values.re), sum_of(values.im)};
#endif
}

// totals[i] += sum_of(values[i]) for four values, which share their shuffles.
template <class Real>
CFCORE_INLINE void add_four_sums(const Lanes<Real> (&values)[4], Real* totals) {
#ifdef __AVX2__
  if constexpr (std::is_same_v<Real, float>) {
    const __m128 sums = four_sums(values[0].packet, values[1].packet, values[2].packet, values[3].packet);
    _mm_storeu_ps(totals, _mm_add_ps(_mm_loadu_ps(totals), sums));
  } else {
    const __m256d low = _mm256_hadd_pd(four_lanes(values[0].packet), four_lanes(values[1].packet));
    const __m256d high = _mm256_hadd_pd(four_lanes(values[2].packet), four_lanes(values[3].packet));
    const __m256d sums =
        _mm256_add_pd(_mm256_permute2f128_pd(low, high, 0x21), _mm256_blend_pd(low, high, 0xc));
    _mm256_storeu_pd(totals, _mm256_add_pd(_mm256_loadu_pd(totals), sums));
  }
#else
  for (int i = 0; i < 4; ++i) totals[i] += sum_of(values[i]);
#endif
}

}  // namespace cfcore
