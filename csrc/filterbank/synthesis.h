// The adjoint of analysis.h, written as a gather so that threads never add into the same sample.
// Extending the coefficients stands in for folding the signal's border back. That is exact for
// periodic and zero borders, and for symmetric ones if the two trees mirror each other. If they do
// not, the samples beyond the ends are made too, and added to their mirror images.
#pragma once

#include "filterbank/epilogues.h"

namespace DTCWT_BUILD {

template <class T, int Axes>
struct Synthesis : Epilogues<T, Axes> {
  static constexpr int kLast = Axes - 1, kTrees = 1 << kLast;

  // Synthesises axis A and the later ones. `to` receives `rows` x 2^A slabs, one for each choice of
  // trees along the axes before A.
  template <int A = 0>
  void run(const Split<Scalar<T>>& split, T* to, Range range, Index rows = 1, Row row = {}) const {
    const Axis& axis = this->geometry.axis[A];
    if constexpr (A == kLast && kFiltersAcrossLines<T, Axes>) {
      across_lines(split, to, rows, row);
    } else if constexpr (A == kLast) {
      for (Index n = range.begin; n < range.end; n += axis.block) {
        const Index count = std::min(axis.block, range.end - n);
        axis.stride == 2 ? last_axis<2>(split, to, rows, row, n, count)
                         : last_axis<4>(split, to, rows, row, n, count);
      }
    } else {
      for (Index r = 0; r < rows; ++r) {
        outer_axis<A>(split, to + (r << A) * axis.size * axis.slab, range, row.plus(r));
      }
    }
  }

 private:
  // Rows made by the later axes wait in a ring until this axis has used them.
  template <int A>
  void outer_axis(const Split<Scalar<T>>& split, T* to, Range range, Row row) const {
    const Axis& axis = this->geometry.axis[A];
    const Index slab = axis.slab, capacity = axis.block + 2 * axis.halo;
    const Index per_row = slab * (2 << A), per_branch = capacity * per_row;
    T* const ring = this->scratch[A];
    T* const spare = ring + split.channels / 2 * per_branch;
    T* const zeros = spare + axis.stride * slab;
    const T** const sources = this->pointers[A];
    if (axis.adds_zeros()) std::fill_n(zeros, slab, T{});

    Index made = axis.reach(range).begin;
    for (Index n = range.begin; n < range.end; n += axis.block) {
      const Index count = std::min(axis.block, range.end - n);
      for (const Index needed = axis.reach({n, n + count}).end; made < needed;) {
        const Index m = axis.fold(made, axis.count).first, slot = floor_mod(made, capacity);
        const Index rows = std::min({needed - made, axis.count - m, capacity - slot, axis.block});
        for (std::size_t k = 0; k < split.children.size(); ++k) {
          run<A + 1>(split.children[k], ring + k * per_branch + slot * per_row,
                     {0, this->geometry.axis[A + 1].count}, rows, row.within(axis, m));
        }
        made += rows;
      }
      for (int trees = 0; trees < 1 << A; ++trees) {
        // Points `sources` at the coefficients that `positions` positions read, from `first` on.
        const auto point = [&](Index first, Index positions) {
          for (Index i = 0, at = first - axis.halo; i < positions + 2 * axis.halo; ++i, ++at) {
            const auto [m, mirrored] = axis.fold(at, axis.count);
            const Index slot = floor_mod(axis.periodic() ? at : m, capacity);
            const bool zero = axis.lacks_coefficient(at);
            for (int c = 0; c < split.channels; ++c) {
              const Index tree = 2 * trees + (c % 2 ^ mirrored);
              sources[i * split.channels + c] =
                  zero ? zeros : ring + c / 2 * per_branch + slot * per_row + tree * slab;
            }
          }
        };
        T* const signal = to + trees * axis.size * slab;
        const Steps steps{kLanes<T>, kLanes<T>};
        point(n, count);
        for (Index i = 0; i < count; ++i) {
          emit(split, axis, sources + i * split.channels, n + i, signal, spare, slab, steps);
        }
        axis.for_folded({n, n + count}, [&](Index beyond, Index, bool) {
          point(beyond, 1);
          add_folded(split, axis, sources, beyond, signal, spare, slab, steps);
        });
      }
    }
  }

