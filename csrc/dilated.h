// The parts of an undecimated level: borders, and sums of lines whose places are worked out once.
#pragma once

#include "arithmetic.h"
#include "sizes.h"

namespace DTCWT_BUILD {

// One axis of the signal, or of two trees, and how its border continues it.
struct Continuation {
  Index length;
  bool mirrors, of_trees;

  Index period() const { return mirrors ? 2 * length - 2 : length; }
  // The samples that stand for all others. The last position of a tree mirrors the one before.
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
class Extension {
 public:
  Extension() = default;
  Extension(const Continuation& axis, Index reach, Index pitch) {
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
      for (Index i = 0; count < n && i < count; ++i)
        line[to + i] = line[mirrored ? from - i : from + i];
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

// A weighted sum of lines. `starts` has one for each weight, and then again for each further row.
template <class S>
struct LineSum {
  std::vector<S> weights;
  std::vector<Index> starts;

  // The result may not overlap what is read.
  DTCWT_NOINLINE void run(const S* base, Index row, Index count, S* to) const {
    constexpr Index n = kLanes<S>;
    const Index* const own = starts.data() + row * weights.size();
    Index done = 0;
    for (; done + 8 * n <= count; done += 8 * n)
      block<8>(base + done, own, to + done, Lanes<S, true>{});
    for (; done < count && count >= 4 * n; done += 4 * n) {
      const Index i = std::min(done, count - 4 * n);  // The last block overlaps the one before.
      block<4>(base + i, own, to + i, Lanes<S, true>{});
    }
    for_vectors<S>(std::max<Index>(count - done, 0), [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      block<1>(base + i, own, to + i, lanes);
    });
  }

 private:
  template <int Vectors, class L>
  DTCWT_INLINE void block(const S* base, const Index* own, S* to, L lanes) const {
    Packed<S> sums[Vectors] = {};
    for (std::size_t term = 0; term < weights.size(); ++term) {
      const S* const line = base + own[term];
      DTCWT_UNROLL for (int k = 0; k < Vectors; ++k) {
        sums[k] = sums[k] + lanes.get(line + k * kLanes<S>) * weights[term];
      }
    }
    DTCWT_UNROLL for (int k = 0; k < Vectors; ++k) lanes.put(to + k * kLanes<S>, sums[k]);
  }
};

}  // namespace DTCWT_BUILD
