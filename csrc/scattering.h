// Runs a network over one plane, forward or backward, depth first so that it stays in cache.
// The backward pass needs only the signal, from which it computes the phases again.
#pragma once

#include "network.h"

namespace DTCWT_BUILD {

template <class T>
class NetworkJob {
  using S = Scalar<T>;
  using V = Vector<T>;
  using Node = typename Network<S>::Node;

 public:
  NetworkJob(const Signals<S>& signals, const NetworkCall<S>& call)
      : signals_(signals), call_(call), network_(call.network), cascades_(network_.nodes.size()) {
    for (std::size_t n = 0; n < cascades_.size(); ++n) {
      const int plan = network_.nodes[n].plan;
      if (plan >= 0) cascades_[n].emplace(network_.plans[plan], call.sizes[n]);
    }
    const Size& grid = call.grids[0];
    copies_ = {cube(network_.factor, network_.axes), grid, call.fine,
               checked_product(network_.channels[0], volume(grid))};
    checked_product(checked_volume(copies_.factor), copies_.apart);
  }

  void operator()(Range planes, Team team) const {
    Scratch scratch;
    Pass pass{team, {}, nullptr};
    for (const auto& result : call_.results) {
      pass.results.emplace_back();
      if (result) pass.results.back().emplace(*result, planes);
    }
    const T* const signal = Group<T>(signals_.planes, planes).read(scratch);
    if (!call_.gradient) return forward_copies(signal, pass);
    const Group<T> gradient(*call_.gradient, planes);
    T* const room = gradient.room(scratch);
    backward_copies(signal, room, pass);
    gradient.write(room);
  }

 private:
  struct Pass {
    Team team;
    std::vector<std::optional<Group<T>>> results;
    T* copy;  // If oversampled, the one result of the present shift, in place of the caller's.
  };

  // The first of some bands of a node, which came from splitting the parent's plane of this number.
  struct Path {
    Index parent = 0, band = 0;

    Index channel(const Node& node) const {
      return node.channel + parent * node.parent_step + band * node.band_step;
    }
  };

  bool oversampled() const { return network_.factor > 1; }
  bool needs_window() const { return oversampled() || call_.padded != signals_.size; }

  // The signal as the given copy sees it: padded to whole cells, and shifted if oversampled.
  Window window(Index copy) const {
    Window found{signals_.size, call_.padded, {}};
    const Index step = network_.multiple / network_.factor;
    for (int a = kMaxAxes - 1; a >= kMaxAxes - network_.axes; --a, copy /= network_.factor) {
      found.start[a] = copy % network_.factor * step - (network_.multiple - step) / 2;
    }
    return found;
  }

  void forward_copies(const T* signal, Pass& pass) const {
    if (!needs_window()) return forward(0, signal, {}, pass);
    Scratch scratch;
    const Index count = volume(copies_.factor);
    T* const copies = oversampled() ? scratch.take<T>(count * copies_.apart) : nullptr;
    T* const shifted = scratch.take<T>(volume(call_.padded));
    for (Index k = 0; k < count; ++k) {
      window(k).copy(signal, shifted);
      if (copies) pass.copy = copies + k * copies_.apart;
      forward(0, shifted, {}, pass);
    }
    for (Index channel = 0; copies && channel < network_.channels[0]; ++channel) {
      Scratch inner;
      T* const room = pass.results[0]->room(inner, channel);
      copies_.merge(copies + channel * volume(copies_.coarse), room);
      pass.results[0]->write(room, channel);
    }
  }

  void backward_copies(const T* signal, T* gradient, Pass& pass) const {
    if (!needs_window()) return backward(0, signal, gradient, {}, pass);
    Scratch scratch;
    const Index count = volume(copies_.factor);
    T* const copies =
        oversampled() && pass.results[0] ? scratch.take<T>(count * copies_.apart) : nullptr;
    if (copies && volume(copies_.fine) != count * volume(copies_.coarse)) {
      std::fill_n(copies, count * copies_.apart, T{});
    }
    for (Index channel = 0; copies && channel < network_.channels[0]; ++channel) {
      Scratch inner;
      copies_.separate(pass.results[0]->read(inner, channel),
                       copies + channel * volume(copies_.coarse));
    }
    T* const shifted = scratch.take<T>(volume(call_.padded));
    std::fill_n(gradient, volume(signals_.size), T{});
    for (Index k = 0; k < count; ++k) {
      window(k).copy(signal, shifted);
      if (copies) pass.copy = copies + k * copies_.apart;
      backward(0, shifted, shifted, {}, pass);
      window(k).add_back(shifted, gradient);
    }
  }

