// The complex-wavelet structural similarity of one level, as ops/bandwise/similarity defines it.
#pragma once

#include "ops/pointwise.h"
#include "ops/window_sum.h"

namespace DTCWT_BUILD {

template <class S>
class Similarity {
  using V = Packed<S>;
  using Z = Coefficients<S>;
  // Rows this short would mostly be border, so such bands take a lane each.
  static constexpr Index kMostPackedColumns = 2 * kLanes<S>, kMostPackedValues = 1024;

 public:
  // Bands and their gradients are (..., *size, 2). `sums` (...) gets each band's, times `weight`.
  // A mask is (..., *size).
  static void run(int axes, Index window, double k, double weight, const Buffer& a, const Buffer& b,
                  const Optional& mask, const Buffer& sums, const Optional& of_a,
                  const Optional& of_b, Index threads) {
    require(axes >= 1 && axes <= kMaxAxes && window > 0, "bad axes or window");
    const Shape leading = a.leading(axes + 1);
    const Size size = Buffer{nullptr, a.type, a.leading(1), {}, {}}.size(axes);
    Shape shape = shape_of(leading, 0, size, axes);
    shape.push_back(2);
    require(checked_volume(size) > 0, "a band is empty");
    const auto planes = [&](const Buffer& buffer, typename Planes<S>::Use use) {
      return Planes<S>(buffer, shape, leading.size(), false, use);
    };
    Scratch scratch;
    S* const shares = scratch.take<S>(volume(size));
    WindowSum<S>(size, axes, window / 2).shares(shares);
    Similarity level{size,
                     axes,
                     window / 2,
                     static_cast<S>(k),
                     static_cast<S>(weight),
                     shares,
                     sums.values<S>(leading),
                     planes(a, Planes<S>::kRead),
                     planes(b, Planes<S>::kRead),
                     {},
                     {},
                     {}};
    if (mask) {
      level.mask.emplace(*mask, shape_of(leading, 0, size, axes), leading.size(), false,
                         Planes<S>::kAnyLayout);
    }
    if (of_a) level.of_a.emplace(planes(*of_a, Planes<S>::kWritten));
    if (of_b) level.of_b.emplace(planes(*of_b, Planes<S>::kWritten));
    const bool is_small = size[2] <= kMostPackedColumns && volume(size) <= kMostPackedValues;
    is_small ? level.all<V>(volume(leading), threads) : level.all<S>(volume(leading), threads);
  }

  Size size;
  int axes;
  Index reach;
  S k, weight;
  const S* shares;
  S* sums;
  Planes<S> a, b;
  std::optional<Planes<S>> mask, of_a, of_b;

 private:
  template <class T>
  void all(Index planes, Index threads) const {
    constexpr Index group = kPacked<T> ? kLanes<S> : 1;
    const Team team = Team{threads}.sized_for(4 * planes * volume(size));
    team.share(ceil_div(planes, group), [&](Range mine) {
      for (Index j = mine.begin; j < mine.end; ++j) {
        some<T>({j * group, std::min((j + 1) * group, planes)});
      }
    });
  }

  template <class T>
  void some(Range planes) const {
    Scratch scratch;
    const Index count = volume(size);
    const T* const first = Group<T>(a, planes).read(scratch);
    const T* const second = Group<T>(b, planes).read(scratch);
    // These hold in turn: a * conj(b) and the energy, their window sums, and the gradients of both.
    T* const re = scratch.take<T>(count);
    T* const im = scratch.take<T>(count);
    T* const energy = scratch.take<T>(count);
    const WindowSum<T> window(size, axes, reach);
    for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const Z x = Z::load(first, i, lanes), y = Z::load(second, i, lanes);
      const Z crossed = x.times_conjugate(y);
      lanes.put(re + i, crossed.re);
      lanes.put(im + i, crossed.im);
      lanes.put(energy + i, x.dot(x) + y.dot(y));
    });
    for (T* const field : {re, im, energy}) window(field, field);
    T* const ratios = scratch.take<T>(count);
    const V offset = filled<V>(k), doubled_weight = filled<V>(2 * weight);
    const S* const each = shares;
    const T* const factors = mask ? Group<T>(*mask, planes).read(scratch) : nullptr;
    for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      V share;
      if constexpr (kPacked<T>) {
        share = filled<V>(each[i]);
      } else {
        share = lanes.get(each + i);
      }
      const auto found = polar(lanes.get(re + i) * share, lanes.get(im + i) * share);
      const V inverse = filled<V>(1) / (lanes.get(energy + i) * share + offset);
      const V ratio = (found.magnitude * S(2) + offset) * inverse;
      const V factor = factors ? lanes.get(factors + i) : filled<V>(1);
      const V scale = doubled_weight * share * inverse * factor;
      lanes.put(ratios + i, ratio * factor);
      lanes.put(re + i, found.re * scale);
      lanes.put(im + i, found.im * scale);
      lanes.put(energy + i, V{} - ratio * scale);
    });
    const auto term = [=](Index i, auto lanes)
                          DTCWT_INLINE_LAMBDA { return lanes.get(ratios + i); };
    const T sum = total<T>(pairwise_sum<T>({0, count}, term)) * weight;
    std::memcpy(sums + planes.begin, &sum, (planes.end - planes.begin) * sizeof(S));
    if (!of_a && !of_b) return;
    for (T* const field : {re, im, energy}) window(field, field);
    for (const bool is_first : {true, false}) {
      const auto& wanted = is_first ? of_a : of_b;
      if (!wanted) continue;
      const Group<T> group(*wanted, planes);
      T* const to = group.room(scratch);
      const T *const own = is_first ? first : second, *const other = is_first ? second : first;
      const S sign = is_first ? 1 : -1;
      for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        const Z crossed = Z::load(other, i, lanes) * Z{lanes.get(re + i), lanes.get(im + i) * sign};
        (crossed + Z::load(own, i, lanes) * lanes.get(energy + i)).store(to, i, lanes);
      });
      group.write(to);
    }
  }
};

}  // namespace DTCWT_BUILD
