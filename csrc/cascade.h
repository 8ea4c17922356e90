// Runs a plan over a batch: checks the buffers against it, and shares the work among threads.
#pragma once

#include "analysis.h"
#include "synthesis.h"
#include "system.h"

namespace DTCWT_BUILD {

// A thread is worth waking for this many samples.
constexpr Index kGrain = 4096;
// A plane is worth splitting, with a wait after every stage, from this many samples on.
constexpr Index kLargePlane = 1 << 15;

template <class T>
struct Buffer {
  T* data;
  std::vector<Index> shape;
};

template <class T>
class Cascade {
 public:
  Cascade(const Plan<T>& plan, const Buffer<T>& signal, const std::vector<Buffer<T>>& outputs)
      : plan_(plan), arrays_(plan.slots.size()) {
    const int axes = plan.axes;
    require(static_cast<int>(signal.shape.size()) >= axes, "the signal has too few axes");
    require(outputs.size() == plan.outputs.size(), "the plan has another number of outputs");
    const std::vector<Index> leading(signal.shape.begin(), signal.shape.end() - axes);
    for (Index size : leading) planes_ = product(planes_, size);
    for (int a = 0; a < axes; ++a) {
      arrays_[0].size[a] = signal.shape[leading.size() + a];
      require(arrays_[0].size[a] > 0, "a transformed axis is empty");
    }
    measure(0);
    geometries_.reserve(plan.stages.size());
    for (const auto& stage : plan.stages) {
      const auto& geometry =
          geometries_.emplace_back(plan, stage, arrays_[stage.source].size.data());
      for (const auto& subband : stage.subbands) {
        std::array<Index, kMaxAxes> size{};
        for (int a = 0; a < axes; ++a)
          size[a] = geometry.axis[a].count * (subband.slots.empty() ? 2 : 1);
        Array& array = arrays_[subband.target];
        require(array.values == 0 || array.size == size, "the bands of one output differ in size");
        array.size = size;
        measure(subband.target);
      }
    }
    bind(0, signal, leading);
    for (std::size_t k = 0; k < outputs.size(); ++k) bind(plan.outputs[k], outputs[k], leading);
  }

  // All stages of a plane run back to back, so that its lowpasses stay in cache. Large planes that
  // do not divide among the threads are split stage by stage instead.
  void run(bool synthesise, Index threads) const {
    if (planes_ == 0) return;
    for (std::size_t k = 0; k < arrays_.size(); ++k) {
      if (arrays_[k].data && (k == 0) == synthesise) {
        prefer_huge_pages(arrays_[k].data, planes_ * arrays_[k].values * sizeof(T));
      }
    }
    const Index samples = arrays_[0].values;
    threads = std::clamp<Index>(std::min(threads, planes_ * samples / kGrain), 1, 4096);
    if (samples < kLargePlane) threads = std::min(threads, planes_);
    const Index whole = samples < kLargePlane ? planes_ : planes_ / threads * threads;
    std::vector<Worker> workers;
    workers.reserve(threads);
    for (Index w = 0; w < threads; ++w) workers.emplace_back(*this, w == 0 || whole > 0);

    const Index stages = static_cast<Index>(geometries_.size());
    const auto in_order = [=](Index step) { return synthesise ? stages - 1 - step : step; };
    for_workers(whole > 0 ? threads : 1, [&](Index w) {
      const Range planes = share(whole, w, threads);
      for (Index plane = planes.begin; plane < planes.end; ++plane) {
        T* const* arrays = workers[w].locate(plane);
        for (Index step = 0; step < stages; ++step) {
          run_stage(synthesise, in_order(step), workers[w], arrays, 0, 1);
        }
      }
    });
    for (Index plane = whole; plane < planes_; ++plane) {
      T* const* arrays = workers[0].locate(plane);
      for (Index step = 0; step < stages; ++step) {
        const Index size = arrays_[plan_.stages[in_order(step)].source].values;
        const Index parts = std::clamp<Index>(size / kGrain, 1, threads);
        for_workers(parts, [&](Index w) {
          run_stage(synthesise, in_order(step), workers[w], arrays, w, parts);
        });
      }
    }
  }

