// Arithmetic on SIMD vectors: roots, logarithms, magnitudes and sums. V is Packed<float> or
// Packed<double>.
#pragma once

#include <array>
#include <limits>

#include "core/simd.h"

namespace DTCWT_BUILD {

template <class S>
using Bits = std::conditional_t<sizeof(S) == 4, std::uint32_t, std::uint64_t>;
template <class S>
constexpr int kMantissaBits = std::numeric_limits<S>::digits - 1;
template <class S>
constexpr Bits<S> kExponentMask = ~Bits<S>{0} >> 1 >> kMantissaBits<S> << kMantissaBits<S>;
template <class S>
constexpr S kTiny = std::numeric_limits<S>::min();
template <class S>
constexpr S kRootHalf = static_cast<S>(0.70710678118654752);
// As in backends/precision.py: smaller coefficients count as zero.
template <class S>
constexpr S kLeastMagnitude = static_cast<S>(sizeof(S) == 4 ? 0x1p-100 : 0x1p-960);

template <class To, class From>
DTCWT_INLINE To reinterpreted(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// Applies a scalar function to each lane. Compilers vectorise the loop where they can.
template <class V, class Function>
DTCWT_INLINE V lanewise(V v, Function function) {
  auto lanes = reinterpreted<std::array<Scalar<V>, kLanes<Scalar<V>>>>(v);
  for (auto& lane : lanes) lane = function(lane);
  return reinterpreted<V>(lanes);
}

#if defined(DTCWT_PLAIN_VECTORS)

template <class V>
V filled(Scalar<V> value) {
  return V::from([=](int) { return value; });
}

template <class V>
V where_less(V a, V b, V yes, V no) {
  return V::from([&](int i) { return a[i] < b[i] ? yes[i] : no[i]; });
}

template <class V, class Function>
V with_bits(V v, Function function) {
  using S = Scalar<V>;
  return lanewise(v, [=](S x) { return reinterpreted<S>(function(reinterpreted<Bits<S>>(x))); });
}

template <class V>
V times_signs(V v, V signs) {
  return V::from([&](int i) { return std::signbit(signs[i]) ? -v[i] : v[i]; });
}

template <class V>
V logarithm(V x) {
  return lanewise(x, [](auto lane) { return std::log(lane); });
}

#else

template <class V>
DTCWT_INLINE V filled(Scalar<V> value) {
  return value - V{};
}

// a < b ? yes : no, in each lane.
template <class V>
DTCWT_INLINE V where_less(V a, V b, V yes, V no) {
  return a < b ? yes : no;
}

// Applies a function of unsigned integers to the bits of each lane.
template <class V, class Function>
DTCWT_INLINE V with_bits(V v, Function function) {
  return reinterpreted<V>(function(reinterpreted<Packed<Bits<Scalar<V>>>>(v)));
}

// Multiplies by signs that are given as +0 or -0, which takes only an XOR.
template <class V>
DTCWT_INLINE V times_signs(V v, V signs) {
  const auto flips = reinterpreted<Packed<Bits<Scalar<V>>>>(signs);
  return with_bits(v, [=](auto bits) { return bits ^ flips; });
}

// log x, for x >= kTiny. With x = m 2^e and s = (m - 1) / (m + 1), log m is 2 atanh s.
template <class V>
DTCWT_INLINE V logarithm(V x) {
  using S = Scalar<V>;
  constexpr int shift = kMantissaBits<S>, terms = sizeof(S) == 4 ? 5 : 11;
  constexpr S whole = Bits<S>{1} << shift, exponent_bias = std::numeric_limits<S>::max_exponent - 1;
  // Counting from sqrt(1/2), and not from 1, keeps m within a factor of sqrt(2) of 1.
  const auto least = reinterpreted<Bits<S>>(kRootHalf<S>);
  const auto lift = reinterpreted<Bits<S>>(S(1)) - least;
  const V m =
      with_bits(x, [=](auto b) { return ((b + lift) & ((Bits<S>{1} << shift) - 1)) + least; });
  // An integer in the last bits of `whole` is added to it, which converts without an instruction.
  const auto whole_bits = reinterpreted<Bits<S>>(whole);
  const V biased = with_bits(x, [=](auto b) { return (b + lift) >> shift | whole_bits; });
  const V s = (m - S(1)) / (m + S(1)), square = s * s;
  // Two terms at a time, which halves the chain of instructions that wait for each other.
  const V fourth = square * square;
  V series = filled<V>(S(2) / (2 * terms - 1));
  DTCWT_UNROLL for (int k = terms - 3; k >= 0; k -= 2) {
    series = series * fourth + in_register(square * (S(2) / (2 * k + 3)) + S(2) / (2 * k + 1));
  }
  const V result = (biased - (whole + exponent_bias)) * S(0.69314718055994531) + s * series;
  return where_less(x, filled<V>(std::numeric_limits<S>::infinity()), result, x);
}

#endif

// The larger of a and b, or NaN if `a` is NaN.
template <class V>
DTCWT_INLINE V at_least(V a, V b) {
  return where_less(a, b, b, a);
}

template <class V>
DTCWT_INLINE V square_root(V x) {
  return lanewise(x, [](auto lane) { return std::sqrt(lane); });
}

template <class V>
struct Root {
  V value, inverse;
};

// sqrt(x) and 1 / sqrt(x), for finite x that is not below kTiny. AVX2 has an estimate too, but
// refining its 12 bits takes longer than the root and the division.
template <class V>
DTCWT_INLINE Root<V> root_of(V x) {
#if defined(__AVX512F__) && !defined(DTCWT_PLAIN_VECTORS)
  if constexpr (std::is_same_v<Scalar<V>, float>) {
    // One Newton step takes the estimate from 14 bits to rounding error, in a tenth of the time.
    const V estimate = (V)_mm512_maskz_rsqrt14_ps(0xFFFF, (__m512)x);
    const V inverse = estimate + estimate * 0.5f * (1.0f - x * estimate * estimate);
    return {x * inverse, inverse};
  }
#elif defined(__aarch64__) && !defined(DTCWT_PLAIN_VECTORS)
  if constexpr (std::is_same_v<Scalar<V>, float>) {
    // ARM's estimate has 8 correct bits, and each Newton step doubles them.
    float32x4_t estimate = vrsqrteq_f32(x);
    estimate *= vrsqrtsq_f32(x * estimate, estimate);
    estimate *= vrsqrtsq_f32(x * estimate, estimate);
    return {x * estimate, estimate};
  }
#endif
  const V root = square_root(x);
  return {root, filled<V>(1) / root};
}

// A magnitude, and its derivatives by the two parts.
template <class V>
struct Polar {
  V magnitude, re, im;
};

// Whether every lane is far enough from underflow and overflow to take its root unscaled. Always
// false where the instruction set has no quick test.
template <class V>
DTCWT_INLINE bool is_moderate([[maybe_unused]] V energy) {
#if defined(__AVX512F__) && !defined(DTCWT_PLAIN_VECTORS)
  if constexpr (std::is_same_v<Scalar<V>, float>) {
    // Adding 64 to the exponent sets its leading bit for energies from 2^-63 to 2^65 only.
    const auto moved =
        reinterpreted<__m512i>(with_bits(energy, [](auto bits) { return bits + 0x20000000u; }));
    return _mm512_testn_epi32_mask(moved, _mm512_set1_epi32(0x40000000)) == 0;
  }
#elif defined(__AVX2__) && !defined(DTCWT_PLAIN_VECTORS)
  if constexpr (std::is_same_v<Scalar<V>, float>) {
    const auto moved =
        reinterpreted<__m256i>(with_bits(energy, [](auto bits) { return bits + 0x20000000u; }));
    return _mm256_testc_si256(moved, _mm256_set1_epi32(0x40000000));
  }
#elif defined(__aarch64__) && !defined(DTCWT_PLAIN_VECTORS)
  if constexpr (std::is_same_v<Scalar<V>, float>) {
    return vminvq_u32((vreinterpretq_u32_f32(energy) + 0x20000000u) & 0x40000000u) != 0;
  }
#endif
  return false;
}

template <class V>
DTCWT_INLINE Polar<V> polar(V re, V im) {
  using S = Scalar<V>;
  const auto energy_of = [](V a, V b) DTCWT_INLINE_LAMBDA { return in_register(a * a) + b * b; };
  const auto plain = [](V a, V b, V energy) DTCWT_INLINE_LAMBDA {
    const Root<V> root = root_of(energy);
    return Polar<V>{root.value, a * root.inverse, b * root.inverse};
  };
  if (const V energy = energy_of(re, im); is_moderate(energy)) return plain(re, im, energy);
  // Scaling the parts by a power of two keeps their squares in range, and changes no digit.
  const auto exponent = [](auto bits) { return bits & kExponentMask<S>; };
  const V unit = at_least(with_bits(re, exponent), with_bits(im, exponent));
  const V scale = with_bits(unit, [](auto bits) { return kExponentMask<S> - bits; });
  const Polar<V> scaled = plain(re * scale, im * scale, energy_of(re * scale, im * scale));
  const auto unless_vanishing = [=](V value) DTCWT_INLINE_LAMBDA {
    return where_less(unit, filled<V>(kLeastMagnitude<S>), V{}, value);
  };
  return {unless_vanishing(scaled.magnitude * (unit * S(0.5))), unless_vanishing(scaled.re),
          unless_vanishing(scaled.im)};
}

// sqrt(|z|^2 + bias^2) - bias.
template <class V>
class BiasedMagnitude {
 public:
  explicit BiasedMagnitude(Scalar<V> bias)
      : square_(filled<V>(std::max(bias * bias, kTiny<Scalar<V>>))),
        // Rounded as the root is, so that zero gives zero.
        bias_(in_register(root_of(square_).value)) {}

  DTCWT_INLINE Polar<V> operator()(V re, V im) const {
    const V energy = in_register(re * re) + in_register(im * im) + square_;
    const Root<V> root = root_of(energy);
    return {at_least(in_register(root.value), bias_) - bias_, re * root.inverse, im * root.inverse};
  }

 private:
  V square_, bias_;
};

// An element in every lane: a scalar is repeated, and a packed one is a vector already.
template <class T>
DTCWT_INLINE Vector<T> as_vector(T element) {
  if constexpr (kPacked<T>) {
    return element;
  } else {
    return filled<Vector<T>>(element);
  }
}

template <class S, int Half, int... I>
DTCWT_INLINE S sum_of_lanes(Packed<S> v, std::integer_sequence<int, I...> each) {
  if constexpr (Half == 0) {
    return v[0];
  } else {
    return sum_of_lanes<S, Half / 2>(v + pick<S, (I ^ Half)...>(v, v), each);
  }
}

// The sum of the elements in a vector.
template <class T>
DTCWT_INLINE T total(Vector<T> v) {
  if constexpr (kPacked<T>) {
    return v;
  } else {
    return sum_of_lanes<T, kLanes<T> / 2>(v, Lanes<T, true>::each);
  }
}

// The sum of term(offset, lanes) over a range, by halves so that rounding errors stay small.
template <class T, class Term>
Vector<T> pairwise_sum(Range range, const Term& term) {
  constexpr Index kRun = 128 * kLanes<T>;
  if (const Index count = range.end - range.begin; count > kRun) {
    const Index middle = range.begin + (count / kRun + 1) / 2 * kRun;
    const Vector<T> first = pairwise_sum<T>({range.begin, middle}, term);
    return first + pairwise_sum<T>({middle, range.end}, term);
  }
  Vector<T> sum{};
  for_vectors<T>(range.end - range.begin, [&, term](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    sum = sum + term(range.begin + i, lanes);
  });
  return sum;
}

// For vectors that hold complex numbers as they lie in memory, with their parts alternating.
template <class S, class Each = std::make_integer_sequence<int, kLanes<S>>>
struct Interleaved;

template <class S, int... I>
struct Interleaved<S, std::integer_sequence<int, I...>> {
  using V = Packed<S>;
  static DTCWT_INLINE V real_parts(V z) { return pick<S, (I & ~1)...>(z, z); }
  static DTCWT_INLINE V imaginary_parts(V z) { return pick<S, (I | 1)...>(z, z); }
  static DTCWT_INLINE V conjugate(V z) { return z * V{S(I % 2 ? -1 : 1)...}; }
  static DTCWT_INLINE V swapped(V z) { return pick<S, (I ^ 1)...>(z, z); }
  static DTCWT_INLINE V times_j(V z, S gain = 1) {
    return swapped(z) * V{(I % 2 ? gain : -gain)...};
  }
  // The values in reverse, and the complex numbers in reverse.
  static DTCWT_INLINE V backwards(V z) { return pick<S, (kLanes<S> - 1 - I)...>(z, z); }
  static DTCWT_INLINE V reversed(V z) { return pick<S, (I ^ (kLanes<S> - 2))...>(z, z); }

  // Like `zip` and `unzip` of simd.h, but moving whole complex numbers.
  static DTCWT_INLINE void zip(V& a, V& b) {
    const V first = pick<S, (I / 4 * 2 + I % 2 + I / 2 % 2 * kLanes<S>)...>(a, b);
    b = pick<S, (I / 4 * 2 + I % 2 + I / 2 % 2 * kLanes<S> + kLanes<S> / 2)...>(a, b);
    a = first;
  }
  static DTCWT_INLINE void unzip(V& a, V& b) {
    DTCWT_BUILD::unzip<S, 2>(a, b, Lanes<S, true>::each);
  }
};

}  // namespace DTCWT_BUILD
