// Moves planes into and out of the lanes of Packed elements.
#pragma once

#include "core/simd.h"

namespace DTCWT_BUILD {

// Swaps the runs of Run lanes that lie off the diagonal of each square of 2 * Run lanes.
template <class T, int Run, int... I>
DTCWT_INLINE void swap_runs(Packed<T>& a, Packed<T>& b, std::integer_sequence<int, I...>) {
  constexpr int n = kLanes<T>;
  const Packed<T> first = pick<T, (I & Run ? n + I - Run : I)...>(a, b);
  b = pick<T, (I & Run ? n + I : I + Run)...>(a, b);
  a = first;
}

// Like `zip`, but within each group of 16 bytes.
template <class T, int... I>
DTCWT_INLINE void zip_within(Packed<T>& a, Packed<T>& b, std::integer_sequence<int, I...>) {
  constexpr int n = kLanes<T>, m = 16 / sizeof(T);
  const Packed<T> first = pick<T, (I / m * m + I % m / 2 + I % 2 * n)...>(a, b);
  b = pick<T, (I / m * m + I % m / 2 + I % 2 * n + m / 2)...>(a, b);
  a = first;
}

// Transposes a square of vectors in place. Each step is one instruction even with AVX2, whose
// shuffles mostly stay within 16 bytes.
template <class T, int Run = kLanes<T> / 2>
DTCWT_INLINE void transpose(Packed<T> (&v)[kLanes<T>]) {
  if constexpr (Run > 0) {
    DTCWT_UNROLL for (int i = 0; i < kLanes<T>; ++i) {
      if (i & Run) continue;
      if constexpr (Run * sizeof(T) >= 16) {
        swap_runs<T, Run>(v[i], v[i + Run], Lanes<T, true>::each);
      } else {
        zip_within<T>(v[i], v[i + Run], Lanes<T, true>::each);
      }
    }
    transpose<T, Run / 2>(v);
  }
}

// Packs `count` values of each plane into one lane. The planes start at from + offsets[lane].
template <class T>
DTCWT_NOINLINE void pack(const T* from, const Index* offsets, Index count, Packed<T>* to) {
  for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    Packed<T> v[kLanes<T>];
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) {
      v[k] = lanes.get(from + offsets[k] + i);
      prefetch<1, 256>(from + offsets[k] + i);
    }
    transpose<T>(v);
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) {
      if (k < lanes.count) to[i + k] = v[k];
    }
  });
}

// The inverse of `pack`, for the first `planes` lanes.
template <class T>
DTCWT_NOINLINE void unpack(const Packed<T>* from, Index planes, const Index* offsets, Index count,
                           T* to) {
  for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    Packed<T> v[kLanes<T>];
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) v[k] = from[i + std::min(k, lanes.count - 1)];
    transpose<T>(v);
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) {
      if (k >= planes) break;
      lanes.put(to + offsets[k] + i, v[k]);
      prefetch<1, 256>(to + offsets[k] + i);
    }
  });
}

}  // namespace DTCWT_BUILD
