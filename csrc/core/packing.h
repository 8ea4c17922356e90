// Moves planes into and out of the lanes of Packed elements.
#pragma once

#include "core/simd.h"

namespace DTCWT_BUILD {

template <class T, int Rounds = kLanes<T> / 2>
DTCWT_INLINE void transpose(Packed<T> (&v)[kLanes<T>]) {
  if constexpr (Rounds > 0) {
    DTCWT_UNROLL for (int i = 0; i < kLanes<T>; ++i) {
      if (!(i & Rounds)) zip<T>(v[i], v[i + Rounds], Lanes<T, true>::each);
    }
    transpose<T, Rounds / 2>(v);
  }
}

// Takes `count` values from each plane, one for each lane, which start at from + offsets[lane].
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

// The reverse, for the first `planes` lanes.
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
