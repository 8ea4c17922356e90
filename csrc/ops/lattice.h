// The lowpass filter of a lattice of rotations, as ops/filterbank/lattice defines it.
#pragma once

#include "core/buffers.h"

namespace DTCWT_BUILD {

// The lattice's taps. Angle number `turned` is advanced by a quarter turn, which gives the
// derivative by that angle; -1 gives the taps themselves.
inline std::vector<double> lattice_taps(const std::vector<double>& angles, Index turned) {
  std::vector<double> taps(2 * angles.size());
  taps[0] = 1;
  for (Index j = 0; j < static_cast<Index>(angles.size()); ++j) {
    const double cos = j == turned ? -std::sin(angles[j]) : std::cos(angles[j]);
    const double sin = j == turned ? std::cos(angles[j]) : std::sin(angles[j]);
    for (Index i = j; i >= 0; --i) {
      const double even = taps[2 * i], odd = i > 0 ? taps[2 * i - 1] : 0;
      taps[2 * i] = cos * even - sin * odd;
      taps[2 * i + 1] = sin * even + cos * odd;
    }
  }
  return taps;
}

// Maps offsets (items, angles - 1) to taps (items, 2 * angles). Given the taps' `gradient`, writes
// the gradient of the offsets instead.
template <class S>
void lattice(const std::vector<double>& start, const Buffer& offsets, const Optional& gradient,
             const Buffer& result) {
  const Index items = offsets.size(2)[1], free = start.size(), count = 2 * free + 2;
  const S* const from = offsets.values<S>({items, free});
  const S* const given = gradient ? gradient->values<S>({items, count}) : nullptr;
  S* const to = result.values<S>({items, gradient ? free : count});
  for (Index item = 0; item < items; ++item) {
    std::vector<double> angles = start;
    double last = 0.78539816339744831;
    for (Index j = 0; j < free; ++j) last -= angles[j] += from[item * free + j];
    angles.push_back(last);
    if (!given) {
      const std::vector<double> taps = lattice_taps(angles, -1);
      for (Index i = 0; i < count; ++i) to[item * count + i] = static_cast<S>(taps[i]);
      continue;
    }
    const auto by_angle = [&](Index j) {
      const std::vector<double> taps = lattice_taps(angles, j);
      double sum = 0;
      for (Index i = 0; i < count; ++i) sum += taps[i] * given[item * count + i];
      return sum;
    };
    const double by_last = by_angle(free);
    for (Index j = 0; j < free; ++j) to[item * free + j] = static_cast<S>(by_angle(j) - by_last);
  }
}

}  // namespace DTCWT_BUILD
