// Runs a graph over one plane, forward or backward, depth first so that it stays in cache.
// The backward pass needs only the signal, from which it computes the phases again.
#pragma once

#include "scattering/graph.h"

namespace DTCWT_BUILD {

template <class T>
class Walk {
  using S = Scalar<T>;
  using V = Vector<T>;
  using Node = typename Graph<S>::Node;

 public:
  // Where the results of a plane go, or where their gradients come from.
  struct Pass {
    Team team;
    const std::optional<Group<T>>* results;
    T* copy;  // If oversampled, the one result of a shifted copy, in place of the caller's.
    Index copies_apart;

    Pass for_copy(Index k) const {
      return {team, results, copy ? copy + k * copies_apart : nullptr, 0};
    }
  };

  // Identifies a run of a node's bands: the parent plane that was split, and the first band.
  struct Path {
    Index parent = 0, band = 0;

    Index plane(const Node& node, Index k) const { return parent * node.bands + band + k; }
    Index channel(const Node& node) const {
      return node.channel + parent * node.parent_step + band * node.band_step;
    }
  };

  explicit Walk(const GraphCall<S>& call)
      : call_(call), graph_(call.graph), cascades_(graph_.nodes.size()) {
    for (std::size_t n = 0; n < cascades_.size(); ++n) {
      const int plan = graph_.nodes[n].plan;
      if (plan >= 0) cascades_[n].emplace(graph_.plans[plan], call.sizes[n]);
    }
  }

  // Runs node n and its descendants. `values` holds `call_.together[n]` planes.
  void forward(int n, const T* values, Path path, const Pass& pass) const {
    const Node& node = graph_.nodes[n];
    if (node.kept()) keep(n, values, call_.windows[n], path, pass);
    if (node.plan >= 0) split(n, values, path, pass);
  }

  // The backward pass of node n and its descendants. `gradient` may alias `values`.
  void backward(int n, const T* values, T* gradient, Path path, const Pass& pass) const {
    const Node& node = graph_.nodes[n];
    if (node.plan < 0) return keep_backward(n, values, call_.windows[n], gradient, path, pass);
    Scratch scratch;
    const T* const given = node.kept() ? result_gradient(n, path, pass, scratch) : nullptr;
    if (!given) return split_backward(n, values, gradient, path, pass);
    const PoolingWindows& windows = *call_.windows[n];
    T* const mean_gradients = scratch.take<T>(volume(windows.count));
    windows.in_parts<T>(pass.team, [&](Index sample, Index window, const PoolingWindows& part) {
      gradients_of_means(n, values + sample, part, given + window, mean_gradients + window);
    });
    split_backward(n, values, gradient, path, pass);
    windows.in_parts<T>(pass.team, [&](Index sample, Index window, const PoolingWindows& part) {
      spread(mean_gradients + window, part, true, gradient + sample);
    });
  }

  // Stores planes in the node's result: as the means of their windows, or with no windows as a
  // norm.
  void keep(int n, const T* values, const std::optional<PoolingWindows>& windows, Path path,
            const Pass& pass) const {
    const Node& node = graph_.nodes[n];
    const Group<T>& result = *pass.results[node.result];
    const Index channel = path.channel(node), planes = call_.together[n];
    if (kPacked<T> && !pass.copy && node.kept_as_it_is()) {
      return result.write(values, channel, planes);
    }
    Scratch scratch;
    T* const room = pass.copy ? pass.copy + channel * volume(call_.grids[0])
                              : result.room(scratch, channel, planes);
    if (!windows) {
      const V energy = energy_of(values, volume(call_.sizes[n]));
      Lanes<T, false>{1}.put(room,
                             where_less(energy, filled<V>(kTiny<S>), energy, square_root(energy)));
    } else if (room != values) {
      windows->in_parts<T>(pass.team, [&](Index sample, Index window, const PoolingWindows& part) {
        means(n, values + sample, part, room + window);
      });
    }
    if (!pass.copy) result.write(room, channel, planes);
  }

  void keep_backward(int n, const T* values, const std::optional<PoolingWindows>& windows,
                     T* gradient, Path path, const Pass& pass) const {
    Scratch scratch;
    const T* const given = result_gradient(n, path, pass, scratch);
    const Index count = volume(windows ? windows->size : call_.sizes[n]);
    if (!given) return void(std::fill_n(gradient, count, T{}));
    if (!windows) return norm_backward(values, count, *given, gradient);
    windows->in_parts<T>(pass.team, [&](Index sample, Index window, const PoolingWindows& part) {
      Scratch inner;
      T* const mean_gradients =
          part.window[2] == 1 ? gradient + sample : inner.take<T>(volume(part.count));
      gradients_of_means(n, values + sample, part, given + window, mean_gradients);
      if (part.window[2] > 1) spread(mean_gradients, part, false, gradient + sample);
    });
  }

