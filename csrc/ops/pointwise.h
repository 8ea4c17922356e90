// Kernels over stored complex bands, one pass each way. Bands are (items, count, 2), in order.
// With `gradient`, a kernel runs backward, and `result` takes the gradient of the bands.
#pragma once

#include "core/buffers.h"
#include "core/threads.h"

namespace DTCWT_BUILD {

// Calls body(item, range of its coefficients, sums) for pieces of every item. Each piece sets
// `width` sums, and `totals`, if not null, gets each item's. Pieces do not depend on the threads.
template <class S, class Body>
void for_pieces(Index items, Index count, Index width, S* totals, Index threads, Body body) {
  constexpr Index kPiece = 4096;
  const Index pieces = outputs_of(count, kPiece);
  if (!totals) width = 0;
  Scratch scratch;
  S* const sums = pieces == 1 ? totals : scratch.take<S>(checked_product(items * pieces, width));
  Team{threads}.sized_for(items * count).share(items * pieces, [&](Range mine) {
    for (Index k = mine.begin; k < mine.end; ++k) {
      const Index item = pieces == 1 ? k : k / pieces, begin = (k - item * pieces) * kPiece;
      body(item, Range{begin, std::min(begin + kPiece, count)}, sums + k * width);
    }
  });
  for (Index k = 0; pieces != 1 && k < items * width; ++k) {
    double sum = 0;
    for (Index piece = 0; piece < pieces; ++piece) {
      sum += sums[(k / width * pieces + piece) * width + k % width];
    }
    totals[k] = static_cast<S>(sum);
  }
}

// A vector of complex coefficients, with their parts apart.
template <class S>
struct Coefficients {
  Packed<S> re, im;

  template <class L>
  static DTCWT_INLINE Coefficients load(const S* bands, Index at, L lanes) {
    Packed<S> parts[2];
    lanes.template load<2>(bands + 2 * at, parts);
    prefetch<2, 2048>(bands + 2 * at);
    return {parts[0], parts[1]};
  }
  template <class L>
  DTCWT_INLINE void store(S* bands, Index at, L lanes) const {
    Packed<S> parts[2] = {re, im};
    lanes.template store<2>(bands + 2 * at, parts);
    prefetch<2, 2048>(bands + 2 * at);
  }

  DTCWT_INLINE Packed<S> dot(const Coefficients& other) const {
    return re * other.re + im * other.im;
  }
  DTCWT_INLINE Coefficients operator*(Packed<S> gain) const { return {re * gain, im * gain}; }
  DTCWT_INLINE Coefficients operator+(const Coefficients& other) const {
    return {re + other.re, im + other.im};
  }
};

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

// The gain max(0, 1 - threshold / sqrt(energy)), and its derivatives.
template <class V>
class Shrinking {
 public:
  DTCWT_INLINE Shrinking(V energy, V threshold)
      : energy_(energy),
        inverse_(inverse_root(at_least(energy, filled<V>(kTiny<Scalar<V>>)))),
        ratio_(threshold * inverse_) {}

  DTCWT_INLINE V gain() const { return at_least(filled<V>(1) - ratio_, V{}); }
  // Each takes the gradient of the gain.
  DTCWT_INLINE V by_threshold(V given) const {
    return where_less(ratio_, filled<V>(1), V{} - given * inverse_, V{});
  }
  DTCWT_INLINE V by_energy(V given) const {
    const V slope = by_threshold(given) * ratio_ * inverse_ * Scalar<V>(-0.5);
    return where_less(energy_, filled<V>(kTiny<Scalar<V>>), V{},
                      where_less(ratio_, filled<V>(1), slope, V{}));
  }

 private:
  V energy_, inverse_, ratio_;
};

// Thresholds and their gradients are (items).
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
  // So many coefficients of every channel stay in L1 while they are used.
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
