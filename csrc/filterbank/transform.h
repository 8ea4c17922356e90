// Entry points that run a plan: analysis, its adjoint, and the gradient of its taps.
#pragma once

#include "core/channels_last.h"
#include "core/padding.h"
#include "filterbank/cascade.h"

namespace DTCWT_BUILD {

// The caller's buffers for a plan's outputs: one for each, or one that has them all as planes.
template <class S>
struct Outputs {
  std::vector<Planes<S>> buffers;
  std::vector<Index> offsets;  // If planar, where each output starts in a plane of the buffer.

  Outputs(const Plan<S>& plan, const Signals<S>& signals, const std::vector<Buffer>& given,
          bool planar, typename Planes<S>::Use use) {
    require(given.size() == (planar ? 1 : plan.outputs.size()), "wrong number of outputs");
    const std::vector<Size> sizes = plan.sizes(signals.size);
    if (planar) {
      stack(plan, signals, sizes, given[0], use);
      return;
    }
    for (std::size_t k = 0; k < given.size(); ++k) {
      const int slots = plan.slots[plan.outputs[k]];
      Shape shape =
          shape_of(signals.leading, slots > 1 ? slots : 0, sizes[plan.outputs[k]], plan.axes);
      if (slots > 0) shape.push_back(2);
      buffers.emplace_back(given[k], shape, signals.leading.size(), false, use);
    }
  }

  bool planar() const { return !offsets.empty(); }

 private:
  void stack(const Plan<S>& plan, const Signals<S>& signals, const std::vector<Size>& sizes,
             const Buffer& buffer, typename Planes<S>::Use use) {
    Size size{};
    Index planes = 0;
    for (int array : plan.outputs) {
      const int slots = plan.slots[array];
      const Size each = ceil_div(sizes[array], cube(slots ? 1 : 2, plan.axes));
      require(planes == 0 || each == size, "outputs of different sizes cannot be stacked");
      size = each;
      offsets.push_back(checked_product(planes, volume(size)));
      planes += slots ? 2 * Index{slots} : 1 << plan.axes;
    }
    buffers.emplace_back(buffer, shape_of(signals.leading, planes, size, plan.axes),
                         signals.leading.size(), false, use);
  }
};

// One group's outputs as the arrays of a cascade.
template <class T>
class OutputArrays {
 public:
  Array<T>* const arrays;

  OutputArrays(const Cascade<T>& cascade, const Outputs<Scalar<T>>& outputs, Range planes,
               bool written, Scratch& scratch)
      : arrays(cascade.arrays(scratch)),
        numbers_(cascade.plan.outputs),
        groups_(scratch.take<Group<T>>(numbers_.size())) {
    const bool planar = outputs.planar();
    // Spectral stages make strips of columns, and only whole rows can go straight to the caller.
    const bool by_rows = !cascade.plan.stages[0].spectral[0];
    for (std::size_t k = 0; k < numbers_.size(); ++k) {
      const Group<T>& group = *new (groups_ + k) Group<T>(outputs.buffers[planar ? 0 : k], planes);
      const Index offset = planar ? outputs.offsets[k] : 0;
      Array<T>& array = arrays[numbers_[k]];
      array.epilogue = planar ? Epilogue::kPlanes : Epilogue::kInterleaved;
      if (kPacked<T> && by_rows && (planar || cascade.plan.slots[numbers_[k]] > 0)) {
        array.callers = &group;
        array.callers_offset = offset;
      } else {
        array.data = (written ? group.room(scratch) : const_cast<T*>(group.read(scratch))) + offset;
      }
    }
  }

  void write() const {
    for (std::size_t k = 0; k < numbers_.size(); ++k) {
      if (!arrays[numbers_[k]].callers) groups_[k].write(arrays[numbers_[k]].data);
    }
  }

 private:
  const std::vector<int>& numbers_;
  Group<T>* const groups_;
};

template <class T>
struct TransformJob {
  using S = Scalar<T>;
  const Signals<S>& signals;
  const Cascade<T> cascade;
  const Outputs<S>& outputs;
  const std::optional<Padding>& padding;
  const bool adjoint;

  TransformJob(const Signals<S>& given, const Plan<S>& plan, const Outputs<S>& buffers,
               const std::optional<Padding>& ends, bool back)
      : signals(given), cascade(plan, given.size), outputs(buffers), padding(ends), adjoint(back) {}

