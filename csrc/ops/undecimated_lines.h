// The parts of an undecimated level: borders, and sums of lines whose places are worked out once.
#pragma once

#include "core/arithmetic.h"
#include "core/sizes.h"

namespace DTCWT_BUILD {

// One axis of the signal, or of two trees, and how its border continues it.
struct Continuation {
  Index length;
  bool mirrors, of_trees;

  Index period() const { return mirrors ? 2 * length - 2 : length; }
  // The number of independent samples. The last position of a tree mirrors the one before.
  Index distinct() const { return length - (mirrors && of_trees); }

  struct Place {
    Index index;
    bool mirrored;
  };
  Place place(Index position) const {
    const Index p = floor_mod(position, period());
    return p < distinct() ? Place{p, false} : Place{period() - p - of_trees, true};
  }

  // The offset of least size that leads to the same samples.
  Index shortened(Index offset) const {
    const Index rest = floor_mod(offset, period());
    return 2 * rest > period() ? rest - period() : rest;
  }
};

// Fills the border of a signal's line, or of the lines of two trees that are `pitch` apart.
class LineBorders {
 public:
  LineBorders() = default;
  LineBorders(const Continuation& axis, Index reach, Index pitch) {
    const Index kept = axis.distinct();
    for (const Range range : {Range{-reach, 0}, Range{kept, axis.length + reach}}) {
      for (Index position = range.begin, count; position < range.end; position += count) {
        const auto [index, mirrored] = axis.place(position);
        count = std::min(range.end - position, mirrored ? index + axis.of_trees : kept - index);
        for (int t = 0; t <= axis.of_trees; ++t) {
          const int source = mirrored && axis.of_trees ? 1 - t : t;
          runs_.push_back({source * pitch + index, t * pitch + position, count, mirrored});
        }
      }
    }
  }

  template <class S>
  DTCWT_NOINLINE void fill(S* line) const {
    constexpr Index n = kLanes<S>;
    constexpr Lanes<S, true> whole;
    for (const auto [from, to, count, mirrored] : runs_) {
      for (Index i = 0; count < n && i < count; ++i) {
        line[to + i] = line[mirrored ? from - i : from + i];
      }
      for (Index next = 0; count >= n && next < count; next += n) {
        const Index i = std::min(next, count - n);  // The last vector overlaps the one before.
        whole.put(line + to + i, mirrored
                                     ? Interleaved<S>::backwards(whole.get(line + from - i - n + 1))
                                     : whole.get(line + from + i));
      }
    }
  }

 private:
  struct Run {
    Index from, to, count;
    bool mirrored;
  };
  std::vector<Run> runs_;
};

// A second sum with the same weights, whose lines and result lie this much further on. The two are
// made together, so that a short line still has enough independent sums to fill the pipeline.
struct Twin {
  Index read, written;
};

// A weighted sum of lines. `starts` has one for each weight, and then again for each further row.
template <class S>
struct LineSum {
  std::vector<S> weights;
  std::vector<Index> starts;

  // Writes the sum for one row to `to`, which must not overlap what is read.
  void run(const S* base, Index row, Index count, S* to, bool has_twin, Twin twin) const {
    const Index* const own = starts.data() + row * weights.size();
    has_twin ? lines<2>(base, own, count, to, twin) : lines<1>(base, own, count, to, twin);
  }

 private:
  template <int Lines>
  DTCWT_NOINLINE void lines(const S* base, const Index* own, Index count, S* to, Twin twin) const {
    constexpr Index n = kLanes<S>, most = 8 / Lines;
    constexpr Lanes<S, true> whole;
    Index done = 0;
    for (; done + most * n <= count; done += most * n) {
      block<Lines, most>(base + done, own, to + done, twin, whole);
    }
    for (; done < count && count >= 2 * n; done += 2 * n) {
      const Index i = std::min(done, count - 2 * n);  // The last block overlaps the one before.
      block<Lines, 2>(base + i, own, to + i, twin, whole);
    }
    for_vectors<S>(std::max<Index>(count - done, 0), [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      block<Lines, 1>(base + i, own, to + i, twin, lanes);
    });
  }

  template <int Lines, int Vectors, class L>
  DTCWT_INLINE void block(const S* base, const Index* own, S* to, Twin twin, L lanes) const {
    Packed<S> sums[Lines][Vectors] = {};
    for (std::size_t term = 0; term < weights.size(); ++term) {
      DTCWT_UNROLL for (int l = 0; l < Lines; ++l) {
        const S* const line = as_given(base + l * twin.read + own[term]);
        DTCWT_UNROLL for (int k = 0; k < Vectors; ++k) {
          sums[l][k] = sums[l][k] + lanes.get(line + k * kLanes<S>) * weights[term];
        }
      }
    }
    DTCWT_UNROLL for (int l = 0; l < Lines; ++l) {
      DTCWT_UNROLL for (int k = 0; k < Vectors; ++k) {
        lanes.put(to + l * twin.written + k * kLanes<S>, sums[l][k]);
      }
    }
  }
};

}  // namespace DTCWT_BUILD
