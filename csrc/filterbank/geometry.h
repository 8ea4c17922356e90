// The geometry of a stage at one input size: border indexing, block sizes and scratch sizes.
#pragma once

#include "filterbank/plan.h"

namespace DTCWT_BUILD {

// Bytes of samples in one block. Five or six such buffers are live at once, and should fit in L1.
// Packed blocks are larger, or they would be mostly halo.
template <class T>
constexpr Index kBlockBytes = kLanes<T> == 1 ? 8192 : 3072;

// Packed elements need no shuffling, so the last axis can be filtered where it lies, like an outer
// one, with a vector from each of several lines. In 1D there is only one line.
template <class T, int Axes>
constexpr bool kFiltersAcrossLines = kLanes<T> == 1 && Axes > 1;

struct Axis {
  Index size, stride, halo;
  Index before;  // Padding ahead of sample 0.
  Index count;   // Outputs of each tree.
  Index slab;    // Values in one sample: the product of the sizes of the later axes.
  Index block;   // Outputs worked on at a time.
  Border border;
  bool repeat_padding;
  bool folds;  // As in Stage.

  bool periodic() const { return border == Border::kPeriodic; }
  bool is_zero(Index i, Index length) const {
    return border == Border::kZero && (i < 0 || i >= length);
  }
  // Whether synthesis takes the coefficients beyond the ends for zeros.
  bool adds_zeros() const { return border == Border::kZero || folds; }
  bool lacks_coefficient(Index i) const { return adds_zeros() && (i < 0 || i >= count); }
  bool padded() const { return count * stride != size; }

  bool reads_zeros() const { return border == Border::kZero || (padded() && !repeat_padding); }

  // Brings i into [0, length), and says whether that took an odd number of reflections.
  DTCWT_INLINE std::pair<Index, bool> fold(Index i, Index length) const {
    if (i >= 0 && i < length) return {i, false};
    if (periodic()) return {floor_mod(i, length), false};
    if (i < -length || i >= 2 * length) i = floor_mod(i, 2 * length);
    if (i >= 0 && i < length) return {i, false};
    return {i < 0 ? -1 - i : 2 * length - 1 - i, true};
  }

  // The sample at position i of the padded and extended signal, or -1 where that is zero.
  DTCWT_INLINE Index sample(Index i) const {
    if (is_zero(i, count * stride)) return -1;
    i = fold(i, count * stride).first - before;
    if (repeat_padding) return std::clamp<Index>(i, 0, size - 1);
    return i < size ? i : -1;
  }

  // If synthesis folds: calls use(beyond, inside, mirrored) for each position beyond the ends that
  // coefficients reach, and whose mirror image is in `range`.
  template <class Use>
  DTCWT_INLINE void for_folded(Range range, Use use) const {
    if (!folds || (range.begin >= halo && range.end <= count - halo)) return;
    for (Index k = -halo; k < halo; ++k) {
      const Index beyond = k < 0 ? k : count + k;
      const auto [inside, mirrored] = fold(beyond, count);
      if (inside >= range.begin && inside < range.end) use(beyond, inside, mirrored);
    }
  }

  // The positions that synthesis must fetch to make `range`. Reflections fall within them.
  DTCWT_INLINE Range reach(Range range) const {
    if (periodic()) return {range.begin - halo, range.end + halo};
    return {std::max<Index>(0, range.begin - halo), std::min(count, range.end + halo)};
  }
};

// Where a block's first row lies, counted in rows of a complex band and of a real array.
struct Row {
  Index band = 0, real = 0;

  Row plus(Index rows) const { return {band + rows, real + 2 * rows}; }
  Row within(const Axis& axis, Index n) const {
    return Row{band * axis.count, real * 2 * axis.count}.plus(n);
  }
};

template <class T>
struct Geometry {
  Axis axis[kMaxAxes];
  Index band_size = 1;  // Coefficients in one band.
  // What a worker needs for each axis: values of scratch, and pointers to sources.
  Index scratch[kMaxAxes] = {}, pointers[kMaxAxes] = {};
  Index staging = 0;  // For the complex bands of one block, on their way to or from packing.

  Geometry(const Plan<Scalar<T>>& plan, const Stage<Scalar<T>>& stage, const Index* size) {
    const int last = plan.axes - 1;
    Index slab = 1;
    for (int a = last; a >= 0; slab *= size[a--]) {
      const Index stride = stage.stride[a], padding = floor_mod(-size[a], stride);
      const Index count = ceil_div(size[a], stride);
      const Index values_per_output = a == last ? stride << a : slab * (2 << a);
      // kFiltersAcrossLines wants whole lines, four at a time.
      const Index least = kLanes<T> > 1 || last == 0 ? 1 : a == last ? count : a == 1 ? 1 : 2;
      const Index fits = kBlockBytes<T> / sizeof(T) / values_per_output;
      const Index block = std::min(std::max(fits, least), count);
      axis[a] = {size[a], stride, stage.halo[a], padding / 2,         count,
                 slab,    block,  stage.border,  plan.repeat_padding, stage.folds[a]};
      band_size *= count;
    }
    for (int a = 0; a <= last; ++a) {
      const Axis& x = axis[a];
      const Index window = x.block + 2 * x.halo, channels = 2 * stage.branches[a];
      // Folding also makes the positions beyond the ends, and those need halos of their own.
      const Index widest = window + (x.folds ? 4 * x.halo : 0);
      if (a < last) {
        scratch[a] = ((channels * window << a) + x.stride + 1) * x.slab;
      } else {
        const Index lines = (a == 0 ? 1 : axis[a - 1].block) << a;
        scratch[a] = (channels + x.stride) * whole_vectors(lines * widest);
        if (kLanes<T> == 1) staging = 2 * lines * window;
        if (kLanes<T> == 1 && a > 0) scratch[a] += x.stride * lines * x.size;  // For padding.
      }
      pointers[a] = widest * std::max(channels, x.stride);
    }
  }

  static Index whole_vectors(Index count) {
    return (count + kLanes<T> - 1) / kLanes<T> * kLanes<T>;
  }
};

}  // namespace DTCWT_BUILD
