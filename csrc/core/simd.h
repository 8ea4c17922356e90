// Vectors of the widest width the compiler flags allow, and loads and stores that interleave.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#if !defined(__GNUC__) && !defined(__clang__)
#define DTCWT_PLAIN_VECTORS
#endif

// With sanitizers, unrolled code takes many minutes to compile.
#if defined(DTCWT_PLAIN_VECTORS) || defined(__SANITIZE_ADDRESS__)
#define DTCWT_INLINE inline
#define DTCWT_NOINLINE
#define DTCWT_INLINE_LAMBDA
#define DTCWT_UNROLL
#else
#define DTCWT_INLINE inline __attribute__((always_inline))
#define DTCWT_NOINLINE __attribute__((noinline))
#define DTCWT_INLINE_LAMBDA __attribute__((always_inline))
#define DTCWT_UNROLL _Pragma("GCC unroll 16")
#endif

// AddressSanitizer does not see masked loads and stores.
#if !defined(DTCWT_PLAIN_VECTORS) && !defined(__SANITIZE_ADDRESS__)
#define DTCWT_MASKS
#endif

namespace DTCWT_BUILD {

using Index = std::int64_t;

struct Range {
  Index begin, end;
};

#if defined(__AVX512F__)
constexpr int kVectorBytes = 64;
#elif defined(__AVX2__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif

#if defined(__AVX512F__) || defined(__aarch64__)
constexpr int kRegisters = 32;
#else
constexpr int kRegisters = 16;
#endif

// A kernel's element type T is float, double, or a Packed of either, which holds the same position
// of several planes, one in each lane. A vector holds just one packed element, so its loads and
// stores need no shuffles. kLanes<T> is the number of elements in a vector.
template <class T>
constexpr int kLanes = kVectorBytes / sizeof(T);

#if defined(DTCWT_PLAIN_VECTORS)

// For compilers with no vector extensions, which is MSVC.
template <class T>
struct Packed {
  T lane[kLanes<T>];

  template <class F>
  static Packed from(F value) {
    Packed result;
    for (int i = 0; i < kLanes<T>; ++i) result.lane[i] = value(i);
    return result;
  }
  T& operator[](int i) { return lane[i]; }
  Packed operator+(Packed b) const {
    return from([&](int i) { return lane[i] + b.lane[i]; });
  }
  Packed operator-(Packed b) const {
    return from([&](int i) { return lane[i] - b.lane[i]; });
  }
  Packed operator*(Packed b) const {
    return from([&](int i) { return lane[i] * b.lane[i]; });
  }
  Packed operator/(Packed b) const {
    return from([&](int i) { return lane[i] / b.lane[i]; });
  }
  Packed operator*(T b) const {
    return from([&](int i) { return lane[i] * b; });
  }
};

template <class T, int... Picks>
DTCWT_INLINE Packed<T> pick(Packed<T> a, Packed<T> b) {
  return {{(Picks < kLanes<T> ? a : b)[Picks % kLanes<T>]...}};
}

#else

template <class T>
struct PackedOf {
  typedef T type __attribute__((vector_size(kVectorBytes)));
};
template <class T>
using Packed = typename PackedOf<T>::type;

template <class T, int... Picks>
DTCWT_INLINE Packed<T> pick(Packed<T> a, Packed<T> b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Picks...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){Picks...});
#endif
}

#endif

template <class T>
using Scalar =
    std::conditional_t<std::is_same_v<T, float> || std::is_same_v<T, Packed<float>>, float, double>;
template <class T>
using Vector = Packed<Scalar<T>>;
template <class T>
constexpr bool kPacked = kLanes<T> == 1;

// (a0 a1 ..., b0 b1 ...) to (a0 b0 a1 b1 ...), in place.
template <class T, int... I>
DTCWT_INLINE void zip(Vector<T>& a, Vector<T>& b, std::integer_sequence<int, I...>) {
  constexpr int n = kLanes<T>;
  const Vector<T> first = pick<T, (I / 2 + I % 2 * n)...>(a, b);
  b = pick<T, (I / 2 + I % 2 * n + n / 2)...>(a, b);
  a = first;
}

