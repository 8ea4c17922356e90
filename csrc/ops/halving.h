// Means of blocks of 2 along each axis, again and again, as ops/bandwise/halving defines them.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// Averages blocks of 2 along each axis of one plane. An axis that is not halved has a size of 1.
template <class S>
void halve(const S* from, Size size, int axes, S* to) {
  const Index slices = axes > 2 ? 2 : 1, rows = axes > 1 ? 2 : 1, width = size[2] / 2;
  const S share = S(1) / static_cast<S>(2 * slices * rows);
  for (Index z = 0; z < size[0]; z += slices) {
    for (Index y = 0; y < size[1]; y += rows, to += width) {
      const S* const corner = from + (z * size[1] + y) * size[2];
      for_vectors<S>(width, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        Packed<S> sum{}, pair[2];
        for (Index slice = 0; slice < slices; ++slice) {
          for (Index row = 0; row < rows; ++row) {
            lanes.template load<2>(corner + (slice * size[1] + row) * size[2] + 2 * i, pair);
            sum = sum + (pair[0] + pair[1]);
          }
        }
        lanes.put(to + i, sum * share);
      });
    }
  }
}

// From (..., *size) to results that are each half of the one before.
template <class S>
void halvings(int axes, const Buffer& x, const std::vector<Buffer>& results, Index threads) {
  require(axes >= 1 && axes <= kMaxAxes, "bad axes");
  const Shape leading = x.leading(axes);
  std::vector<Size> sizes{x.size(axes)};
  std::vector<S*> planes{x.values<S>(x.shape)};
  for (const Buffer& result : results) {
    Size half = sizes.back();
    for (int a = kMaxAxes - axes; a < kMaxAxes; ++a) {
      require(half[a] > 0 && half[a] % 2 == 0, "a size cannot be halved");
      half[a] /= 2;
    }
    sizes.push_back(half);
    planes.push_back(result.result<S>(shape_of(leading, 0, half, axes)));
  }
  Team{threads}.sized_for(volume(x.shape)).share(volume(leading), [&](Range mine) {
    for (Index p = mine.begin; p < mine.end; ++p) {
      for (std::size_t j = 0; j < results.size(); ++j) {
        halve(planes[j] + p * volume(sizes[j]), sizes[j], axes,
              planes[j + 1] + p * volume(sizes[j + 1]));
      }
    }
  });
}

}  // namespace DTCWT_BUILD
