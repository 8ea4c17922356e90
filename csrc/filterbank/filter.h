// The filter loop: weighted sums of rows, two at a time so that they share their loads.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "core/simd.h"

namespace DTCWT_BUILD {

constexpr int kMaxOutputs = 8;

// A weight is `scale` times the tap with this number in its bank, or 0 for number -1.
struct Weight {
  int tap = -1;
  double scale = 0, value = 0;
};

// One row of a sparse matrix: the weight of each source it uses.
using Weights = std::map<int, Weight>;

template <class T>
struct FilterPair {
  struct Term {
    int source;
    T weight[2];
  };
  int output[2];
  std::vector<Term> terms;
  std::vector<std::array<Weight, 2>> origins;  // Of each term's weights.

  void replace_taps(const T* taps) {
    for (std::size_t k = 0; k < terms.size(); ++k) {
      for (int o = 0; o < 2; ++o) {
        const Weight& origin = origins[k][o];
        if (origin.tap >= 0) terms[k].weight[o] = static_cast<T>(origin.scale * taps[origin.tap]);
      }
    }
  }
};

template <class T>
using Filters = std::vector<FilterPair<Scalar<T>>>;

// Pairs each of an even number of rows with the one that shares most sources with it.
template <class T>
std::vector<FilterPair<T>> pair_up(std::vector<Weights> rows) {
  std::vector<FilterPair<T>> pairs;
  std::vector<int> left(rows.size());
  for (std::size_t i = 0; i < left.size(); ++i) left[i] = static_cast<int>(i);
  while (!left.empty()) {
    const int a = left.back();
    left.pop_back();
    const auto shared = [&](int b) {
      return std::count_if(rows[a].begin(), rows[a].end(),
                           [&](const auto& term) { return rows[b].count(term.first) > 0; });
    };
    const auto best = std::max_element(left.begin(), left.end(),
                                       [&](int b, int c) { return shared(b) < shared(c); });
    const int b = *best;
    left.erase(best);
    FilterPair<T> pair{{a, b}, {}, {}};
    for (const auto& term : rows[b]) rows[a].emplace(term.first, Weight{});
    for (const auto& [source, first] : rows[a]) {
      const Weight second = rows[b][source];
      pair.terms.push_back({source, {static_cast<T>(first.value), static_cast<T>(second.value)}});
      pair.origins.push_back({first, second});
    }
    pairs.push_back(std::move(pair));
  }
  return pairs;
}

template <int N>
using Constant = std::integral_constant<int, N>;

// The distances from one vector to the next, in the sources and in the outputs.
struct Steps {
  Index source, output;
};

// Computes Width vectors of both outputs, from vector `at` on. `last` gives the last one's lanes.
template <int Width, class T, class Last>
DTCWT_INLINE void filter_block(const FilterPair<Scalar<T>>& pair, const T* const* sources, T* first,
                               T* second, Index at, Steps steps, Last last) {
  constexpr Lanes<T, true> whole;
  Vector<T> a[Width] = {}, b[Width] = {};
  for (const auto& term : pair.terms) {
    const T* from = sources[term.source] + at * steps.source;
    DTCWT_UNROLL for (int k = 0; k < Width; ++k) {
      Vector<T> x;
      k < Width - 1 ? whole.template load<1>(from + k * steps.source, &x)
                    : last.template load<1>(from + k * steps.source, &x);
      x = in_register(x);
      a[k] = a[k] + x * term.weight[0];
      b[k] = b[k] + x * term.weight[1];
    }
  }
  DTCWT_UNROLL for (int k = 0; k < Width - 1; ++k) {
    whole.template store<1>(first + (at + k) * steps.output, &a[k]);
    whole.template store<1>(second + (at + k) * steps.output, &b[k]);
  }
  last.template store<1>(first + (at + Width - 1) * steps.output, &a[Width - 1]);
  last.template store<1>(second + (at + Width - 1) * steps.output, &b[Width - 1]);
}

// outputs[o][i] = sum of weight * sources[source][i] over the terms of o, for i < count.
template <class T, bool Dense>
DTCWT_NOINLINE void filter_rows(const Filters<T>& pairs, const T* const* sources, Index count,
                                T* const* outputs, Steps given) {
  constexpr int n = kLanes<T>;
  const Steps steps = Dense ? Steps{n, n} : given;
  const auto block = [&](auto width, Index at, auto last) DTCWT_INLINE_LAMBDA {
    // Every pair takes its turn while these sources are in L1.
    for (const auto& pair : pairs) {
      filter_block<decltype(width)::value>(pair, sources, outputs[pair.output[0]],
                                           outputs[pair.output[1]], at, steps, last);
    }
  };
  Index at = 0;
  if constexpr (kRegisters == 32) {  // Enough for 16 sums.
    for (; (at + 8) * n <= count; at += 8) block(Constant<8>{}, at, Lanes<T, true>{});
  }
  for (; (at + 4) * n <= count; at += 4) block(Constant<4>{}, at, Lanes<T, true>{});
  if (at * n == count) return;
  const int left = static_cast<int>(count - at * n - 1);
  const Lanes<T, false> last{left % n + 1};
  switch (left / n) {
    case 0:
      return block(Constant<1>{}, at, last);
    case 1:
      return block(Constant<2>{}, at, last);
    case 2:
      return block(Constant<3>{}, at, last);
    default:
      if constexpr (n > 1) block(Constant<4>{}, at, last);
  }
}

// Runs `filter_rows`, where output(o) returns the destination of output o.
template <class T, class Output>
DTCWT_INLINE void filter(const Filters<T>& pairs, const T* const* sources, Index count,
                         Output output, Steps steps = {kLanes<T>, kLanes<T>}) {
  T* outputs[kMaxOutputs];
  for (int o = 0; o < 2 * static_cast<int>(pairs.size()); ++o) outputs[o] = output(o);
  if constexpr (kPacked<T>) {
    if (steps.source != 1 || steps.output != 1) {
      return filter_rows<T, false>(pairs, sources, count, outputs, steps);
    }
  }
  filter_rows<T, true>(pairs, sources, count, outputs, steps);
}

// Adds to `sums` the gradient of each tap, given the gradients of both outputs.
template <class T>
DTCWT_NOINLINE void correlate_rows(const FilterPair<Scalar<T>>& pair, const T* const* sources,
                                   Index count, const T* first, const T* second, Steps steps,
                                   Vector<T>* sums) {
  constexpr int kTerms = 5;  // At a time. Ten sums keep both multipliers busy.
  const int terms = static_cast<int>(pair.terms.size());
  for (int begin = 0; begin < terms; begin += kTerms) {
    const T* from[kTerms];
    for (int k = 0; k < kTerms; ++k) {
      from[k] = sources[pair.terms[std::min(begin + k, terms - 1)].source];
    }
    Vector<T> found[kTerms][2] = {};
    for_vectors<T>(count, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const Index at = i / kLanes<T>;
      const Vector<T> a = lanes.get(first + at * steps.output);
      const Vector<T> b = lanes.get(second + at * steps.output);
      DTCWT_UNROLL for (int k = 0; k < kTerms; ++k) {
        const Vector<T> x = lanes.get(from[k] + at * steps.source);
        found[k][0] = found[k][0] + x * a;
        found[k][1] = found[k][1] + x * b;
      }
    });
    DTCWT_UNROLL for (int k = 0; k < 2 * kTerms; ++k) {
      if (begin + k / 2 >= terms) break;
      const Weight& origin = pair.origins[begin + k / 2][k % 2];
      if (origin.tap < 0) continue;
      sums[origin.tap] = sums[origin.tap] + found[k / 2][k % 2] * Scalar<T>(origin.scale);
    }
  }
}

// Adds the tap gradients of a `filter` call to `sums`. gradient(o) points to output o's gradient.
template <class T, class Gradient>
DTCWT_INLINE void correlate(const Filters<T>& pairs, const T* const* sources, Index count,
                            Gradient gradient, Vector<T>* sums,
                            Steps steps = {kLanes<T>, kLanes<T>}) {
  for (const auto& pair : pairs) {
    correlate_rows<T>(pair, sources, count, gradient(pair.output[0]), gradient(pair.output[1]),
                      steps, sums);
  }
}

}  // namespace DTCWT_BUILD
