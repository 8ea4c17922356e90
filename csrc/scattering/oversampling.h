// Runs a graph on the caller's planes: padded to whole windows, and once for each shift.
#pragma once

#include "core/channels_last.h"
#include "scattering/shared_walk.h"

namespace DTCWT_BUILD {

template <class T>
class GraphJob {
  using S = Scalar<T>;
  using Pass = typename Walk<T>::Pass;

 public:
  GraphJob(const Signals<S>& signals, const GraphCall<S>& call)
      : signals_(signals),
        call_(call),
        walk_(call),
        shifts_{signals.axes,      signals.size, call.padded,
                call.graph.factor, call.step(),  call.graph.mirrors},
        copies_{cube(shifts_.factor, signals.axes), call.grids[0], call.fine,
                checked_product(call.graph.channels[0], volume(call.grids[0]))} {
    checked_product(checked_volume(copies_.factor), copies_.apart);
    if constexpr (!kPacked<T>) {  // Packed planes are too small to share.
      const Pieces pieces(shifts_, call.graph.shared_reach);
      if (oversampled() && call.graph.nodes[0].shared && pieces.worth_sharing()) {
        shared_.emplace(walk_, call, pieces, shifts_.count());
      }
    }
  }

  void operator()(Range planes, Team team) const {
    Scratch scratch;
    std::vector<std::optional<Group<T>>> results(call_.results.size());
    for (std::size_t k = 0; k < results.size(); ++k) {
      if (call_.results[k]) results[k].emplace(*call_.results[k], planes);
    }
    const bool has_copies = oversampled() && results[0];
    T* const copies = has_copies ? scratch.take<T>(shifts_.count() * copies_.apart) : nullptr;
    const Pass pass{team, results.data(), copies, copies_.apart};
    const T* const signal = Group<T>(signals_.planes, planes).read(scratch);
    if (!call_.gradient) {
      forward(signal, pass);
      if (copies) merge(copies, *results[0]);
      return;
    }
    if (copies) separate(*results[0], copies);
    const Group<T> gradient(*call_.gradient, planes);
    T* const room = gradient.room(scratch);
    backward(signal, room, pass);
    gradient.write(room);
  }

 private:
  bool oversampled() const { return shifts_.factor > 1; }
  bool needs_window() const { return oversampled() || call_.padded != signals_.size; }

  void forward(const T* signal, const Pass& pass) const {
    if (!needs_window()) return walk_.forward(0, signal, {}, pass);
    if constexpr (!kPacked<T>) {
      if (shared_) return shared_->forward(signal, pass);
    }
    Scratch scratch;
    T* const shifted = scratch.take<T>(volume(call_.padded));
    for (Index copy = 0; copy < shifts_.count(); ++copy) {
      shifts_.box(copy).copy(signal, shifted);
      walk_.forward(0, shifted, {}, pass.for_copy(copy));
    }
  }

  void backward(const T* signal, T* gradient, const Pass& pass) const {
    if (!needs_window()) return walk_.backward(0, signal, gradient, {}, pass);
    std::fill_n(gradient, volume(signals_.size), T{});
    if constexpr (!kPacked<T>) {
      if (shared_) return shared_->backward(signal, gradient, pass);
    }
    Scratch scratch;
    T* const shifted = scratch.take<T>(volume(call_.padded));
    for (Index copy = 0; copy < shifts_.count(); ++copy) {
      shifts_.box(copy).copy(signal, shifted);
      walk_.backward(0, shifted, shifted, {}, pass.for_copy(copy));
      shifts_.box(copy).add_back(shifted, gradient);
    }
  }

  void merge(const T* copies, const Group<T>& result) const {
    for (Index channel = 0; channel < call_.graph.channels[0]; ++channel) {
      Scratch scratch;
      T* const room = result.room(scratch, channel);
      copies_.merge(copies + channel * volume(copies_.coarse), room);
      result.write(room, channel);
    }
  }

  void separate(const Group<T>& result, T* copies) const {
    if (volume(copies_.fine) != shifts_.count() * volume(copies_.coarse)) {
      std::fill_n(copies, shifts_.count() * copies_.apart, T{});
    }
    for (Index channel = 0; channel < call_.graph.channels[0]; ++channel) {
      Scratch scratch;
      copies_.separate(result.read(scratch, channel), copies + channel * volume(copies_.coarse));
    }
  }

  const Signals<S>& signals_;
  const GraphCall<S>& call_;
  const Walk<T> walk_;
  const Shifts shifts_;
  const Interleaving copies_;
  std::optional<SharedWalk<T>> shared_;
};

// Runs a graph and fills `results`. With `gradient` it runs backward: `results` then hold the
// outputs' gradients, and `gradient` receives the signal's.
template <class S>
void run_graph(const Graph<S>& graph, const Buffer& signal, const std::vector<Optional>& results,
               const Optional& gradient, Index threads) {
  const Signals<S> signals(signal, graph.axes, Planes<S>::kAnyLayout);
  const GraphCall<S> call(graph, signals, results, gradient);
  const auto& nodes = graph.nodes;
  const bool splits_bands =
      std::any_of(nodes.begin() + 1, nodes.end(), [](const auto& node) { return node.plan >= 0; });
  const bool packed = signals.worth_packing(graph.plans[graph.nodes[0].plan], splits_bands);
  signals.template run<GraphJob>(packed, threads, call);
}

// Runs a graph of one result. `buffers` is (signal, result), or for the backward pass (signal,
// result's gradient, signal's gradient).
template <class S>
void run_for_one_result(const Graph<S>& graph, const std::vector<Buffer>& buffers, Index threads) {
  require(buffers.size() == 2 || buffers.size() == 3, "wrong number of buffers");
  keeping_channels_last<S>(buffers, graph.axes, threads, [&](const auto& each, Index team) {
    run_graph(graph, each[0], {each[1]}, each.size() > 2 ? Optional(each[2]) : Optional(), team);
  });
}

}  // namespace DTCWT_BUILD
