// The soft threshold, as ops/bandwise/shrinkage defines it.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// The gain max(0, 1 - threshold / sqrt(energy)), and its derivatives.
template <class V>
class Shrinking {
 public:
  DTCWT_INLINE Shrinking(V energy, V threshold)
      : energy_(energy),
        inverse_(root_of(at_least(energy, filled<V>(kTiny<Scalar<V>>))).inverse),
        ratio_(threshold * inverse_) {}

  DTCWT_INLINE V gain() const { return at_least(filled<V>(1) - ratio_, V{}); }
  // Given the gradient of the gain, these return that of the threshold and that of the energy.
  DTCWT_INLINE V by_threshold(V given) const {
    return where_less(ratio_, filled<V>(1), V{} - given * inverse_, V{});
  }
  DTCWT_INLINE V by_energy(V given) const {
    const V derivative = by_threshold(given) * ratio_ * inverse_ * Scalar<V>(-0.5);
    return where_less(energy_, filled<V>(kTiny<Scalar<V>>), V{},
                      where_less(ratio_, filled<V>(1), derivative, V{}));
  }

 private:
  V energy_, inverse_, ratio_;
};

// Shrinks bands (items, count, 2), or runs backward. Thresholds and their gradients are (items).
template <class S>
void soft_threshold(const Buffer& bands, const Buffer& thresholds, const Optional& gradient,
                    const Buffer& result, const Optional& threshold_gradients, Index threads) {
  using V = Packed<S>;
  using Z = Coefficients<S>;
  const Index items = bands.size(3)[0], count = bands.size(3)[1];
  const Shape shape{items, count, 2};
  require(gradient.has_value() == threshold_gradients.has_value(), "backward needs both gradients");
  const S* const from = bands.values<S>(shape);
  const S* const each = thresholds.values<S>({items});
  const S* const given = gradient ? gradient->values<S>(shape) : nullptr;
  S* const totals = gradient ? threshold_gradients->values<S>({items}) : nullptr;
  S* const to = result.result<S>(shape);
  for_pieces<S>(items, count, 1, totals, threads, [=](Index item, Range piece, S* sums) {
    const V threshold = filled<V>(each[item]);
    const Index start = item * count + piece.begin;
    V sum{};
    for_vectors<S>(piece.end - piece.begin, [=, &sum](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const Z z = Z::load(from, start + i, lanes);
      const Shrinking<V> rule(z.dot(z), threshold);
      if (!given) return (z * rule.gain()).store(to, start + i, lanes);
      const Z g = Z::load(given, start + i, lanes);
      const V of_gain = g.dot(z);
      (g * rule.gain() + z * (rule.by_energy(of_gain) * S(2))).store(to, start + i, lanes);
      sum = sum + rule.by_threshold(of_gain);
    });
    if (given) *sums = total<S>(sum);
  });
}

}  // namespace DTCWT_BUILD