  // `values` has as many planes as the node does together.
  void forward(int n, const T* values, Path path, const Pass& pass) const {
    const Node& node = network_.nodes[n];
    if (node.kept()) keep(n, values, path.channel(node), pass);
    for (Index k = 0; node.plan >= 0 && k < call_.together[n]; ++k) {
      forward_through_plan(n, values + k * volume(call_.sizes[n]),
                           path.parent * node.bands + path.band + k, pass);
    }
  }

  void forward_through_plan(int n, const T* values, Index plane, const Pass& pass) const {
    const Cascade<T>& cascade = *cascades_[n];
    const std::vector<int>& outputs = cascade.plan.outputs;
    Scratch scratch;
    Array<T>* const arrays = cascade.arrays(scratch);
    for (std::size_t k = 0; k < outputs.size(); ++k) {
      T* const room = room_in_result(network_.nodes[n].children[k], plane, pass, scratch);
      arrays[outputs[k]] = cascade.magnitudes(outputs[k], network_.magnitude, false, scratch, room);
    }
    cascade.analyse(values, arrays, pass.team);
    for_children(n, arrays, plane,
                 [&](int child, T* planes, Path next) { forward(child, planes, next, pass); });
  }

  // `gradient` may be `values`.
  void backward(int n, const T* values, T* gradient, Path path, const Pass& pass) const {
    const Node& node = network_.nodes[n];
    const Index count = volume(call_.sizes[n]), planes = call_.together[n];
    Scratch scratch;
    const T* const given =
        node.kept() ? result_gradient(n, path.channel(node), pass, scratch) : nullptr;
    if (node.plan < 0) {
      if (!given) return void(std::fill_n(gradient, planes * count, T{}));
      if (node.cell == Network<S>::kNorm) return norm_backward(values, count, *given, gradient);
      return means_backward(n, values, given, gradient, pass.team);
    }
    T* const slopes = given ? scratch.take<T>(volume(call_.cells[n]->count)) : nullptr;
    if (given)
      for_cells(n, pass.team, [&](Index sample, Index cell, const Cells& part) {
        slopes_of_means(n, values + sample, part, given + cell, slopes + cell);
      });
    for (Index k = 0; k < planes; ++k) {
      backward_through_plan(n, values + k * count, gradient + k * count,
                            path.parent * node.bands + path.band + k, pass);
    }
    if (given)
      for_cells(n, pass.team, [&](Index sample, Index cell, const Cells& part) {
        spread(slopes + cell, part, true, gradient + sample);
      });
  }

  void backward_through_plan(int n, const T* values, T* gradient, Index plane,
                             const Pass& pass) const {
    const Cascade<T>& cascade = *cascades_[n];
    Scratch scratch;
    Array<T>* const arrays = cascade.arrays(scratch);
    for (int k : cascade.plan.outputs)
      arrays[k] = cascade.magnitudes(k, network_.magnitude, true, scratch);
    cascade.analyse(values, arrays, pass.team);
    for_children(n, arrays, plane, [&](int child, T* planes, Path next) {
      backward(child, planes, planes, next, pass);
    });
    cascade.synthesise(gradient, arrays, pass.team);
  }

  template <class Visit>
  void for_children(int n, const Array<T>* arrays, Index plane, Visit visit) const {
    const std::vector<int>& outputs = cascades_[n]->plan.outputs;
    for (std::size_t k = 0; k < outputs.size(); ++k) {
      const int child = network_.nodes[n].children[k];
      for (Index band = 0; band < network_.nodes[child].bands; band += call_.together[child]) {
        visit(child, arrays[outputs[k]].data + band * volume(call_.sizes[child]),
              Path{plane, band});
      }
    }
  }

  template <class Body>
  void for_cells(int n, Team team, Body body) const {
    call_.cells[n]->template in_parts<T>(team, body);
  }

  // Where the planes of a node can be computed so that they need no copy, or null.
  T* room_in_result(int n, Index parent, const Pass& pass, Scratch& scratch) const {
    const Node& node = network_.nodes[n];
    if (kPacked<T> || pass.copy || !node.kept_as_it_is() || call_.together[n] < node.bands)
      return nullptr;
    return pass.results[node.result]->room(scratch, Path{parent}.channel(node));
  }

