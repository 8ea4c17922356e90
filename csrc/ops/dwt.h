// One level of the real DWT, as ops/dwt describes it. Each plane is extended, filtered
// and cropped while it is in cache.
#pragma once

#include <numeric>

#include "filterbank/cascade.h"

namespace DTCWT_BUILD {

// The samples that stand ahead of a line and behind it, -1 for a zero, and the outputs to keep.
using ExtensionSpec = std::tuple<Shape, Shape, Index>;

struct ExtendedAxis {
  Shape head, tail;
  Index size = 1, kept = 1, count = 1;  // `count` outputs are made.

  ExtendedAxis() = default;
  ExtendedAxis(const ExtensionSpec& spec, Index length) : size(length) {
    std::tie(head, tail, kept) = spec;
    count = outputs_of(total(), 2);
    require(size > 0 && kept > 0 && kept <= count, "an extension keeps outputs that are not made");
    for (const Shape* border : {&head, &tail}) {
      for (Index i : *border) require(i >= -1 && i < size, "an extension repeats no such sample");
    }
  }

  Index before() const { return static_cast<Index>(head.size()); }
  Index total() const { return before() + size + static_cast<Index>(tail.size()); }

  // Calls use(position, sample) for each position outside the signal.
  template <class Use>
  DTCWT_INLINE void for_border(Use use) const {
    Index position = 0;
    for (Index sample : head) use(position++, sample);
    position += size;
    for (Index sample : tail) use(position++, sample);
  }
};

// A signal in 1D is one row.
template <class S>
struct Extension {
  ExtendedAxis rows, columns;
  Shape band_planes;  // Which of the stage's planes each band is. The lowpass is plane 0.
  std::optional<Planes<S>> lowpass, bands;  // The adjoint takes a missing one for zeros.
};

template <class T>
class DwtJob {
  using S = Scalar<T>;

 public:
  DwtJob(const Signals<S>& signals, const Plan<S>& plan, const Extension<S>& extension,
         bool adjoint)
      : signals_(signals),
        cascade_(plan, {1, extension.rows.total(), extension.columns.total()}),
        extension_(extension),
        rows_(extension.rows),
        columns_(extension.columns),
        adjoint_(adjoint) {}

  void operator()(Range planes, Team team) const {
    Scratch scratch;
    const Index bands = static_cast<Index>(extension_.band_planes.size());
    const Index plane_size = rows_.count * columns_.count;
    const Group<T> signal(signals_.planes, planes);
    T* const extended = scratch.take<T>(rows_.total() * columns_.total());
    T* const made = scratch.take<T>((bands + 1) * plane_size);
    Array<T>* const arrays = cascade_.arrays(scratch);
    arrays[cascade_.plan.outputs[0]].data = made;
    arrays[cascade_.plan.outputs[0]].epilogue = Epilogue::kPlanes;

    if (!adjoint_) cascade_.analyse(extend(signal.read(scratch), extended), arrays, team);
    exchange(extension_.lowpass, planes, 0, made);
    for (Index k = 0; k < bands; ++k) {
      exchange(extension_.bands, planes, k, made + extension_.band_planes[k] * plane_size);
    }
    if (!adjoint_) return;
    T* const room = signal.room(scratch);
    cascade_.synthesise(has_border() ? extended : room, arrays, team);
    if (has_border()) fold(extended, room);
    signal.write(room);
  }

 private:
  bool has_border() const {
    return rows_.total() != rows_.size || columns_.total() != columns_.size;
  }

  const T* extend(const T* signal, T* extended) const {
    if (!has_border()) return signal;
    const Index width = columns_.total();
    T* const inside = extended + rows_.before() * width;
    for (Index r = 0; r < rows_.size; ++r) {
      const T* const from = signal + r * columns_.size;
      T* const to = inside + r * width;
      copy(from, columns_.size, to + columns_.before());
      columns_.for_border(
          [=](Index at, Index sample) { to[at] = sample < 0 ? T{} : from[sample]; });
    }
    rows_.for_border([=](Index at, Index sample) {
      T* const to = extended + at * width;
      sample < 0 ? void(std::fill_n(to, width, T{})) : copy(inside + sample * width, width, to);
    });
    return extended;
  }

