// The distance between the coefficients of two signals, as ops/filterbank/loss describes it.
// A plane's distance is one number, so its gradient is found in the same pass, up to a factor.
#pragma once

#include "filterbank/cascade.h"

namespace DTCWT_BUILD {

template <class S>
struct DistanceCall {
  const Plan<S>& plan;
  const std::vector<double>& weights;  // Of each output.
  bool squared;
  MagnitudeKind magnitude;
  std::optional<Planes<S>> second;  // Absent for a signal of zeros.
  std::vector<Planes<S>> masks;     // Of each output, or none.
  std::optional<Planes<S>> gradients[2];
  Planes<S> distances;
};

template <class T>
class DistanceJob {
  using S = Scalar<T>;
  using V = Vector<T>;

 public:
  DistanceJob(const Signals<S>& first, const DistanceCall<S>& call)
      : first_(first), call_(call), cascade_(call.plan, first.size) {}

  void operator()(Range planes, Team team) const {
    Scratch scratch;
    Array<T>* arrays[2] = {};
    for (int side = 0; side < (call_.second ? 2 : 1); ++side) {
      arrays[side] =
          cascade_.all_magnitudes(call_.magnitude, call_.gradients[side].has_value(), scratch);
      Scratch inner;
      const Group<T> signal(side ? *call_.second : first_.planes, planes);
      cascade_.analyse(signal.read(inner), arrays[side], team);
    }
    V sum{};
    for (std::size_t k = 0; k < call_.weights.size(); ++k) {
      const int array = call_.plan.outputs[k];
      const Index bands = cascade_.bands(array), area = volume(cascade_.size(array));
      const S weight = static_cast<S>(call_.weights[k] / (bands * area));
      Scratch inner;
      const T* const mask =
          call_.masks.empty() ? nullptr : Group<T>(call_.masks[k], planes).read(inner);
      for (Index start = 0; start < bands * area; start += area) {
        T* const second = arrays[1] ? arrays[1][array].data + start : nullptr;
        sum = sum + compare(arrays[0][array].data + start, second, mask, area, weight);
      }
    }
    const Group<T> distance(call_.distances, planes);
    T* const result = distance.room(scratch);
    *result = total<T>(sum);
    distance.write(result);
    for (int side = 0; side < 2; ++side) {
      if (!call_.gradients[side]) continue;
      Scratch inner;
      const Group<T> gradient(*call_.gradients[side], planes);
      T* const room = gradient.room(inner);
      cascade_.synthesise(room, arrays[side], team);
      gradient.write(room);
    }
  }

 private:
  // The weighted sum of |a - b| or its square. Gradients that are wanted replace a and b.
  V compare(T* a, T* b, const T* mask, Index count, S weight) const {
    const bool squared = call_.squared;
    T* const gradients_a = call_.gradients[0] ? a : nullptr;
    T* const gradients_b = call_.gradients[1] ? b : nullptr;
    const V one = filled<V>(1), minus_one = filled<V>(-1);
    const auto term = [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const V error = b ? lanes.get(a + i) - lanes.get(b + i) : lanes.get(a + i);
      const V sign = where_less(error, V{}, minus_one, where_less(V{}, error, one, V{}));
      const V factor = (squared ? error : sign) * (mask ? lanes.get(mask + i) : one);
      const V derivative = (squared ? factor + factor : factor) * weight;
      if (gradients_a) lanes.put(gradients_a + i, derivative);
      if (gradients_b) lanes.put(gradients_b + i, V{} - derivative);
      return error * factor;
    };
    return pairwise_sum<T>({0, count}, term) * weight;
  }

  const Signals<S>& first_;
  const DistanceCall<S>& call_;
  const Cascade<T> cascade_;
};

template <class S>
void distance(const Plan<S>& plan, const std::vector<double>& weights, bool squared, bool real,
              const Buffer& first, const Optional& second, const std::vector<Buffer>& masks,
              const Buffer& distances, const Optional& first_gradient,
              const Optional& second_gradient, Index threads) {
  using P = Planes<S>;
  require(weights.size() == plan.outputs.size(), "each output has a weight");
  require(second || !second_gradient, "a signal that is absent has no gradient");
  const Signals<S> signals(first, plan.axes, P::kAnyLayout);
  const auto like = [&](const Optional& buffer, typename P::Use use) {
    return buffer ? std::optional<P>(signals.like(*buffer, 0, signals.size, use)) : std::nullopt;
  };
  require(masks.empty() || masks.size() == weights.size(), "each output has a mask, or none has");
  const std::vector<Size> sizes = plan.sizes(signals.size);
  std::vector<P> mask_planes;
  for (std::size_t k = 0; k < masks.size(); ++k) {
    mask_planes.push_back(signals.like(masks[k], 0, sizes[plan.outputs[k]], P::kAnyLayout));
  }
  const DistanceCall<S> call{
      plan,
      weights,
      squared,
      {0, real},
      like(second, P::kAnyLayout),
      mask_planes,
      {like(first_gradient, P::kWritten), like(second_gradient, P::kWritten)},
      {distances, signals.leading, signals.leading.size(), false, P::kWritten}};
  signals.template run<DistanceJob>(signals.worth_packing(plan), threads, call);
}

}  // namespace DTCWT_BUILD
