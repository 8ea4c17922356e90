// A complex matrix across the channels of each band, as ops/bandwise/channel_mix defines it.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// to[i] = the sum over k of weights[k] * rows[k][i], on `values` interleaved parts. Weights and
// rows are the given steps apart. `sign` is -1 to conjugate the weights.
template <class S>
DTCWT_NOINLINE void combine_rows(const S* rows, Index row_step, const S* weights, Index weight_step,
                                 Index terms, S sign, Index values, bool add, S* to) {
  using V = Packed<S>;
  const auto block = [=](Index at, auto width, auto last) DTCWT_INLINE_LAMBDA {
    constexpr int Width = decltype(width)::value;
    V by_real[Width] = {}, by_imaginary[Width] = {};
    for (Index k = 0; k < terms; ++k) {
      DTCWT_UNROLL for (int v = 0; v < Width; ++v) {
        const V z = last.get(rows + k * row_step + at + v * kLanes<S>);
        by_real[v] = by_real[v] + z * weights[k * weight_step];
        by_imaginary[v] = by_imaginary[v] + z * weights[k * weight_step + 1];
      }
    }
    DTCWT_UNROLL for (int v = 0; v < Width; ++v) {
      S* const place = to + at + v * kLanes<S>;
      const V sum = by_real[v] + Interleaved<S>::times_j(by_imaginary[v]) * sign;
      last.put(place, add ? sum + last.get(place) : sum);
    }
  };
  Index at = 0;
  for (; at + 4 * kLanes<S> <= values; at += 4 * kLanes<S>) {
    block(at, std::integral_constant<int, 4>{}, Lanes<S, true>{});
  }
  for_vectors<S>(values - at, [=](Index i, auto lanes) {
    block(at + i, std::integral_constant<int, 1>{}, lanes);
  });
}

// Adds the sum of a times the conjugate of b to a complex number.
template <class S>
DTCWT_INLINE void add_inner_product(const S* a, const S* b, Index values, S* sum) {
  Packed<S> re{}, im{};
  for_vectors<S>(values, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
    re = re + lanes.get(a + i) * lanes.get(b + i);
    im = im + lanes.get(a + i) * Interleaved<S>::times_j(lanes.get(b + i));
  });
  sum[0] += total<S>(re);
  sum[1] += total<S>(im);
}

// Bands (batch, inputs, bands, count, 2) to (batch, outputs, bands, count, 2). The complex matrices
// and their gradients are (batch, bands, outputs, inputs, 2).
template <class S>
void mix_channels(const Buffer& bands, const Buffer& matrices, const Optional& gradient,
                  const Buffer& result, const Optional& matrix_gradients, Index threads) {
  require(bands.shape.size() == 5 && matrices.shape.size() == 5, "bands and matrices have 5 axes");
  require(gradient.has_value() == matrix_gradients.has_value(), "backward needs both gradients");
  const Index batch = bands.shape[0], inputs = bands.shape[1], slots = bands.shape[2];
  const Index count = bands.shape[3], outputs = matrices.shape[2];
  const Shape unmixed{batch, inputs, slots, count, 2}, mixed{batch, outputs, slots, count, 2};
  const S* const from = bands.values<S>(unmixed);
  const S* const weights = matrices.values<S>({batch, slots, outputs, inputs, 2});
  const S* const given = gradient ? gradient->values<S>(mixed) : nullptr;
  S* const totals = gradient ? matrix_gradients->values<S>(matrices.shape) : nullptr;
  S* const to = result.result<S>(gradient ? unmixed : mixed);
  const Index channel = 2 * slots * count, width = 2 * outputs * inputs;
  // A tile's coefficients, over all channels, stay in L1 while they are used.
  const Index tile = std::max<Index>(16384 / (2 * sizeof(S)) / (inputs + outputs + 1) / 64, 1) * 64;
  const auto mix_piece = [=](Index item, Range piece, S* sums) {
    const S* const matrix = weights + item * width;
    if (given) std::fill_n(sums, width, S{});
    for (Index at = piece.begin; at < piece.end; at += tile) {
      const Index values = 2 * std::min(tile, piece.end - at);
      const Index within = 2 * (item % slots * count + at);
      const Index in = item / slots * inputs * channel + within;
      const Index out = item / slots * outputs * channel + within;
      for (Index o = 0; !given && o < outputs; ++o) {
        combine_rows<S>(from + in, channel, matrix + 2 * o * inputs, 2, inputs, 1, values, false,
                        to + out + o * channel);
      }
      for (Index i = 0; given && i < inputs; ++i) {
        combine_rows<S>(given + out, channel, matrix + 2 * i, 2 * inputs, outputs, -1, values,
                        false, to + in + i * channel);
        for (Index o = 0; o < outputs; ++o) {
          add_inner_product(given + out + o * channel, from + in + i * channel, values,
                            sums + 2 * (o * inputs + i));
        }
      }
    }
  };
  for_pieces<S>(batch * slots, count, width, totals, threads, mix_piece);
}

}  // namespace DTCWT_BUILD
