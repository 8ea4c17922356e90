// Sizes, their arithmetic, and the check that refuses a bad argument.
#pragma once

#include <array>
#include <stdexcept>
#include <vector>

#include "core/simd.h"

namespace DTCWT_BUILD {

constexpr int kMaxAxes = 3;

using Shape = std::vector<Index>;
// The size of one plane. With fewer than three axes, the first lengths are 1.
using Size = std::array<Index, kMaxAxes>;

inline void require(bool holds, const char* otherwise) {
  if (!holds) throw std::invalid_argument(otherwise);
}

inline Index floor_mod(Index i, Index period) {
  const Index rest = i % period;
  return rest < 0 ? rest + period : rest;
}

inline Index ceil_div(Index size, Index stride) { return (size + stride - 1) / stride; }

// Returns a * b, or throws above 2^42. That leaves room to scale it to scratch sizes and bytes.
inline Index checked_product(Index a, Index b) {
  require(a >= 0 && b >= 0 && static_cast<double>(a) * b <= 0x1p42, "an array is too large");
  return a * b;
}

template <class Lengths>
Index checked_volume(const Lengths& lengths) {
  Index product = 1;
  for (Index length : lengths) product = checked_product(product, length);
  return product;
}

inline Index volume(const Shape& shape) { return checked_volume(shape); }
// The number of samples in a size that has already been checked for overflow.
inline Index volume(const Size& size) { return size[0] * size[1] * size[2]; }

// A size with the same length along each of the last `axes` axes.
inline Size cube(Index length, int axes) {
  return {axes > 2 ? length : 1, axes > 1 ? length : 1, length};
}

inline Size ceil_div(const Size& size, const Size& stride) {
  return {ceil_div(size[0], stride[0]), ceil_div(size[1], stride[1]), ceil_div(size[2], stride[2])};
}

// The shape (*leading, channels, *size[-axes:]). With 0 channels, that axis is left out.
inline Shape shape_of(Shape leading, Index channels, const Size& size, int axes) {
  if (channels > 0) leading.push_back(channels);
  leading.insert(leading.end(), size.end() - axes, size.end());
  return leading;
}

}  // namespace DTCWT_BUILD