  // Runs the node's plan on each of its planes, and goes on to the outputs.
  void split(int n, const T* values, Path path, const Pass& pass) const {
    const Cascade<T>& cascade = *cascades_[n];
    const std::vector<int>& outputs = cascade.plan.outputs;
    for (Index k = 0; k < call_.together[n]; ++k) {
      const Index plane = path.plane(graph_.nodes[n], k);
      Scratch scratch;
      Array<T>* const arrays = cascade.arrays(scratch);
      for (std::size_t o = 0; o < outputs.size(); ++o) {
        T* const room = room_in_result(graph_.nodes[n].children[o], plane, pass, scratch);
        arrays[outputs[o]] = cascade.magnitudes(outputs[o], graph_.magnitude, false, scratch, room);
      }
      cascade.analyse(values + k * volume(call_.sizes[n]), arrays, pass.team);
      for_children(n, plane, [&](int child, int array, Path next) {
        forward(child, planes_at(arrays[array], child, next), next, pass);
      });
    }
  }

  void split_backward(int n, const T* values, T* gradient, Path path, const Pass& pass) const {
    const Cascade<T>& cascade = *cascades_[n];
    for (Index k = 0; k < call_.together[n]; ++k) {
      Scratch scratch;
      Array<T>* const arrays = cascade.all_magnitudes(graph_.magnitude, true, scratch);
      cascade.analyse(values + k * volume(call_.sizes[n]), arrays, pass.team);
      for_children(n, path.plane(graph_.nodes[n], k), [&](int child, int array, Path next) {
        T* const planes = planes_at(arrays[array], child, next);
        backward(child, planes, planes, next, pass);
      });
      cascade.synthesise(gradient + k * volume(call_.sizes[n]), arrays, pass.team);
    }
  }

  // Calls visit(child, its array in the plan, path) for each run of bands that is done together.
  template <class Visit>
  void for_children(int n, Index plane, Visit visit) const {
    const std::vector<int>& outputs = cascades_[n]->plan.outputs;
    for (std::size_t k = 0; k < outputs.size(); ++k) {
      const int child = graph_.nodes[n].children[k];
      for (Index band = 0; band < graph_.nodes[child].bands; band += call_.together[child]) {
        visit(child, outputs[k], Path{plane, band});
      }
    }
  }

 private:
  T* planes_at(const Array<T>& array, int n, Path path) const {
    return array.data + path.band * volume(call_.sizes[n]);
  }

  // Where the planes of a node can be computed so that they need no copy, or null.
  T* room_in_result(int n, Index parent, const Pass& pass, Scratch& scratch) const {
    const Node& node = graph_.nodes[n];
    if (kPacked<T> || pass.copy || !node.kept_as_it_is() || call_.together[n] < node.bands) {
      return nullptr;
    }
    return pass.results[node.result]->room(scratch, Path{parent}.channel(node));
  }

  // The gradient of the node's result, or null if that is zero.
  const T* result_gradient(int n, Path path, const Pass& pass, Scratch& scratch) const {
    const Index channel = path.channel(graph_.nodes[n]);
    if (pass.copy) return pass.copy + channel * volume(call_.grids[0]);
    const auto& result = pass.results[graph_.nodes[n].result];
    return result ? result->read(scratch, channel, call_.together[n]) : nullptr;
  }

  // The mean of each window, or its logarithm.
  DTCWT_NOINLINE void means(int n, const T* values, const PoolingWindows& windows, T* to) const {
    const S offset = graph_.nodes[n].log_offset, share = S(1) / windows.samples;
    Scratch scratch;
    const T* const sums = window_sums(values, windows, scratch);
    for_vectors<T>(volume(windows.count), [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const V mean = lanes.get(sums + i) * share;
      lanes.put(to + i, offset > 0 ? logarithm(mean + filled<V>(offset)) : mean);
      prefetch<1, 1024>(to + i);
    });
  }

  // For each window, the gradient of each of its samples.
  DTCWT_NOINLINE void gradients_of_means(int n, const T* values, const PoolingWindows& windows,
                                         const T* given, T* to) const {
    const S offset = graph_.nodes[n].log_offset, share = S(1) / windows.samples;
    Scratch scratch;
    const T* const sums = offset > 0 ? window_sums(values, windows, scratch) : nullptr;
    for_vectors<T>(volume(windows.count), [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const V derivative = lanes.get(given + i) * share;
      lanes.put(to + i,
                sums ? derivative / (lanes.get(sums + i) * share + filled<V>(offset)) : derivative);
      prefetch<1, 1024>(given + i);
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
    const V derivative =
        where_less(energy, filled<V>(kTiny<S>), V{}, as_vector(given) / square_root(energy));
    for_vectors<T>(count, [=](Index i, auto lanes) {
      lanes.put(gradient + i, lanes.get(values + i) * derivative);
    });
  }

  const GraphCall<S>& call_;
  const Graph<S>& graph_;
  std::vector<std::optional<Cascade<T>>> cascades_;  // Of each node that is split.
};

}  // namespace DTCWT_BUILD
