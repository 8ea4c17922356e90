// A real gain for each band, as ops/bandwise/gain defines it.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// Bands are (items, count), and the gains and their gradients (items).
template <class S>
void apply_gains(const Buffer& bands, const Buffer& gains, const Optional& gradient,
                 const Buffer& result, const Optional& gain_gradients, Index threads) {
  const Index items = bands.size(2)[1], count = bands.size(2)[2];
  const Shape shape{items, count};
  require(gradient.has_value() == gain_gradients.has_value(), "backward needs both gradients");
  const S* const from = bands.values<S>(shape);
  const S* const each = gains.values<S>({items});
  const S* const given = gradient ? gradient->values<S>(shape) : nullptr;
  S* const totals = gradient ? gain_gradients->values<S>({items}) : nullptr;
  S* const to = result.result<S>(shape);
  for_pieces<S>(items, count, 1, totals, threads, [=](Index item, Range piece, S* sums) {
    const Index start = item * count + piece.begin;
    const S gain = each[item];
    Packed<S> sum{};
    for_vectors<S>(piece.end - piece.begin, [=, &sum](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const Packed<S> value = lanes.get(from + start + i);
      if (!given) return lanes.put(to + start + i, value * gain);
      const Packed<S> own = lanes.get(given + start + i);
      lanes.put(to + start + i, own * gain);
      sum = sum + own * value;
    });
    if (given) *sums = total<S>(sum);
  });
}

}  // namespace DTCWT_BUILD
