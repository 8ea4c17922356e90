// A plan at one size, which runs its stages over one plane or one packed group of them.
#pragma once

#include "core/threads.h"
#include "filterbank/analysis.h"
#include "filterbank/dual_tree.h"
#include "filterbank/spectral_stage.h"

namespace DTCWT_BUILD {

template <class T>
class Cascade {
  using S = Scalar<T>;

 public:
  const Plan<S>& plan;

  Cascade(const Plan<S>& stages, const Size& size) : plan(stages), sizes_(plan.sizes(size)) {
    geometries_.reserve(plan.stages.size());
    for (const auto& stage : plan.stages) {
      for (int a = 0; a < 2 && (stage.spectral[0] || stage.spectral[1]); ++a) {
        const auto& bank = stage.spectral[a];
        require(bank && bank->stride * bank->count == sizes_[stage.source][a + 1],
                "a stage's responses are for another size");
      }
      geometries_.emplace_back(plan, stage, &sizes_[stage.source][kMaxAxes - plan.axes]);
      kernels_.push_back(kernel_for<T>(stage, geometries_.back().axis, plan.axes));
    }
  }

  const Size& size(int array) const { return sizes_[array]; }
  // The number of bands in an array, or 1 for a real array.
  Index bands(int array) const { return std::max(plan.slots[array], 1); }

  // Allocates an empty Array for each array of the plan. The caller fills in the signal and
  // outputs.
  Array<T>* arrays(Scratch& scratch) const {
    Array<T>* const found = scratch.take<Array<T>>(plan.slots.size());
    std::uninitialized_fill_n(found, plan.slots.size(), Array<T>{});
    return found;
  }

  // Allocates an output: magnitudes if it is complex, and their phases if a gradient needs them.
  Array<T> magnitudes(int array, MagnitudeKind kind, bool phases, Scratch& scratch,
                      T* room = nullptr) const {
    const Index values = bands(array) * volume(sizes_[array]);
    Array<T> found;
    found.data = room ? room : scratch.take<T>(values);
    if (plan.slots[array] > 0) {
      found.epilogue = Epilogue::kMagnitude;
      found.phases = phases ? scratch.take<T>(2 * values) : nullptr;
      found.magnitude = kind;
    }
    return found;
  }

  // Like `arrays`, with every output allocated by `magnitudes`.
  Array<T>* all_magnitudes(MagnitudeKind kind, bool phases, Scratch& scratch) const {
    Array<T>* const found = arrays(scratch);
    for (int k : plan.outputs) found[k] = magnitudes(k, kind, phases, scratch);
    return found;
  }

  void analyse(const T* signal, Array<T>* arrays, Team team) const {
    run(const_cast<T*>(signal), arrays, team, false);
  }
  void synthesise(T* signal, Array<T>* arrays, Team team) const { run(signal, arrays, team, true); }

  // For a plan of one stage, whose outputs hold gradients: adds the gradient of each tap to `sums`.
  void correlate(const T* signal, Array<T>* arrays, Vector<T>* sums) const {
    arrays[0].data = const_cast<T*>(signal);
    run_stage(0, arrays, {0, geometries_[0].axis[0].count}, false, sums);
  }

 private:
  void run(T* signal, Array<T>* arrays, Team team, bool adjoint) const {
    Scratch scratch;
    for (const auto& stage : plan.stages) {
      const int k = stage.source;
      arrays[k].data = k == 0 ? signal : scratch.take<T>(volume(sizes_[k]));
    }
    for (std::size_t step = 0; step < geometries_.size(); ++step) {
      const std::size_t s = adjoint ? geometries_.size() - 1 - step : step;
      const Team own = team.sized_for(volume(sizes_[plan.stages[s].source]));
      if (plan.stages[s].spectral[0]) {
        SpectralStage<T>(plan.stages[s], geometries_[s], arrays).run(adjoint, own);
        continue;
      }
      // Synthesis makes the rows at the seams twice, so parts must not be thin.
      constexpr Index least_rows = 64;
      own.share(
          geometries_[s].axis[0].count,
          [&](Range rows) { run_stage(s, arrays, rows, adjoint, nullptr); }, least_rows);
    }
  }

