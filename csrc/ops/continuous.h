// Puts the continuous transform's coefficients in order, as ops/continuous/tables.py describes it.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// `rings` is (planes, bands, count, 2), as inverse FFTs give them for signals of this length. They
// fill some of the planes and bands of `result`, from the first of each that is given.
template <class S>
void unwind_rings(const Buffer& rings, const Buffer& result, Index first_plane, Index first_band,
                  Index length, Index stride, Index threads) {
  require(rings.shape.size() == 4 && result.shape.size() == 4, "the bands have four axes");
  const Index planes = rings.shape[0], bands = rings.shape[1], count = rings.shape[2];
  require(stride > 0 && count > 0 && length >= count && length % count == 0, "bad lengths");
  const Index kept = ceil_div(length, stride), skipped = length / count;
  require(first_plane >= 0 && first_plane <= result.shape[0] - planes && first_band >= 0 &&
              first_band <= result.shape[1] - bands &&
              (skipped == 1 || stride % (2 * skipped) == 0),
          "the bands do not fit in the result");
  const S* const given = rings.values<S>({planes, bands, count, 2});
  S* const all = result.result<S>({result.shape[0], result.shape[1], kept, 2});
  Team{threads}.sized_for(planes * bands * kept).share(planes * bands, [&](Range mine) {
    for (Index k = mine.begin; k < mine.end; ++k) {
      const Index row = (first_plane + k / bands) * result.shape[1] + first_band + k % bands;
      const S* __restrict const ring = given + 2 * k * count;
      S* __restrict const to = all + 2 * row * kept;
      // An even stride keeps only even times. With an odd one, even and odd times take turns.
      const Index turn = 1 + stride % 2, step = stride * turn / (2 * skipped);
      for (Index i = 0, place = 0; i < kept; i += turn, place += step) {
        std::copy_n(ring + 2 * place, 2, to + 2 * i);
      }
      for (Index i = 1, place = count - 1 - stride / 2; turn == 2 && i < kept; i += 2) {
        to[2 * i] = ring[2 * place], to[2 * i + 1] = -ring[2 * place + 1];
        place -= step;
      }
    }
  });
}

}  // namespace DTCWT_BUILD
