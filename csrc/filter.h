// The one arithmetic loop: weighted sums of rows, two at a time so that they share their loads.
#pragma once

#include <map>
#include <vector>

#include "simd.h"

namespace DTCWT_BUILD {

constexpr int kMaxOutputs = 8;

// One row of a sparse matrix: the weight of each source it uses.
using Weights = std::map<int, double>;

template <class T>
struct FilterPair {
  struct Term {
    int source;
    T weight[2];
  };
  int output[2];
  std::vector<Term> terms;
};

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
    FilterPair<T> pair{{a, b}, {}};
    for (const auto& term : rows[b]) rows[a].emplace(term.first, 0.0);
    for (const auto& [source, weight] : rows[a]) {
      pair.terms.push_back({source, {static_cast<T>(weight), static_cast<T>(rows[b][source])}});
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

// Width vectors of both outputs, from vector `at` on. `last` gives the lanes of the last of them.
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
#if defined(__AVX2__) && !defined(DTCWT_PLAIN_VECTORS)
      asm("" : "+v"(x));  // Otherwise the compiler loads x again for its second use.
#endif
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

// output(o)[i] = sum of weight * sources[source][i] over the terms of o, for i < count.
template <class T, class Output>
DTCWT_INLINE void filter(const std::vector<FilterPair<Scalar<T>>>& pairs, const T* const* sources,
                         Index count, Output output, Steps steps = {kLanes<T>, kLanes<T>}) {
  constexpr int n = kLanes<T>;
  T* outputs[kMaxOutputs];
  for (int o = 0; o < 2 * static_cast<int>(pairs.size()); ++o) outputs[o] = output(o);
  const auto block = [&](auto width, Index at, auto last) DTCWT_INLINE_LAMBDA {
    // Every pair takes its turn while these sources are in L1.
    for (const auto& pair : pairs) {
      filter_block<decltype(width)::value>(pair, sources, outputs[pair.output[0]],
                                           outputs[pair.output[1]], at, steps, last);
    }
  };
  Index at = 0;
  if constexpr (kVectorBytes == 64) {  // AVX-512 has the registers for 16 sums.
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

}  // namespace DTCWT_BUILD