  // Makes the samples of a position beyond the ends in `spare`, and adds them to those that they
  // are mirror images of.
  DTCWT_NOINLINE static void add_folded(const Split<Scalar<T>>& split, const Axis& axis,
                                        const T* const* sources, Index beyond, T* signal, T* spare,
                                        Index count, Steps steps) {
    const Index step = steps.output / kLanes<T>, apart = count * step;
    filter(split.synthesis, sources, count, [&](int p) { return spare + p * apart; }, steps);
    for (Index p = 0; p < axis.stride; ++p) {
      const Index sample = axis.sample(beyond * axis.stride + p);
      if (sample < 0) continue;
      T* const sum = signal + sample * axis.slab;
      const T* const term = spare + p * apart;
      if (step == 1) {
        for (Index j = 0; j < count; ++j) sum[j] = sum[j] + term[j];
      } else {
        for (Index j = 0; j < apart; j += step) sum[j] = sum[j] + term[j];
      }
    }
  }

  // Makes the samples of position n, each of `count` values. Padding goes to `spare`, laid out like
  // the signal, and from there is added to the sample that it repeats.
  static DTCWT_INLINE void emit(const Split<Scalar<T>>& split, const Axis& axis,
                                const T* const* sources, Index n, T* signal, T* spare, Index count,
                                Steps steps) {
    const Index first = n * axis.stride - axis.before;
    const auto inside = [&](Index p) { return first + p >= 0 && first + p < axis.size; };
    // A line may be shorter than the stride, so padding gets a line's length for each phase.
    const Index apart = count * steps.output / kLanes<T>;
    filter(
        split.synthesis, sources, count,
        [&](int p) { return inside(p) ? signal + (first + p) * axis.slab : spare + p * apart; },
        steps);
    if (!axis.repeat_padding || !axis.padded()) return;
    for (Index p = 0; p < axis.stride; ++p) {
      if (inside(p)) continue;
      T* edge = signal + (first + p < 0 ? 0 : axis.size - 1) * axis.slab;
      for (Index j = 0; j < apart; j += steps.output / kLanes<T>) {
        edge[j] = edge[j] + spare[p * apart + j];
      }
    }
  }

  void across_lines(const Split<Scalar<T>>& split, T* to, Index rows, Row row) const {
    const Axis& axis = this->geometry.axis[kLast];
    const Index lines = rows * kTrees, span = lines * axis.count;
    T* const channels = this->scratch[kLast];
    T* const zeros = channels + split.channels * span;
    const T** const sources = this->pointers[kLast];
    if (axis.adds_zeros()) std::fill_n(zeros, span, T{});
    this->read(split, channels, {span, axis.count, rows, row, 0, axis.count});
    const Index margin = axis.folds ? 2 * axis.halo : axis.halo;
    for (Index i = 0; i < axis.count + 2 * margin; ++i) {
      const auto [m, mirrored] = axis.fold(i - margin, axis.count);
      const bool zero = axis.lacks_coefficient(i - margin);
      for (int c = 0; c < split.channels; ++c) {
        sources[i * split.channels + c] = zero ? zeros : channels + (c ^ mirrored) * span + m;
      }
    }
    const auto read_by = [&](Index m) {
      return sources + (m + margin - axis.halo) * split.channels;
    };
    const Steps steps{axis.count, axis.size};
    for (Index m = 0; m < axis.count; ++m) {
      emit(split, axis, read_by(m), m, to, zeros + span, lines, steps);
    }
    axis.for_folded({0, axis.count}, [&](Index beyond, Index, bool) {
      add_folded(split, axis, read_by(beyond), beyond, to, zeros + span, lines, steps);
    });
  }

