// The caller's buffers, checked against a plan. Nothing past here checks a bound.
#pragma once

#include <optional>

#include "plan.h"

namespace DTCWT_BUILD {

template <class T>
struct Buffer {
  T* data;
  std::vector<Index> shape;
};

template <class T>
struct Batch {
  struct Array {
    std::array<Index, kMaxAxes> size{};
    Index values = 0;   // In one plane.
    T* data = nullptr;  // Null for an array that the caller does not see.
  };

  const Plan<T>& plan;
  // If set, analysis writes the smoothed magnitude of each complex coefficient in its place.
  std::optional<T> smoothing;
  std::vector<Array> arrays;
  Index planes = 1;

  Batch(const Plan<T>& stages, const Buffer<T>& signal, const std::vector<Buffer<T>>& outputs,
        std::optional<T> magnitude_smoothing = {})
      : plan(stages), smoothing(magnitude_smoothing), arrays(plan.slots.size()) {
    require(static_cast<int>(signal.shape.size()) >= plan.axes, "the signal has too few axes");
    require(outputs.size() == plan.outputs.size(), "the plan has another number of outputs");
    const std::vector<Index> leading(signal.shape.begin(), signal.shape.end() - plan.axes);
    for (Index size : leading) planes = product(planes, size);
    std::array<Index, kMaxAxes> size{};
    std::copy(signal.shape.end() - plan.axes, signal.shape.end(), size.begin());
    resize(0, size);
    for (const auto& stage : plan.stages) {
      for (const auto& subband : stage.subbands) {
        for (int a = 0; a < plan.axes; ++a) {
          const Index count = outputs_of(arrays[stage.source].size[a], stage.stride[a]);
          size[a] = subband.slots.empty() ? 2 * count : count;
        }
        resize(subband.target, size);
      }
    }
    bind(0, signal, leading);
    for (std::size_t k = 0; k < outputs.size(); ++k) bind(plan.outputs[k], outputs[k], leading);
  }

 private:
  // The limit leaves room for the factors that scratch sizes and byte counts bring.
  static Index product(Index a, Index b) {
    require(a >= 0 && b >= 0 && (b == 0 || a <= (Index{1} << 42) / b), "an array is too large");
    return a * b;
  }

  void resize(int k, const std::array<Index, kMaxAxes>& size) {
    Array& array = arrays[k];
    if (array.values > 0) return require(array.size == size, "one output's bands differ in size");
    array.size = size;
    array.values = plan.slots[k] > 0 ? Index{plan.slots[k]} * (smoothing ? 1 : 2) : 1;
    for (int a = 0; a < plan.axes; ++a) array.values = product(array.values, size[a]);
    require(array.values > 0, "a transformed axis is empty");
    product(array.values, planes);
  }

  void bind(int k, const Buffer<T>& buffer, std::vector<Index> shape) {
    if (plan.slots[k] > 1) shape.push_back(plan.slots[k]);
    shape.insert(shape.end(), arrays[k].size.begin(), arrays[k].size.begin() + plan.axes);
    if (plan.slots[k] > 0 && !smoothing) shape.push_back(2);
    require(buffer.shape == shape, "a buffer does not have the shape that the plan gives it");
    require(buffer.data || planes == 0, "a buffer has no memory");
    arrays[k].data = buffer.data;
  }
};

}  // namespace DTCWT_BUILD
