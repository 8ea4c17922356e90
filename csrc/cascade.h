// Runs a plan over a batch, and shares the work among threads.
#pragma once

#include "analysis.h"
#include "synthesis.h"
#include "system.h"

namespace DTCWT_BUILD {

// A thread is worth waking for this many samples.
constexpr Index kGrain = 4096;
// A plane is worth splitting, with a wait after every stage, from this many samples on.
constexpr Index kLargePlane = 1 << 15;

constexpr Index kTasksPerThread = 16;

inline Range share(Index count, Index part, Index parts) {
  return {count * part / parts, count * (part + 1) / parts};
}

// The stages at one size, on elements T, with memory for each thread. All of it is allocated up
// front, so that nothing can throw inside the pool.
template <class T>
class Cascade {
  using S = Scalar<T>;
  static constexpr bool kPacked = kLanes<T> == 1;
  static constexpr Index kGroup = kPacked ? kLanes<S> : 1;

 public:
  // Each of the first `holders` threads gets memory for the arrays between stages.
  Cascade(const Batch<S>& batch, bool synthesise, Index threads, Index holders)
      : batch_(batch), plan_(batch.plan), synthesise_(synthesise), workers_(threads) {
    Index scratch[kMaxAxes] = {}, pointers[kMaxAxes] = {}, staging = 0;
    geometries_.reserve(plan_.stages.size());
    for (const auto& stage : plan_.stages) {
      const auto& geometry =
          geometries_.emplace_back(plan_, stage, batch.arrays[stage.source].size.data());
      staging = std::max(staging, geometry.staging);
      for (int a = 0; a < kMaxAxes; ++a) {
        scratch[a] = std::max(scratch[a], geometry.scratch[a]);
        pointers[a] = std::max(pointers[a], geometry.pointers[a]);
      }
    }
    for (Index w = 0; w < threads; ++w) {
      Worker& worker = workers_[w];
      for (int a = 0; a < plan_.axes; ++a) {
        worker.scratch[a] = memory_.emplace_back(scratch[a]).data();
        worker.pointers[a].resize(pointers[a]);
      }
      if (kPacked) worker.staging = memory_.emplace_back(staging).data();
      for (std::size_t k = 0; k < batch.arrays.size(); ++k) {
        const bool held = w < holders && plan_.slots[k] == 0 && (kPacked || !batch.arrays[k].data);
        worker.arrays.push_back(held ? memory_.emplace_back(batch.arrays[k].values).data()
                                     : nullptr);
      }
    }
  }

  // Each thread takes whole planes, and runs their stages back to back while they are in cache.
  void run_planes(Index planes) {
    const Index groups = outputs_of(planes, kGroup);
    const Index tasks = std::min(groups, threads() * kTasksPerThread);
    for_tasks(threads(), tasks, [&](Index w, Index task) {
      const Range mine = share(groups, task, tasks);
      for (Index plane = mine.begin * kGroup; plane < mine.end * kGroup; plane += kGroup) {
        const Range group{plane, std::min(plane + kGroup, planes)};
        locate(workers_[w], plane);
        for (std::size_t step = 0; step < geometries_.size(); ++step) {
          run_stage(stage_at(step), group, workers_[w], workers_[w].arrays.data(), 0, 1);
        }
      }
    });
  }

  // The threads share each stage of one plane.
  void run_split(Index plane) {
    locate(workers_[0], plane);
    for (std::size_t step = 0; step < geometries_.size(); ++step) {
      const Index samples = batch_.arrays[plan_.stages[stage_at(step)].source].values;
      const Index helpers = std::clamp<Index>(samples / kGrain, 1, threads());
      // Synthesis makes the rows at the seams twice, so parts must not be thin.
      const Index rows = geometries_[stage_at(step)].axis[0].count;
      const Index parts = helpers * std::clamp<Index>(rows / helpers / 64, 1, kTasksPerThread);
      for_tasks(helpers, parts, [&](Index w, Index part) {
        run_stage(stage_at(step), {plane, plane + 1}, workers_[w], workers_[0].arrays.data(), part,
                  parts);
      });
    }
  }

 private:
  struct Worker {
    T* staging = nullptr;
    T* scratch[kMaxAxes] = {};
    std::vector<const T*> pointers[kMaxAxes];
    std::vector<T*> arrays;
  };

  Index threads() const { return static_cast<Index>(workers_.size()); }