  template <int Stride>
  void last_axis(const Split<Scalar<T>>& split, T* to, Index rows, Row row, Index n,
                 Index count) const {
    const Axis axis = this->geometry.axis[kLast];
    const Index lines = rows * kTrees, end = n + count;
    const Range made{axis.folds && n < axis.halo ? -axis.halo : n,
                     axis.folds && end > axis.count - axis.halo ? axis.count + axis.halo : end};
    // Whole lines that fold have only zeros for halos, which neighbours can share.
    const Index shared = made.begin < 0 && made.end > axis.count ? 2 * axis.halo : 0;
    const Index begin = made.begin - axis.halo, pitch = made.end + axis.halo - begin - shared;
    const Index span = Geometry<T>::whole_vectors(lines * pitch + shared);
    T* const channels = this->scratch[kLast];
    T* const phases = channels + split.channels * span;

    const Range reach = axis.reach(made);
    if (axis.adds_zeros() && (begin < 0 || made.end + axis.halo > axis.count)) {
      std::fill_n(channels, split.channels * span, T{});
    }
    for (Index at = reach.begin, length; at < reach.end; at += length) {
      const Index m = axis.fold(at, axis.count).first;
      length = std::min(reach.end - at, axis.count - m);
      this->read(split, channels + at - begin, {span, pitch, rows, row, m, length});
    }
    for (const Range border : {Range{begin, reach.begin}, Range{reach.end, begin + pitch}}) {
      for (Index at = border.begin; !axis.adds_zeros() && at < border.end; ++at) {
        const auto [m, mirrored] = axis.fold(at, axis.count);
        for (int c = 0; c < split.channels; ++c) {
          T* copy = channels + c * span + at - begin;
          const T* original = channels + (c ^ mirrored) * span + m - begin;
          for (Index line = 0; line < lines; ++line) copy[line * pitch] = original[line * pitch];
        }
      }
    }

    const T** sources = this->pointers[kLast];
    for (Index shift = 0; shift <= 2 * axis.halo; ++shift) {
      for (int c = 0; c < split.channels; ++c) *sources++ = channels + c * span + shift;
    }
    if constexpr (kLanes<T> == 1) {  // One line, whose phases need no shuffling.
      if (!axis.padded() && made.begin == n && made.end == end) {
        return filter(split.synthesis, this->pointers[kLast], count,
                      [=](int p) { return to + n * Stride + p; }, {1, Stride});
      }
    }
    filter(split.synthesis, this->pointers[kLast], lines * pitch + shared - 2 * axis.halo,
           [=](int p) { return phases + p * span; });
    axis.for_folded({n, end}, [&](Index beyond, Index inside, bool mirrored) {
      for (int p = 0; p < Stride; ++p) {
        const T* const term = phases + p * span + beyond - made.begin;
        T* const sum = phases + (mirrored ? Stride - 1 - p : p) * span + inside - made.begin;
        for (Index at = 0; at < lines * pitch; at += pitch) sum[at] = sum[at] + term[at];
      }
    });

    // Positions that hold no padding go out as vectors, and the one at each end by the sample.
    const Index inner_begin = std::max(n, axis.before);
    const Index inner_end = std::clamp((axis.size + axis.before) / Stride, inner_begin, end);
    for (Index line = 0; line < lines; ++line) {
      T* const signal = to + line * axis.size;
      const T* const from = phases + line * pitch + n - made.begin;
      for_vectors<T>(inner_end - inner_begin, [=](Index i, auto lanes) {
        Vector<T> v[Stride];
        DTCWT_UNROLL for (int p = 0; p < Stride; ++p) {
          lanes.template load<1>(from + p * span + inner_begin - n + i, v + p);
        }
        T* const samples = signal + (inner_begin + i) * Stride - axis.before;
        lanes.template store<Stride>(samples, v);
        if constexpr (Axes == 1 && kLanes<T> > 1) prefetch<Stride>(samples);
      });
      if (n < inner_begin) write_end(signal, from, span, n);
      if (inner_end < end) write_end(signal, from + inner_end - n, span, inner_end);
    }
  }

  // Writes the samples of position m, and adds its padding to the samples that it repeats.
  void write_end(T* signal, const T* phases, Index span, Index m) const {
    const Axis& axis = this->geometry.axis[kLast];
    Index written = -1;
    for (Index p = 0; p < axis.stride; ++p) {
      const Index sample = axis.sample(m * axis.stride + p);
      if (sample < 0) continue;
      signal[sample] = phases[p * span] + (sample == written ? signal[sample] : T{});
      written = sample;
    }
  }
};

}  // namespace DTCWT_BUILD