// The inverse of `zip`, moving runs of Run values together.
template <class T, int Run = 1, int... I>
DTCWT_INLINE void unzip(Vector<T>& a, Vector<T>& b, std::integer_sequence<int, I...>) {
#if defined(__AVX2__) && !defined(__AVX512F__) && !defined(DTCWT_PLAIN_VECTORS)
  if constexpr (Run * sizeof(T) <= 8) {
    // Within each 16 bytes first. GCC would move single values across, which is slow on AMD.
    constexpr int n = kLanes<T>, m = n / 2;
    constexpr auto source = [](int i) {
      return i / m * m + i % m / (m / 2) * n + i % (m / 2) / Run * 2 * Run + i % Run;
    };
    const Vector<T> even = pick<T, source(I)...>(a, b), odd = pick<T, (source(I) + Run)...>(a, b);
    a = (Vector<T>)_mm256_permute4x64_pd((__m256d)even, 0b11011000);
    b = (Vector<T>)_mm256_permute4x64_pd((__m256d)odd, 0b11011000);
    return;
  }
#endif
  const Vector<T> even = pick<T, (I / Run * 2 * Run + I % Run)...>(a, b);
  b = pick<T, (I / Run * 2 * Run + I % Run + Run)...>(a, b);
  a = even;
}

// Pins a vector in a register, or the compiler would load it again for each use. This also settles
// which of two products is rounded before they are added, so every copy of a loop gives the same
// bits.
template <class V>
DTCWT_INLINE V in_register(V x) {
#if defined(__AVX2__) && !defined(DTCWT_PLAIN_VECTORS)
  asm("" : "+v"(x));
#elif defined(__aarch64__) && !defined(DTCWT_PLAIN_VECTORS)
  asm("" : "+w"(x));
#endif
  return x;
}

// Hides how an index or pointer was made. The compiler then uses it as it is in every address, and
// does not keep a pointer of its own for each stream.
template <class Address>
DTCWT_INLINE Address as_given(Address x) {
#if !defined(DTCWT_PLAIN_VECTORS)
  asm("" : "+r"(x));
#endif
  return x;
}