  // The adjoint of `extend`. It overwrites `extended`.
  void fold(T* extended, T* signal) const {
    const Index width = columns_.total();
    T* const inside = extended + rows_.before() * width;
    rows_.for_border([=](Index at, Index sample) {
      if (sample < 0) return;
      T* const to = inside + sample * width;
      for (Index i = 0; i < width; ++i) to[i] = to[i] + extended[at * width + i];
    });
    for (Index r = 0; r < rows_.size; ++r) {
      const T* const from = inside + r * width;
      T* const to = signal + r * columns_.size;
      copy(from + columns_.before(), columns_.size, to);
      columns_.for_border([=](Index at, Index sample) {
        if (sample >= 0) to[sample] = to[sample] + from[at];
      });
    }
  }

  // Crops one of the stage's planes into a channel of the caller's, or does the adjoint.
  void exchange(const std::optional<Planes<S>>& buffer, Range planes, Index channel,
                T* plane) const {
    const Index pitch = columns_.count, width = columns_.kept;
    const bool is_cropped = width != pitch || rows_.kept != rows_.count;
    if (adjoint_ && (is_cropped || !buffer)) std::fill_n(plane, rows_.count * pitch, T{});
    if (!buffer) return;
    Scratch scratch;
    const Group<T> group(*buffer, planes);
    if (adjoint_) {
      const T* const from = group.read(scratch, channel);
      for (Index r = 0; r < rows_.kept; ++r) copy(from + r * width, width, plane + r * pitch);
    } else {
      T* const to = group.room(scratch, channel);
      for (Index r = 0; r < rows_.kept; ++r) copy(plane + r * pitch, width, to + r * width);
      group.write(to, channel);
    }
  }

  static DTCWT_INLINE void copy(const T* from, Index count, T* to) {
    for_vectors<T>(count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      lanes.put(to + i, in_register(lanes.get(from + i)));
    });
  }

  const Signals<S>& signals_;
  const Cascade<T> cascade_;
  const Extension<S>& extension_;
  const ExtendedAxis &rows_, &columns_;
  const bool adjoint_;
};

// The lowpass is (..., *kept) and the bands are (..., bands, *kept).
template <class S>
void dwt(const Plan<S>& plan, const std::vector<ExtensionSpec>& specs, const Shape& band_planes,
         const Buffer& signal, const Optional& lowpass, const Optional& bands, bool adjoint,
         Index threads) {
  using P = Planes<S>;
  const int axes = plan.axes;
  const Stage<S>& stage = plan.stages[0];
  require(axes <= 2 && plan.stages.size() == 1 && plan.outputs.size() == 1 &&
              plan.slots[plan.outputs[0]] == 0 && stage.stride[0] + stage.stride[axes - 1] == 4,
          "an extension takes one stage of stride 2, with one real output, in 1D or 2D");
  require(static_cast<int>(specs.size()) == axes, "an extension has one entry for each axis");
  Shape every_band((1 << axes) - 1);
  std::iota(every_band.begin(), every_band.end(), 1);
  require(std::is_permutation(band_planes.begin(), band_planes.end(), every_band.begin(),
                              every_band.end()),
          "an extension lists each band once");

  const Signals<S> signals(signal, axes, adjoint ? P::kWritten : P::kAnyLayout);
  Extension<S> extension{{}, {specs.back(), signals.size[2]}, band_planes, {}, {}};
  if (axes == 2) extension.rows = {specs[0], signals.size[1]};
  const Size kept{1, extension.rows.kept, extension.columns.kept};
  const auto use = adjoint ? P::kAnyLayout : P::kWritten;
  if (lowpass) extension.lowpass.emplace(signals.like(*lowpass, 0, kept, use));
  if (bands) extension.bands.emplace(signals.like(*bands, (1 << axes) - 1, kept, use));
  signals.template run<DwtJob>(signals.worth_packing(plan), threads, plan, extension, adjoint);
}

}  // namespace DTCWT_BUILD
