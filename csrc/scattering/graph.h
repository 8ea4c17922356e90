// Plans joined by magnitudes, as plans/graph.py describes them: scattering and its kin.
#pragma once

#include "filterbank/cascade.h"
#include "scattering/pooling.h"

namespace DTCWT_BUILD {

// result, channel, parent_step, band_step, window, log_offset, plan, children, shared
using NodeSpec = std::tuple<int, int, int, int, Index, double, int, std::vector<int>, bool>;

template <class S>
struct Graph {
  static constexpr Index kNorm = 0;  // As a window.

  // A node has a real plane for each path that leads to it: the signal, a real output, or a band's
  // magnitudes.
  struct Node {
    int result, channel, parent_step, band_step;  // A result of -1 is not kept.
    Index window;
    S log_offset;
    int plan;  // What each plane is split by next, or -1.
    std::vector<int> children;
    bool shared;      // Whether the copies of an oversampled graph can run its plan once.
    Index bands = 1;  // Of each plane that was split.

    bool kept() const { return result >= 0; }
    bool kept_as_it_is() const { return kept() && window == 1 && log_offset == 0; }
  };

  std::vector<Plan<S>> plans;
  std::vector<Node> nodes;      // The first is the signal.
  std::vector<Index> channels;  // Of each result.
  MagnitudeKind magnitude;
  Index multiple, factor, shared_reach;
  bool mirrors;  // Whether padding is the signal's mirror image.
  int axes;

  Graph(std::vector<Plan<S>> all_plans, const std::vector<NodeSpec>& specs,
        std::vector<Index> result_channels, double bias, bool real, Index size_multiple,
        Index oversampling_factor, Index reach, bool mirrors_padding)
      : plans(std::move(all_plans)),
        channels(std::move(result_channels)),
        magnitude{bias, real},
        multiple(size_multiple),
        factor(oversampling_factor),
        shared_reach(reach),
        mirrors(mirrors_padding) {
    require(!plans.empty() && !specs.empty(), "a graph has a plan and a node");
    require(factor > 0 && multiple > 0 && multiple < Index{1} << 42 && multiple % factor == 0,
            "the oversampling factor divides the multiple");
    require(factor == 1 || channels.size() == 1, "an oversampled graph has one result");
    require(reach >= 0 && reach < Index{1} << 42, "the reach of the shared plans is out of range");
    axes = plans[0].axes;
    for (const auto& plan : plans) require(plan.axes == axes, "a graph's plans have equal axes");
    for (const auto& [result, channel, parent_step, band_step, window, offset, plan, children,
                      shared] : specs) {
      nodes.push_back({result, channel, parent_step, band_step, window, S(offset), plan, children,
                       shared && plan >= 0});
    }
    std::vector<int> uses(nodes.size());
    check(0, 1, 1, uses);
    require(nodes[0].plan >= 0, "a graph splits its signal");
    require(std::count(uses.begin(), uses.end(), 0) == 0, "a graph reaches every node");
  }

  // The size of each node's planes, for a signal that has been padded to this size.
  std::vector<Size> sizes(const Size& padded) const {
    std::vector<Size> found(nodes.size(), padded);
    for (std::size_t n = 0; n < nodes.size(); ++n) {
      if (nodes[n].plan < 0) continue;
      const Plan<S>& plan = plans[nodes[n].plan];
      const std::vector<Size> arrays = plan.sizes(found[n]);
      for (std::size_t k = 0; k < plan.outputs.size(); ++k) {
        found[nodes[n].children[k]] = arrays[plan.outputs[k]];
      }
    }
    return found;
  }

