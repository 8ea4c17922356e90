// Moves planes into and out of the lanes of Packed elements.
#pragma once

#include "simd.h"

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

// Takes `count` values from each of at most kLanes planes, which are `values` apart. Spare lanes
// repeat the last plane.
template <class T>
void pack(const T* from, Index planes, Index values, Index count, Packed<T>* to) {
  for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    Packed<T> v[kLanes<T>];
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) {
      const T* const plane = from + std::min<Index>(k, planes - 1) * values;
      lanes.template load<1>(plane + i, v + k);
      prefetch<1, 256>(plane + i);
    }
    transpose<T>(v);
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) {
      if (k < lanes.count) to[i + k] = v[k];
    }
  });
}

template <class T>
void unpack(const Packed<T>* from, Index planes, Index values, Index count, T* to) {
  for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    Packed<T> v[kLanes<T>];
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) v[k] = from[i + std::min(k, lanes.count - 1)];
    transpose<T>(v);
    DTCWT_UNROLL for (int k = 0; k < kLanes<T>; ++k) {
      if (k >= planes) break;
      lanes.template store<1>(to + k * values + i, v + k);
      prefetch<1, 256>(to + k * values + i);
    }
  });
}

}  // namespace DTCWT_BUILD