  void keep(int n, const T* values, Index channel, const Pass& pass) const {
    const Node& node = network_.nodes[n];
    const Group<T>& result = *pass.results[node.result];
    const Index planes = call_.together[n];
    if (kPacked<T> && !pass.copy && node.kept_as_it_is())
      return result.write(values, channel, planes);
    Scratch scratch;
    T* const room = pass.copy ? pass.copy + channel * volume(copies_.coarse)
                              : result.room(scratch, channel, planes);
    if (node.cell == Network<S>::kNorm) {
      const V energy = energy_of(values, volume(call_.sizes[n]));
      Lanes<T, false>{1}.put(room,
                             where_less(energy, filled<V>(kTiny<S>), energy, square_root(energy)));
    } else if (room != values) {
      for_cells(n, pass.team, [&](Index sample, Index cell, const Cells& part) {
        means(n, values + sample, part, room + cell);
      });
    }
    if (!pass.copy) result.write(room, channel, planes);
  }

  const T* result_gradient(int n, Index channel, const Pass& pass, Scratch& scratch) const {
    if (pass.copy) return pass.copy + channel * volume(copies_.coarse);
    const auto& result = pass.results[network_.nodes[n].result];
    return result ? result->read(scratch, channel, call_.together[n]) : nullptr;
  }

  // The mean of each cell, or its logarithm.
  DTCWT_NOINLINE void means(int n, const T* values, const Cells& cells, T* to) const {
    const S offset = network_.nodes[n].log_offset, share = S(1) / volume(cells.cell);
    Scratch scratch;
    const T* const sums = cell_sums(values, cells, scratch);
    for_vectors<T>(volume(cells.count), [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const V mean = lanes.get(sums + i) * share;
      lanes.put(to + i, offset > 0 ? logarithm(mean + filled<V>(offset)) : mean);
      prefetch<1, 1024>(to + i);
    });
  }

  // For each cell, the gradient of each of its samples.
  DTCWT_NOINLINE void slopes_of_means(int n, const T* values, const Cells& cells, const T* given,
                                      T* to) const {
    const S offset = network_.nodes[n].log_offset, share = S(1) / volume(cells.cell);
    Scratch scratch;
    const T* const sums = offset > 0 ? cell_sums(values, cells, scratch) : nullptr;
    for_vectors<T>(volume(cells.count), [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const V slope = lanes.get(given + i) * share;
      lanes.put(to + i, sums ? slope / (lanes.get(sums + i) * share + filled<V>(offset)) : slope);
      prefetch<1, 1024>(given + i);
    });
  }

  void means_backward(int n, const T* values, const T* given, T* gradient, Team team) const {
    for_cells(n, team, [&](Index sample, Index cell, const Cells& part) {
      Scratch scratch;
      T* const slopes = part.cell[2] == 1 ? gradient + sample : scratch.take<T>(volume(part.count));
      slopes_of_means(n, values + sample, part, given + cell, slopes);
      if (part.cell[2] > 1) spread(slopes, part, false, gradient + sample);
    });
  }

  static V energy_of(const T* values, Index count) {
    const auto square = [=](Index i, auto lanes) {
      return lanes.get(values + i) * lanes.get(values + i);
    };
    return as_vector(total<T>(pairwise_sum<T>({0, count}, square)));
  }

  static void norm_backward(const T* values, Index count, T given, T* gradient) {
    const V energy = energy_of(values, count);
    const V slope =
        where_less(energy, filled<V>(kTiny<S>), V{}, as_vector(given) / square_root(energy));
    for_vectors<T>(count, [=](Index i, auto lanes) {
      lanes.put(gradient + i, lanes.get(values + i) * slope);
    });
  }

  const Signals<S>& signals_;
  const NetworkCall<S>& call_;
  const Network<S>& network_;
  std::vector<std::optional<Cascade<T>>> cascades_;  // Of each node that is split.
  Interleaving copies_;
};

// Fills the results. With `gradient`, it reads them as gradients and fills that.
template <class S>
void run_network(const Network<S>& network, const Buffer& signal,
                 const std::vector<Optional>& results, const Optional& gradient, Index threads) {
  const Signals<S> signals(signal, network.axes, Planes<S>::kAnyLayout);
  const NetworkCall<S> call(network, signals, results, gradient);
  const bool splits_bands = network.nodes.size() > 1 + network.nodes[0].children.size();
  const bool packed = signals.worth_packing(network.plans[network.nodes[0].plan], splits_bands);
  signals.template run<NetworkJob>(packed, threads, call);
}

}  // namespace DTCWT_BUILD
