// One analysis stage. Each outer axis is filtered a block of rows at a time into scratch. The last
// is split into phases, so that its taps are unit-stride loads, and the bands are written once.
//
// With `tap_sums`, the same walk gives the gradient of the taps. The outputs then hold gradients,
// and wherever a filter would write an output, its sources are correlated with that gradient.
#pragma once

#include "filterbank/synthesis.h"

namespace DTCWT_BUILD {

template <class T, int Axes>
struct Analysis : Epilogues<T, Axes> {
  static constexpr int kLast = Axes - 1, kTrees = 1 << kLast;

  Vector<T>* tap_sums = nullptr;

  // Analyses axis A and the later ones. `from` holds `rows` x 2^A slabs, one for each choice of
  // trees along the axes before A.
  template <int A = 0>
  void run(const Split<Scalar<T>>& split, const T* from, Range range, Index rows = 1,
           Row row = {}) const {
    const Axis& axis = this->geometry.axis[A];
    if constexpr (A == kLast && kFiltersAcrossLines<T, Axes>) {
      across_lines(split, from, rows, row);
    } else if constexpr (A == kLast) {
      for (Index n = range.begin; n < range.end; n += axis.block) {
        const Index count = std::min(axis.block, range.end - n);
        axis.stride == 2 ? last_axis<2>(split, from, rows, row, n, count)
                         : last_axis<4>(split, from, rows, row, n, count);
      }
    } else {
      const Index slab = axis.slab, per_row = slab * (2 << A), per_branch = axis.block * per_row;
      T* const filtered = this->scratch[A];
      T* const zeros = filtered + split.channels / 2 * per_branch;
      const T** const sources = this->pointers[A];
      if (axis.reads_zeros()) std::fill_n(zeros, slab, T{});
      const Range whole{0, this->geometry.axis[A + 1].count};
      Scratch memory;
      T* const gradients = tap_sums ? memory.take<T>(split.channels / 2 * per_branch) : nullptr;

      for (Index r = 0; r < rows; ++r) {
        for (Index n = range.begin; n < range.end; n += axis.block) {
          const Index count = std::min(axis.block, range.end - n);
          const Row first = row.plus(r).within(axis, n);
          for (std::size_t k = 0; tap_sums && k < split.children.size(); ++k) {
            Synthesis<T, Axes>{*this}.template run<A + 1>(
                split.children[k], gradients + k * per_branch, whole, count, first);
          }
          for (int trees = 0; trees < 1 << A; ++trees) {
            const T* signal = from + ((r << A) + trees) * axis.size * slab;
            for (Index i = 0; i < (count + 2 * axis.halo) * axis.stride; ++i) {
              const Index sample = axis.sample((n - axis.halo) * axis.stride + i);
              sources[i] = sample < 0 ? zeros : signal + sample * slab;
            }
            for (Index i = 0; i < count; ++i) {
              const auto within = [=](T* block) {
                return [=, to = block + i * per_row + 2 * trees * slab](int channel) {
                  return to + channel / 2 * per_branch + channel % 2 * slab;
                };
              };
              const T* const* const window = sources + i * axis.stride;
              filter(split.analysis, window, slab, within(filtered));
              if (tap_sums) correlate(split.analysis, window, slab, within(gradients), tap_sums);
            }
          }
          for (std::size_t k = 0; k < split.children.size(); ++k) {
            run<A + 1>(split.children[k], filtered + k * per_branch, whole, count, first);
          }
        }
      }
    }
  }

 private:
  void across_lines(const Split<Scalar<T>>& split, const T* from, Index rows, Row row) const {
    const Axis& axis = this->geometry.axis[kLast];
    const Index lines = rows * kTrees, span = lines * axis.count;
    T* const filtered = this->scratch[kLast];
    T* const zeros = filtered + split.channels * span;
    const T** const sources = this->pointers[kLast];
    if (axis.reads_zeros()) std::fill_n(zeros, lines * axis.size, T{});
    for (Index i = 0; i < (axis.count + 2 * axis.halo) * axis.stride; ++i) {
      const Index sample = axis.sample(i - axis.halo * axis.stride);
      sources[i] = sample < 0 ? zeros : from + sample;
    }
    const Block block{span, axis.count, rows, row, 0, axis.count};
    const Steps steps{axis.size, axis.count};
    if (tap_sums) this->read(split, filtered, block);
    for (Index m = 0; m < axis.count; ++m) {
      const auto output = [=](int channel) { return filtered + channel * span + m; };
      tap_sums
          ? correlate(split.analysis, sources + m * axis.stride, lines, output, tap_sums, steps)
          : filter(split.analysis, sources + m * axis.stride, lines, output, steps);
    }
    if (!tap_sums) this->write(split, filtered, block);
  }

  // Filters the last axis. The lines lie end to end with their halos, so that short ones fill
  // vectors together.
  template <int Stride>
  void last_axis(const Split<Scalar<T>>& split, const T* from, Index rows, Row row, Index n,
                 Index count) const {
    const Axis axis = this->geometry.axis[kLast];
    const Index lines = rows * kTrees, pitch = count + 2 * axis.halo;
    const Index span = Geometry<T>::whole_vectors(lines * pitch);
    T* const phases = this->scratch[kLast];
    T* const filtered = phases + Stride * span;

    const Index begin = n - axis.halo, end = begin + pitch;
    const Index inner_begin = std::max(begin, axis.before);
    const Index inner_end = std::clamp((axis.size + axis.before) / Stride, inner_begin, end);
    for (Index line = 0; line < lines; ++line) {
      const T* samples = from + line * axis.size + inner_begin * Stride - axis.before;
      T* to = phases + line * pitch + inner_begin - begin;
      for_vectors<T>(inner_end - inner_begin, [=](Index i, auto lanes) {
        Vector<T> v[Stride];
        lanes.template load<Stride>(samples + i * Stride, v);
        if constexpr (Axes == 1 && kLanes<T> > 1) prefetch<Stride>(samples + i * Stride);
        DTCWT_UNROLL for (int p = 0; p < Stride; ++p) {
          lanes.template store<1>(to + p * span + i, v + p);
        }
      });
    }
    for (const Range border : {Range{begin, inner_begin}, Range{inner_end, end}}) {
      for (Index m = border.begin; m < border.end; ++m) {
        for (int p = 0; p < Stride; ++p) {
          const Index sample = axis.sample(m * Stride + p);
          T* to = phases + p * span + m - begin;
          for (Index line = 0; line < lines; ++line) {
            to[line * pitch] = sample < 0 ? T{} : from[line * axis.size + sample];
          }
        }
      }
    }

    const T** const sources = this->pointers[kLast];
    for (Index i = 0; i < (2 * axis.halo + 1) * Stride; ++i) {
      sources[i] = phases + i % Stride * span + i / Stride;
    }
    const Block block{span, pitch, rows, row, n, count};
    const auto output = [=](int channel) { return filtered + channel * span; };
    if (tap_sums) {
      std::fill_n(filtered, split.channels * span, T{});  // For the halos between the lines.
      this->read(split, filtered, block);
      correlate(split.analysis, sources, lines * pitch - 2 * axis.halo, output, tap_sums);
    } else {
      filter(split.analysis, sources, lines * pitch - 2 * axis.halo, output);
      this->write(split, filtered, block);
    }
  }
};

}  // namespace DTCWT_BUILD
