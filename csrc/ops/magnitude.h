// The magnitude of complex coefficients, as ops/common/magnitude defines it.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// Bands (count, 2) to magnitudes (count).
template <class S>
void magnitudes(const Buffer& bands, const Optional& gradient, const Buffer& result,
                Index threads) {
  using Z = Coefficients<S>;
  const Index count = bands.size(2)[1];
  const S* const from = bands.values<S>({count, 2});
  const S* const given = gradient ? gradient->values<S>({count}) : nullptr;
  S* const to = result.result<S>(gradient ? bands.shape : Shape{count});
  for_pieces<S>(1, count, 0, nullptr, threads, [=](Index, Range piece, S*) {
    for_vectors<S>(piece.end - piece.begin, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const Index at = piece.begin + i;
      const Z z = Z::load(from, at, lanes);
      const auto found = polar(z.re, z.im);
      if (given) return (Z{found.re, found.im} * lanes.get(given + at)).store(to, at, lanes);
      lanes.put(to + at, found.magnitude);
    });
  });
}

}  // namespace DTCWT_BUILD
