// Sums over a sliding window.
#pragma once

#include "core/arithmetic.h"
#include "core/scratch.h"
#include "core/sizes.h"

namespace DTCWT_BUILD {

// Sums over the part of a window that lies inside a plane. It is its own adjoint.
template <class T>
class WindowSum {
  using S = Scalar<T>;

 public:
  WindowSum(const Size& size, int axes, Index reach) : size_(size), reach_(cube(reach + 1, axes)) {
    for (int a = 0; a < kMaxAxes; ++a) reach_[a] = std::min(reach_[a], size[a]) - 1;
  }

  // One over the number of samples in each sum.
  void shares(S* to) const {
    for (Index i = 0; i < size_[0]; ++i) {
      for (Index j = 0; j < size_[1]; ++j) {
        const Index outer = length(inside(0, i)) * length(inside(1, j));
        for (Index k = 0; k < size_[2]; ++k) *to++ = S(1) / S(outer * length(inside(2, k)));
      }
    }
  }

  // Writes the window sum at each sample. `to` may alias `from`.
  DTCWT_NOINLINE void operator()(const T* from, T* to) const {
    Scratch scratch;
    const Index width = size_[2], slab = size_[1] * width, rows = size_[0] * size_[1];
    if (reach_[0] > 0) {
      T* const summed = scratch.take<T>(rows * width);
      for (Index i = 0; i < size_[0]; ++i) {
        const Range rows_in = inside(0, i);
        add_rows(from + rows_in.begin * slab, slab, length(rows_in), slab, summed + i * slab);
      }
      from = summed;
    }
    // Zeros between the rows stand for what lies outside.
    const Index reach = reach_[2], pitch = width + reach;
    T* const spaced = scratch.take<T>(rows * pitch + reach);
    std::fill_n(spaced, rows * pitch + reach, T{});
    for (Index i = 0; i < size_[0]; ++i) {
      for (Index j = 0; j < size_[1]; ++j) {
        const Range rows_in = inside(1, j);
        add_rows(from + i * slab + rows_in.begin * width, width, length(rows_in), width,
                 spaced + reach + (i * size_[1] + j) * pitch);
      }
    }
    for (Index row = 0; row < rows; ++row) {
      add_rows(spaced + row * pitch, 1, 2 * reach + 1, width, to + row * width);
    }
  }

 private:
  static Index length(Range range) { return range.end - range.begin; }

  Range inside(int axis, Index i) const {
    return {std::max<Index>(i - reach_[axis], 0), std::min(i + reach_[axis] + 1, size_[axis])};
  }

  static DTCWT_INLINE void add_rows(const T* from, Index step, Index terms, Index count, T* to) {
    constexpr int kWidth = 4;
    constexpr Lanes<T, true> whole;
    Index at = 0;
    for (; at + kWidth * kLanes<T> <= count; at += kWidth * kLanes<T>) {
      Packed<S> sums[kWidth] = {};
      for (Index k = 0; k < terms; ++k) {
        DTCWT_UNROLL for (int v = 0; v < kWidth; ++v) {
          sums[v] = sums[v] + whole.get(from + k * step + at + v * kLanes<T>);
        }
      }
      DTCWT_UNROLL for (int v = 0; v < kWidth; ++v) whole.put(to + at + v * kLanes<T>, sums[v]);
    }
    for_vectors<T>(count - at, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      Packed<S> sum = lanes.get(from + at + i);
      for (Index k = 1; k < terms; ++k) sum = sum + lanes.get(from + k * step + at + i);
      lanes.put(to + at + i, sum);
    });
  }

  Size size_, reach_;
};

}  // namespace DTCWT_BUILD