  void operator()(Range planes, Team team) const {
    Scratch scratch;
    const Group<T> signal(signals.planes, planes);
    const OutputArrays<T> found(cascade, outputs, planes, !adjoint, scratch);
    // A padded plane stays in the cache, where a padded batch would go through memory.
    T* const padded = padding ? scratch.take<T>(volume(signals.size)) : nullptr;
    if (adjoint) {
      T* const room = signal.room(scratch);
      cascade.synthesise(padding ? padded : room, found.arrays, team);
      if (padding) padding->fold(padded, room, team);
      signal.write(room);
    } else {
      const T* const samples = signal.read(scratch);
      if (padding) padding->pad(samples, padded, team);
      cascade.analyse(padding ? padded : samples, found.arrays, team);
      found.write();
    }
  }
};

// Runs a plan's analysis, or its adjoint. The end of each axis is first padded to a multiple of
// `multiple`, with its mirror image or with zeros.
template <class S>
void transform(const Plan<S>& plan, const Buffer& signal, const std::vector<Buffer>& outputs,
               bool adjoint, Index threads, Index multiple, bool mirrors, bool planar) {
  using P = Planes<S>;
  Signals<S> signals(signal, plan.axes, adjoint ? P::kWritten : P::kAnyLayout);
  require(multiple > 0 && multiple <= Index{1} << 42, "bad multiple");
  const Size own = signals.size;
  for (int a = kMaxAxes - plan.axes; a < kMaxAxes; ++a) {
    signals.size[a] = ceil_div(own[a], multiple) * multiple;
  }
  std::optional<Padding> padding;
  if (signals.size != own) padding.emplace(own, signals.size, Shape{}, mirrors);
  const Outputs<S> buffers(plan, signals, outputs, planar, adjoint ? P::kRead : P::kWritten);
  signals.template run<TransformJob>(signals.worth_packing(plan), threads, plan, buffers, padding,
                                     adjoint);
}

// One stage, with all its outputs as the planes of one buffer.
template <class S>
void transform_planar(const Plan<S>& plan, const Buffer& given, const Buffer& result, bool adjoint,
                      Index threads) {
  keeping_channels_last<S>({given, result}, plan.axes, threads, [&](const auto& each, Index team) {
    transform(plan, each[adjoint], {each[!adjoint]}, adjoint, team, 1, false, true);
  });
}

template <class T>
struct TapGradientJob {
  using S = Scalar<T>;
  const Signals<S>& signals;
  const Cascade<T> cascade;
  const Outputs<S>& gradients;
  const Planes<S>& results;

  TapGradientJob(const Signals<S>& given, const Plan<S>& plan, const Outputs<S>& buffers,
                 const Planes<S>& taps)
      : signals(given), cascade(plan, given.size), gradients(buffers), results(taps) {}

  void operator()(Range planes, Team) const {
    Scratch scratch;
    const int taps = cascade.plan.most_taps;
    Vector<T>* const sums = scratch.take<Vector<T>>(taps);
    std::fill_n(sums, taps, Vector<T>{});
    const OutputArrays<T> found(cascade, gradients, planes, false, scratch);
    cascade.correlate(Group<T>(signals.planes, planes).read(scratch), found.arrays, sums);
    const Group<T> result(results, planes);
    T* const room = result.room(scratch);
    for (int k = 0; k < taps; ++k) room[k] = total<T>(sums[k]);
    result.write(room);
  }
};

// For each plane, the gradient by the taps of the inner product of `gradients` with its analysis.
template <class S>
void tap_gradient(const Plan<S>& plan, const Buffer& signal, const std::vector<Buffer>& gradients,
                  const Buffer& result, Index threads) {
  require(plan.stages.size() == 1, "the gradient of the taps is taken one stage at a time");
  const Signals<S> signals(signal, plan.axes, Planes<S>::kAnyLayout);
  const Outputs<S> buffers(plan, signals, gradients, false, Planes<S>::kRead);
  const Planes<S> results(result, shape_of(signals.leading, 0, cube(plan.most_taps, 1), 1),
                          signals.leading.size(), false, Planes<S>::kWritten);
  signals.template run<TapGradientJob>(signals.worth_packing(plan, true), threads, plan, buffers,
                                       results);
}

}  // namespace DTCWT_BUILD