 private:
  void check(int n, Index parents, Index bands, std::vector<int>& uses) {
    require(++uses[n] == 1, "a node has one parent");
    Node& node = nodes[n];
    node.bands = bands;
    if (node.kept()) {
      require(node.result < static_cast<int>(channels.size()), "no such result");
      const Index last = node.channel + checked_product(parents - 1, node.parent_step) +
                         checked_product(bands - 1, node.band_step);
      require(node.channel >= 0 && last < channels[node.result], "no such channel");
      require(node.window != kNorm || (node.plan < 0 && factor == 1), "a norm ends its path");
    }
    if (node.plan < 0) return require(node.kept(), "a path ends in a result");
    require(node.plan < static_cast<int>(plans.size()), "no such plan");
    const Plan<S>& plan = plans[node.plan];
    require(node.children.size() == plan.outputs.size(), "each output of a plan is a node");
    for (std::size_t k = 0; k < plan.outputs.size(); ++k) {
      const int child = node.children[k];
      require(child > n && child < static_cast<int>(nodes.size()), "a node follows its parent");
      check(child, checked_product(parents, bands), std::max(plan.slots[plan.outputs[k]], 1), uses);
    }
  }
};

// A graph at one size, with the caller's buffers.
template <class S>
struct GraphCall {
  const Graph<S>& graph;
  Size padded;
  std::vector<Size> sizes;                             // Of each node.
  std::vector<std::optional<PoolingWindows>> windows;  // Of each node that keeps means.
  std::vector<Index> together;  // Of each node, the bands that are done in one go.
  std::vector<Size> grids;      // Of each result, before oversampling.
  Size fine{};                  // Of the one result, after it.
  std::vector<std::optional<Planes<S>>> results;  // Backward, their gradients. Absent ones are 0.
  std::optional<Planes<S>> gradient;              // Of the signal. Absent in the forward pass.

  GraphCall(const Graph<S>& given, const Signals<S>& signals, const std::vector<Optional>& buffers,
            const Optional& signal_gradient)
      : graph(given), grids(given.channels.size(), Size{}) {
    const int axes = graph.axes;
    const Size multiple = cube(graph.multiple, axes);
    for (int a = 0; a < kMaxAxes; ++a) {
      padded[a] = ceil_div(signals.size[a], multiple[a]) * multiple[a];
    }
    sizes = graph.sizes(padded);
    windows.resize(sizes.size());
    for (std::size_t n = 0; n < sizes.size(); ++n) {
      const auto& node = graph.nodes[n];
      if (!node.kept()) continue;
      if (node.window != Graph<S>::kNorm) windows[n].emplace(sizes[n], node.window, axes);
      const Size grid = windows[n] ? windows[n]->count : Size{1, 1, 1};
      require(grids[node.result][0] == 0 || grids[node.result] == grid, "a result has one size");
      grids[node.result] = grid;
    }
    if (graph.factor > 1) {
      require(grids[0] == ceil_div(padded, multiple), "an oversampled result is on whole windows");
      fine = ceil_div(signals.size, cube(step(), axes));
    }
    require(buffers.size() == grids.size(), "the graph has another number of results");
    for (std::size_t k = 0; k < grids.size(); ++k) {
      require(buffers[k] || signal_gradient, "the forward pass needs every result");
      results.emplace_back();
      if (!buffers[k]) continue;
      results[k].emplace(
          signals.like(*buffers[k], graph.channels[k], graph.factor > 1 ? fine : grids[k],
                       signal_gradient ? Planes<S>::kAnyLayout : Planes<S>::kWritten));
    }
    if (signal_gradient) {
      gradient.emplace(signals.like(*signal_gradient, 0, signals.size, Planes<S>::kWritten));
    }
    for (std::size_t n = 0; n < sizes.size(); ++n) {
      together.push_back(windows[n] && bands_adjoin(graph.nodes[n]) ? graph.nodes[n].bands : 1);
      if (windows[n]) windows[n]->stack(together[n], axes);
    }
  }

  Index step() const { return graph.multiple / graph.factor; }

  // Whether a node's bands lie end to end in its result.
  bool bands_adjoin(const typename Graph<S>::Node& node) const {
    if (graph.factor > 1) return node.band_step == 1;
    return results[node.result] && results[node.result]->adjoin(node.band_step);
  }
};

}  // namespace DTCWT_BUILD