// Reads `count` values, 0 < count <= kLanes, and touches no memory past them.
template <class T>
DTCWT_INLINE Vector<T> load_first(const T* from, int count) {
#if defined(__AVX512F__) && defined(DTCWT_MASKS)
  return (Vector<T>)_mm512_maskz_loadu_epi32((1u << count * sizeof(T) / 4) - 1, from);
#elif defined(__AVX2__) && defined(DTCWT_MASKS)
  const __m256i mask = _mm256_cmpgt_epi32(_mm256_set1_epi32(count * sizeof(T) / 4),
                                          _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  return (Vector<T>)_mm256_maskload_epi32(reinterpret_cast<const int*>(from), mask);
#else
  Vector<T> value{};
  DTCWT_UNROLL for (int i = 0; i < kLanes<T>; ++i) {
    if (i < count) value[i] = from[i];
  }
  return value;
#endif
}

#if defined(__AVX2__) && !defined(__AVX512F__) && defined(DTCWT_MASKS)
// AVX2's masked store is slow on AMD. Since this is static, its callers know which registers it
// leaves alone.
static DTCWT_NOINLINE void store_words(float* to, __m256 value, int words) {
  if (words == 8) return _mm256_storeu_ps(to, value);
  __m128 rest = _mm256_castps256_ps128(value);
  if (words & 4) {
    _mm_storeu_ps(to, rest);
    rest = _mm256_extractf128_ps(value, 1);
  }
  if (words & 2) {
    std::memcpy(to + (words & 4), &rest, 8);
    rest = _mm_movehl_ps(rest, rest);
  }
  if (words & 1) std::memcpy(to + (words & 6), &rest, 4);
}
#endif

template <class T>
DTCWT_INLINE void store_first(T* to, Vector<T> value, int count) {
#if defined(__AVX512F__) && defined(DTCWT_MASKS)
  _mm512_mask_storeu_epi32(to, (1u << count * sizeof(T) / 4) - 1, (__m512i)value);
#elif defined(__AVX2__) && defined(DTCWT_MASKS)
  store_words(reinterpret_cast<float*>(to), (__m256)value, count * sizeof(T) / 4);
#else
  DTCWT_UNROLL for (int i = 0; i < kLanes<T>; ++i) {
    if (i < count) to[i] = value[i];
  }
#endif
}

// Prefetches `Vectors` vectors, `Ahead` bytes past `stream`. The hardware prefetches too, but not
// across pages, nor while a block is being filtered. A prefetch cannot fault.
template <int Vectors, int Ahead = 4096>
DTCWT_INLINE void prefetch([[maybe_unused]] const void* stream) {
#if !defined(DTCWT_PLAIN_VECTORS)
  const auto address = reinterpret_cast<std::uintptr_t>(stream) + Ahead;
  DTCWT_UNROLL for (int byte = 0; byte < Vectors * kVectorBytes; byte += 64) {
    __builtin_prefetch(reinterpret_cast<void*>(address + byte), 0, 2);
  }
#endif
}

// Prefetches a stream one vector at a time, from a loop that computes. From the loop that reads it,
// the requests would come in a burst, and the processor would wait for them instead of working.
class Prefetcher {
 public:
  Prefetcher(const void* stream, Index ahead)
      : next_(reinterpret_cast<std::uintptr_t>(stream) + ahead) {}

  // The prefetch distance, given the sizes of a plane and a block, all in bytes. The streams of a
  // small plane end before they are up to speed, so they prefetch the same place in the next plane.
  static Index distance(Index plane, Index block) {
    return plane <= 64 << 10 ? plane : std::max<Index>(block, 2048);
  }

  template <int Vectors = 1>
  DTCWT_INLINE void step() {
    prefetch<Vectors, 0>(reinterpret_cast<const void*>(next_));
    next_ += Vectors * kVectorBytes;
  }

 private:
  std::uintptr_t next_;
};

// The lanes in use at one step of a loop: all of them, or the first `count` at its end.
template <class T, bool Whole>
struct Lanes {
  static constexpr int n = kLanes<T>;
  static constexpr std::make_integer_sequence<int, n> each{};
  int count = n;

  // Reads Ways * count values into one vector after the other.
  template <int Ways>
  DTCWT_INLINE void load_in_order(const T* from, Vector<T>* v) const {
    DTCWT_UNROLL for (int k = 0; k < Ways; ++k) {
      const int left = Ways * count - k * n;
      if constexpr (Whole || n == 1) {
        std::memcpy(&v[k], from + k * n, sizeof v[k]);
      } else {
        v[k] = left > 0 ? load_first(from + k * n, std::min(left, n)) : Vector<T>{};
      }
    }
  }

  // Reads Ways * count values and deinterleaves them into Ways vectors. Ways is 1, 2 or 4.
  template <int Ways>
  DTCWT_INLINE void load(const T* from, Vector<T>* v) const {
    load_in_order<Ways>(from, v);
    if constexpr (n > 1 && Ways >= 2) unzip<T>(v[0], v[1], each);
    if constexpr (n > 1 && Ways == 4) {
      unzip<T>(v[2], v[3], each);
      unzip<T>(v[0], v[2], each);
      unzip<T>(v[1], v[3], each);
    }
  }

  DTCWT_INLINE Vector<T> get(const T* from) const {
    Vector<T> v;
    load<1>(from, &v);
    return v;
  }
  DTCWT_INLINE void put(T* to, Vector<T> v) const { store<1>(to, &v); }

  // The reverse of load. It overwrites v.
  template <int Ways>
  DTCWT_INLINE void store(T* to, Vector<T>* v) const {
    if constexpr (n > 1 && Ways == 4) {
      zip<T>(v[1], v[3], each);
      zip<T>(v[0], v[2], each);
      zip<T>(v[2], v[3], each);
    }
    if constexpr (n > 1 && Ways >= 2) zip<T>(v[0], v[1], each);
    store_in_order<Ways>(to, v);
  }

  // Writes Ways * count values, one vector after the other.
  template <int Ways>
  DTCWT_INLINE void store_in_order(T* to, const Vector<T>* v) const {
    DTCWT_UNROLL for (int k = 0; k < Ways; ++k) {
      const int left = Ways * count - k * n;
      if constexpr (Whole || n == 1) {
        std::memcpy(to + k * n, &v[k], sizeof v[k]);
      } else if (left > 0) {
        store_first(to + k * n, v[k], std::min(left, n));
      }
    }
  }
};

// Calls body(offset, lanes) over `count` values, a vector at a time.
template <class T, class Body>
DTCWT_INLINE void for_vectors(Index count, Body body) {
  Index i = 0;
  for (; i + kLanes<T> <= count; i += kLanes<T>) body(i, Lanes<T, true>{});
  if (i < count) body(i, Lanes<T, false>{static_cast<int>(count - i)});
}

}  // namespace DTCWT_BUILD
