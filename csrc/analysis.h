// One analysis stage. Each outer axis is filtered a block of rows at a time into scratch. The last
// is split into phases, so that its taps are unit-stride loads, and the bands are written once.
#pragma once

#include "geometry.h"

namespace DTCWT_BUILD {

template <class T, int Axes>
struct Analysis : Work<T> {
  static constexpr int kLast = Axes - 1, kTrees = 1 << kLast;

  // `from` holds `rows` x 2^A slabs, one for each choice of trees along the axes before A.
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

      for (Index r = 0; r < rows; ++r) {
        for (Index n = range.begin; n < range.end; n += axis.block) {
          const Index count = std::min(axis.block, range.end - n);
          for (int trees = 0; trees < 1 << A; ++trees) {
            const T* signal = from + ((r << A) + trees) * axis.size * slab;
            for (Index i = 0; i < (count + 2 * axis.halo) * axis.stride; ++i) {
              const Index sample = axis.sample((n - axis.halo) * axis.stride + i);
              sources[i] = sample < 0 ? zeros : signal + sample * slab;
            }
            for (Index i = 0; i < count; ++i) {
              T* to = filtered + i * per_row + 2 * trees * slab;
              filter(split.analysis, sources + i * axis.stride, slab, [=](int channel) {
                return to + channel / 2 * per_branch + channel % 2 * slab;
              });
            }
          }
          for (std::size_t k = 0; k < split.children.size(); ++k) {
            run<A + 1>(split.children[k], filtered + k * per_branch,
                       {0, this->geometry.axis[A + 1].count}, count, row.plus(r).within(axis, n));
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
    for (Index m = 0; m < axis.count; ++m) {
      filter(split.analysis, sources + m * axis.stride, lines,
             [=](int channel) { return filtered + channel * span + m; }, {axis.size, axis.count});
    }
    write_rows(split, filtered, span, axis.count, rows, row, 0, axis.count);
  }

  // The lines lie end to end with their halos, so that narrow ones fill vectors together.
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
        DTCWT_UNROLL for (int p = 0; p < Stride; ++p)
            lanes.template store<1>(to + p * span + i, v + p);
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
    filter(split.analysis, sources, lines * pitch - 2 * axis.halo,
           [=](int channel) { return filtered + channel * span; });

    write_rows(split, filtered, span, pitch, rows, row, n, count);
  }

  // Writes `count` outputs of each row. The trees of the last axis are `span` apart in `from`.
  DTCWT_INLINE void write_rows(const Split<Scalar<T>>& split, const T* from, Index span,
                               Index pitch, Index rows, Row row, Index n, Index count) const {
    for (const Subband& subband : split.subbands) {
      const bool complex = !subband.slots.empty(), magnitudes = complex && this->batch.smoothing;
      const Index length = 2 * count >> magnitudes;
      const auto offset = [&](Index r, int t) {
        return (2 * n + this->geometry.template offset<Axes>(subband, row.plus(r), t)) >>
               magnitudes;
      };
      for (Index r = 0; r < rows; ++r) {
        T* to[kTrees];
        DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
          to[t] = this->is_staged(subband) ? this->staging + (t * rows + r) * length
                                           : this->arrays[subband.target] + offset(r, t);
        }
        write(from + r * kTrees * pitch, span, pitch, to, count, complex, magnitudes);
      }
      for (int t = 0; this->is_staged(subband) && t < kTrees; ++t) {
        this->unpack_to(subband.target, offset(0, t), rows * length,
                        this->staging + t * rows * length);
      }
      from += 2 * span;
    }
  }

  DTCWT_INLINE void write(const T* from, Index span, Index pitch, T* const* to, Index count,
                          bool complex, bool magnitudes) const {
    const Scalar<T> smoothing = this->batch.smoothing.value_or(0);
    for_vectors<T>(count, [&](Index i, auto lanes) {
      Vector<T> z[kTrees][2];
      DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
        lanes.template load<1>(from + t * pitch + i, &z[t][0]);
        lanes.template load<1>(from + t * pitch + span + i, &z[t][1]);
      }
      if (complex) combine_trees(z);
      DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
        if (magnitudes) {
          z[t][0] = magnitude(z[t][0], z[t][1], smoothing);
          lanes.template store<1>(to[t] + i, z[t]);
        } else {
          lanes.template store<2>(to[t] + 2 * i, z[t]);
          if constexpr (kLanes<T> > 1) prefetch<2>(to[t] + 2 * i);
        }
      }
    });
  }

  // (u, v) to (u + jv, u - jv) along each outer axis.
  static DTCWT_INLINE void combine_trees(Vector<T> (&z)[kTrees][2]) {
    DTCWT_UNROLL for (int bit = 1; bit < kTrees; bit *= 2) {
      DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
        if (t & bit) continue;
        const Vector<T> u[2] = {z[t][0], z[t][1]}, v[2] = {z[t + bit][0], z[t + bit][1]};
        z[t][0] = u[0] - v[1];
        z[t][1] = u[1] + v[0];
        z[t + bit][0] = u[0] + v[1];
        z[t + bit][1] = u[1] - v[0];
      }
    }
  }
};

}  // namespace DTCWT_BUILD