  std::size_t stage_at(std::size_t step) const {
    return synthesise_ ? geometries_.size() - 1 - step : step;
  }

  void locate([[maybe_unused]] Worker& worker, [[maybe_unused]] Index plane) const {
    if constexpr (!kPacked) {
      for (std::size_t k = 0; k < batch_.arrays.size(); ++k) {
        const auto& array = batch_.arrays[k];
        if (array.data) worker.arrays[k] = array.data + plane * array.values;
      }
    }
  }

  // Packs the caller's real arrays that a stage reads, or unpacks those that it has written.
  void exchange(const Work<T>& work, const Stage<S>& stage, bool written) const {
    const auto move = [&](int k) {
      if (!batch_.arrays[k].data || plan_.slots[k] > 0) return;
      const Index values = batch_.arrays[k].values;
      written ? work.unpack_to(k, 0, values, work.arrays[k])
              : work.pack_from(k, 0, values, work.arrays[k]);
    };
    if (written == synthesise_) return move(stage.source);
    for (const Subband& subband : stage.subbands) move(subband.target);
  }

  void run_stage(std::size_t s, Range planes, Worker& worker, T* const* arrays, Index part,
                 Index parts) const {
    Work<T> work{batch_, geometries_[s], planes, arrays, worker.staging, {}, {}};
    for (int a = 0; a < kMaxAxes; ++a) {
      work.scratch[a] = worker.scratch[a];
      work.pointers[a] = worker.pointers[a].data();
    }
    const Range range = share(geometries_[s].axis[0].count, part, parts);
    const Stage<S>& stage = plan_.stages[s];
    const auto run = [&](auto analysis, auto synthesis) {
      synthesise_ ? synthesis.run(stage.root, arrays[stage.source], range)
                  : analysis.run(stage.root, arrays[stage.source], range);
    };
    if (kPacked) exchange(work, stage, false);
    if (plan_.axes == 1) run(Analysis<T, 1>{work}, Synthesis<T, 1>{work});
    if (plan_.axes == 2) run(Analysis<T, 2>{work}, Synthesis<T, 2>{work});
    if (plan_.axes == 3) run(Analysis<T, 3>{work}, Synthesis<T, 3>{work});
    if (kPacked) exchange(work, stage, true);
  }

  const Batch<S>& batch_;
  const Plan<S>& plan_;
  bool synthesise_;
  std::vector<Worker> workers_;
  std::vector<Geometry<T>> geometries_;
  std::vector<Scratch<T>> memory_;
};

// Short rows waste lanes and are mostly border. Putting a plane in each lane wastes none, at the
// price of two transpositions, as long as a group of planes fits in L2.
template <class T>
bool worth_packing(const Batch<T>& batch) {
  const Stage<T>& coarsest = batch.plan.stages.back();
  const int last = batch.plan.axes - 1;
  const Index width = outputs_of(batch.arrays[coarsest.source].size[last], coarsest.stride[last]);
  return width < 2 * kLanes<T> && batch.planes >= kLanes<T> && batch.arrays[0].values <= 8192;
}

template <class T>
void run_batch(const Batch<T>& batch, bool synthesise, Index threads) {
  const Index planes = batch.planes, samples = batch.arrays[0].values;
  require(!(synthesise && batch.smoothing), "magnitudes cannot be synthesised");
  if (planes == 0) return;
  for (std::size_t k = 0; k < batch.arrays.size(); ++k) {
    const auto& array = batch.arrays[k];
    if (array.data && (k == 0) == synthesise) {
      prefer_huge_pages(array.data, planes * array.values * sizeof(T));
    }
  }
  threads = std::clamp<Index>(std::min(threads, planes * samples / kGrain), 1, 4096);

  if (samples >= kLargePlane) {
    const Index whole = planes / threads * threads;
    Cascade<T> cascade(batch, synthesise, threads, whole > 0 ? threads : 1);
    if (whole > 0) cascade.run_planes(whole);
    for (Index plane = whole; plane < planes; ++plane) cascade.run_split(plane);
  } else if (worth_packing(batch)) {
    threads = std::min(threads, outputs_of(planes, kLanes<T>));
    Cascade<Packed<T>>(batch, synthesise, threads, threads).run_planes(planes);
  } else {
    threads = std::min(threads, planes);
    Cascade<T>(batch, synthesise, threads, threads).run_planes(planes);
  }
}

}  // namespace DTCWT_BUILD