  DTCWT_NOINLINE void run_stage(std::size_t s, const Array<T>* arrays, Range rows, bool adjoint,
                                Vector<T>* tap_sums) const {
    const Geometry<T>& geometry = geometries_[s];
    if (kernels_[s] && adjoint) return kernels_[s]->synthesise(arrays, rows);
    // The dual-tree kernels can pad only by repeating samples.
    const bool pads_with_zeros =
        geometry.axis[0].reads_zeros() || geometry.axis[plan.axes - 1].reads_zeros();
    if (kernels_[s] && !tap_sums && !pads_with_zeros) return kernels_[s]->analyse(arrays, rows);
    Scratch scratch;
    Work<T> work{geometry, arrays, scratch.take<T>(geometry.staging), {}, {}};
    for (int a = 0; a < plan.axes; ++a) {
      work.scratch[a] = scratch.take<T>(geometry.scratch[a]);
      work.pointers[a] = scratch.take<const T*>(geometry.pointers[a]);
    }
    const Stage<S>& stage = plan.stages[s];
    const auto run = [&](auto axes) {
      constexpr int Axes = decltype(axes)::value;
      T* const source = arrays[stage.source].data;
      adjoint ? Synthesis<T, Axes>{{work}}.run(stage.root, source, rows)
              : Analysis<T, Axes>{{work}, tap_sums}.run(stage.root, source, rows);
    };
    if (plan.axes == 1) run(Constant<1>{});
    if (plan.axes == 2) run(Constant<2>{});
    if (plan.axes == 3) run(Constant<3>{});
  }

  std::vector<Size> sizes_;
  std::vector<Geometry<T>> geometries_;
  std::vector<std::unique_ptr<StageKernel<T>>> kernels_;  // Null for the general loops.
};

// The signals that a plan is run on.
template <class S>
struct Signals {
  int axes;
  Shape leading;
  Size size;
  Index count;
  Planes<S> planes;

  Signals(const Buffer& buffer, int axis_count, typename Planes<S>::Use use)
      : axes(axis_count),
        leading(buffer.leading(axes)),
        size(buffer.size(axes)),
        count(volume(leading)),
        planes(buffer, buffer.shape, leading.size(), false, use) {}

  // Views a buffer of shape (*leading, [channels], *inner) as planes. 0 channels means no such
  // axis.
  Planes<S> like(const Buffer& buffer, Index channels, const Size& inner,
                 typename Planes<S>::Use use) const {
    return {buffer, shape_of(leading, channels, inner, axes), leading.size(), channels > 0, use};
  }

  // Whether to put a plane in each lane. Short rows waste lanes and are mostly border. Packing
  // wastes none, at the price of two transpositions, as long as a group of planes fits in L2.
  bool worth_packing(const Plan<S>& plan, bool wants_long_rows = false) const {
    if (count < kLanes<S> || volume(size) > 8192) return false;
    const Stage<S>& coarsest = plan.stages.back();
    const Index width = plan.sizes(size)[coarsest.source].back() / coarsest.stride[axes - 1];
    // The kernels of dual_tree.h work on both trees in one vector, and have cheap borders.
    const bool suits_short_rows = coarsest.kernel != kGeneralLoops && !wants_long_rows;
    const Index narrow = suits_short_rows ? kLanes<S> / 2 + 1 : 2 * kLanes<S>;
    return width < narrow || planes.alternate();
  }

  // Runs Job<T>(arguments...) on every plane, where T is S or its packed form.
  template <template <class> class Job, class... Arguments>
  void run(bool packed, Index threads, const Arguments&... arguments) const {
    const Team team{threads};
    if (packed) {
      for_planes<Packed<S>>(count, volume(size), team, Job<Packed<S>>(*this, arguments...));
    } else {
      for_planes<S>(count, volume(size), team, Job<S>(*this, arguments...));
    }
  }
};

}  // namespace DTCWT_BUILD
