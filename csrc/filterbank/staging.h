// Epilogues for coefficients that a kernel has left interleaved in a run of scratch.
#pragma once

#include "filterbank/epilogues.h"

namespace DTCWT_BUILD {

// `count` coefficients of a band, from the `first` of its `band_size`. For a real array that ends
// as planes, the band is a choice of outer trees.
struct Run {
  Index band, band_size, first, count;

  Index in_band() const { return band * band_size + first; }
  Index in_planes() const { return 2 * band * band_size + first; }
};

// Whether a kernel can use the array where it lies.
template <class T>
bool needs_no_staging(const Array<T>& array) {
  return array.epilogue == Epilogue::kInterleaved && !array.callers;
}

template <class T>
DTCWT_NOINLINE void write_staged(const T* from, const Array<T>& array, const Run run) {
  using V = Vector<T>;
  if (array.epilogue == Epilogue::kInterleaved) {
    return array.callers->write_part(array.callers_offset + 2 * run.in_band(), 2 * run.count, from);
  }
  const auto for_parts = [=](auto use) DTCWT_INLINE_LAMBDA {
    for_vectors<T>(run.count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      V z[2];
      lanes.template load<2>(from + 2 * i, z);
      use(z[0], z[1], i, lanes);
    });
  };
  if (array.epilogue == Epilogue::kMagnitude) {
    T* const magnitudes = array.data + run.in_band();
    T* const phases = array.phases ? array.phases + run.in_planes() : nullptr;
    return with_magnitude_rule<V>(array.magnitude, [=](auto rule) DTCWT_INLINE_LAMBDA {
      // A loop of its own, which has no division.
      if (!phases) {
        return for_parts([=](V re, V im, Index i, auto lanes) DTCWT_INLINE_LAMBDA {
          lanes.put(magnitudes + i, rule(re, im).magnitude);
        });
      }
      for_parts([=](V re, V im, Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        const Polar<V> found = rule(re, im);
        lanes.put(magnitudes + i, found.magnitude);
        lanes.put(phases + i, found.re);
        lanes.put(phases + run.band_size + i, found.im);
        if constexpr (!kPacked<T>) {
          prefetch<1, 1024>(phases + i);
          prefetch<1, 1024>(phases + run.band_size + i);
        }
      });
    });
  }
  Scratch scratch;
  T* const to = array.callers ? scratch.take<T>(2 * run.count) : array.data + run.in_planes();
  const Index apart = array.callers ? run.count : run.band_size;
  for_parts([=](V re, V im, Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    lanes.put(to + i, re);
    lanes.put(to + apart + i, im);
    if constexpr (!kPacked<T>) {
      prefetch<1, 1024>(to + i);
      prefetch<1, 1024>(to + apart + i);
    }
  });
  for (int part = 0; array.callers && part < 2; ++part) {
    array.callers->write_part(array.callers_offset + run.in_planes() + part * run.band_size,
                              run.count, to + part * apart);
  }
}

// The adjoint of `write_staged`, or of its derivative.
template <class T>
DTCWT_NOINLINE void read_staged(const Array<T>& array, const Run run, T* to) {
  using V = Vector<T>;
  if (array.epilogue == Epilogue::kInterleaved) {
    return array.callers->read_part(array.callers_offset + 2 * run.in_band(), 2 * run.count, to);
  }
  if (array.epilogue == Epilogue::kMagnitude) {
    const T* const gradients = array.data + run.in_band();
    const T* const phases = array.phases + run.in_planes();
    return for_vectors<T>(run.count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const V gradient = lanes.get(gradients + i);
      V z[2] = {gradient * lanes.get(phases + i), gradient * lanes.get(phases + run.band_size + i)};
      lanes.template store<2>(to + 2 * i, z);
      if constexpr (!kPacked<T>) {
        prefetch<1, 1024>(phases + i);
        prefetch<1, 1024>(phases + run.band_size + i);
      }
    });
  }
  Scratch scratch;
  T* const from = array.callers ? scratch.take<T>(2 * run.count) : array.data + run.in_planes();
  const Index apart = array.callers ? run.count : run.band_size;
  for (int part = 0; array.callers && part < 2; ++part) {
    array.callers->read_part(array.callers_offset + run.in_planes() + part * run.band_size,
                             run.count, from + part * apart);
  }
  for_vectors<T>(run.count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    V z[2] = {lanes.get(from + i), lanes.get(from + apart + i)};
    lanes.template store<2>(to + 2 * i, z);
    if constexpr (!kPacked<T>) {
      prefetch<1, 1024>(from + i);
      prefetch<1, 1024>(from + apart + i);
    }
  });
}

}  // namespace DTCWT_BUILD
