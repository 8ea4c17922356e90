// The share of a band's samples that pass each threshold, as ops/bandwise/histogram defines it.
#pragma once

#include "core/buffers.h"
#include "core/threads.h"

namespace DTCWT_BUILD {

// Adds to `totals` how many of `count` values are above each threshold.
template <class S>
void count_above(const S* values, Index count, const S* thresholds, Index how_many,
                 double* totals) {
  using V = Packed<S>;
  constexpr int kTogether = 4;
  for (Index first = 0; first < how_many; first += kTogether) {
    V limits[kTogether], sums[kTogether] = {};
    DTCWT_UNROLL for (int k = 0; k < kTogether; ++k) {
      limits[k] = filled<V>(thresholds[std::min(first + k, how_many - 1)]);
    }
    for (Index i = 0; i < count; i += kLanes<S>) {
      const V v = Lanes<S, true>{}.get(values + i);
      DTCWT_UNROLL for (int k = 0; k < kTogether; ++k) {
        sums[k] = sums[k] + where_less(limits[k], v, filled<V>(1), V{});
      }
    }
    for (int k = 0; k < kTogether && first + k < how_many; ++k) {
      totals[first + k] += total<S>(sums[k]);
    }
  }
}

// Bands are (items, bands, length, 2), directions (phases, 2), thresholds (bands, phases + 1,
// count) and shares (items, bands, phases + 1, count). The magnitude follows the phases.
template <class S>
void band_shares(const Buffer& bands, const Buffer& directions, const Buffer& thresholds,
                 const Buffer& shares, Index threads) {
  using V = Packed<S>;
  constexpr Index kRun = 1024;
  require(bands.shape.size() == 4 && thresholds.shape.size() == 3, "a buffer has other axes");
  const Index items = bands.shape[0], count = bands.shape[1], length = bands.shape[2];
  const Index views = thresholds.shape[1], steps = thresholds.shape[2];
  require(views > 0, "the magnitude has no thresholds");
  const S* const parts = bands.values<S>({items, count, length, 2});
  const S* const units = directions.values<S>({views - 1, 2});
  const S* const limits = thresholds.values<S>({count, views, steps});
  S* const results = shares.result<S>({items, count, views, steps});
  Team{threads}.sized_for(items * count * length).share(items * count, [&](Range mine) {
    Scratch scratch;
    S* const values = scratch.take<S>(kRun + kLanes<S>);
    double* const totals = scratch.take<double>(views * steps);
    for (Index plane = mine.begin; plane < mine.end; ++plane) {
      std::fill_n(totals, views * steps, 0.0);
      for (Index start = 0; start < length; start += kRun) {
        const Index run = std::min(kRun, length - start);
        const S* const from = parts + 2 * (plane * length + start);
        for (Index view = 0; view < views; ++view) {
          for_vectors<S>(run, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
            V z[2];
            lanes.template load<2>(from + 2 * i, z);
            const bool is_phase = view + 1 < views;
            lanes.put(values + i, is_phase ? z[0] * units[2 * view] + z[1] * units[2 * view + 1]
                                           : polar(z[0], z[1]).magnitude);
          });
          std::fill_n(values + run, kLanes<S>, -std::numeric_limits<S>::infinity());
          count_above(values, run, limits + (plane % count * views + view) * steps, steps,
                      totals + view * steps);
        }
      }
      for (Index k = 0; k < views * steps; ++k) {
        results[plane * views * steps + k] = totals[k] / length;
      }
    }
  });
}

}  // namespace DTCWT_BUILD