 private:
  struct Array {
    std::array<Index, kMaxAxes> size{};
    Index values = 0;   // In one plane.
    T* data = nullptr;  // Null for an array that lives in scratch.
  };

  // One thread's memory. It is allocated up front, so that nothing can throw in the pool.
  struct Worker {
    const Cascade& cascade;
    std::vector<Scratch<T>> blocks;
    std::vector<const T*> pointers[kMaxAxes];
    std::vector<T*> arrays;

    Worker(const Cascade& owner, bool holds_planes) : cascade(owner), arrays(owner.arrays_.size()) {
      for (int a = 0; a < owner.plan_.axes; ++a) {
        Index values = 0, sources = 0;
        for (const auto& geometry : owner.geometries_) {
          values = std::max(values, geometry.scratch[a]);
          sources = std::max(sources, geometry.pointers[a]);
        }
        blocks.emplace_back(values);
        pointers[a].resize(sources);
      }
      for (std::size_t k = 0; holds_planes && k < arrays.size(); ++k) {
        const Array& array = owner.arrays_[k];
        if (!array.data && array.values > 0) arrays[k] = blocks.emplace_back(array.values).data();
      }
    }

    T* const* locate(Index plane) {
      for (std::size_t k = 0; k < arrays.size(); ++k) {
        const Array& array = cascade.arrays_[k];
        if (array.data) arrays[k] = array.data + plane * array.values;
      }
      return arrays.data();
    }
  };

  // The limit leaves room for the factors that scratch sizes and byte counts bring.
  static Index product(Index a, Index b) {
    require(a >= 0 && b >= 0 && (b == 0 || a <= (Index{1} << 44) / b), "an array is too large");
    return a * b;
  }

  static Range share(Index count, Index part, Index parts) {
    return {count * part / parts, count * (part + 1) / parts};
  }

  void measure(int k) {
    Index values = plan_.slots[k] > 0 ? 2 * Index{plan_.slots[k]} : 1;
    for (int a = 0; a < plan_.axes; ++a) values = product(values, arrays_[k].size[a]);
    product(values, planes_);
    arrays_[k].values = values;
  }

  void bind(int k, const Buffer<T>& buffer, std::vector<Index> shape) {
    if (plan_.slots[k] > 1) shape.push_back(plan_.slots[k]);
    shape.insert(shape.end(), arrays_[k].size.begin(), arrays_[k].size.begin() + plan_.axes);
    if (plan_.slots[k] > 0) shape.push_back(2);
    require(buffer.shape == shape, "a buffer does not have the shape that the plan gives it");
    require(buffer.data || planes_ == 0, "a buffer has no memory");
    arrays_[k].data = buffer.data;
  }

  void run_stage(bool synthesise, Index s, Worker& worker, T* const* arrays, Index part,
                 Index parts) const {
    Work<T> work{geometries_[s], arrays, {}, {}};
    for (int a = 0; a < plan_.axes; ++a) {
      work.scratch[a] = worker.blocks[a].data();
      work.pointers[a] = worker.pointers[a].data();
    }
    const Range range = share(geometries_[s].axis[0].count, part, parts);
    const Stage<T>& stage = plan_.stages[s];
    const auto run = [&](auto analysis, auto synthesis) {
      synthesise ? synthesis.run(stage.root, arrays[stage.source], range)
                 : analysis.run(stage.root, arrays[stage.source], range);
    };
    if (plan_.axes == 1) run(Analysis<T, 1>{work}, Synthesis<T, 1>{work});
    if (plan_.axes == 2) run(Analysis<T, 2>{work}, Synthesis<T, 2>{work});
    if (plan_.axes == 3) run(Analysis<T, 3>{work}, Synthesis<T, 3>{work});
  }

  const Plan<T>& plan_;
  std::vector<Array> arrays_;
  std::vector<Geometry<T>> geometries_;
  Index planes_ = 1;
};

}  // namespace DTCWT_BUILD
