// What the kernels over stored complex bands share. Bands are (items, count, 2), in order.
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
  const Index pieces = ceil_div(count, kPiece);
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

  template <class T, class L>
  static DTCWT_INLINE Coefficients load(const T* bands, Index at, L lanes) {
    Packed<S> parts[2];
    lanes.template load<2>(bands + 2 * at, parts);
    prefetch<2, 2048>(bands + 2 * at);
    return {parts[0], parts[1]};
  }
  template <class T, class L>
  DTCWT_INLINE void store(T* bands, Index at, L lanes) const {
    Packed<S> parts[2] = {re, im};
    lanes.template store<2>(bands + 2 * at, parts);
    prefetch<2, 2048>(bands + 2 * at);
  }

  DTCWT_INLINE Packed<S> dot(const Coefficients& other) const {
    return re * other.re + im * other.im;
  }
  DTCWT_INLINE Coefficients operator*(Packed<S> gain) const { return {re * gain, im * gain}; }
  DTCWT_INLINE Coefficients operator*(const Coefficients& other) const {
    return {re * other.re - im * other.im, re * other.im + im * other.re};
  }
  DTCWT_INLINE Coefficients times_conjugate(const Coefficients& other) const {
    return {dot(other), im * other.re - re * other.im};
  }
  DTCWT_INLINE Coefficients operator+(const Coefficients& other) const {
    return {re + other.re, im + other.im};
  }
};

}  // namespace DTCWT_BUILD
