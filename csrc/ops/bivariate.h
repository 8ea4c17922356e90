// The bivariate shrinkage rule, as ops/bandwise/shrinkage defines it. An item is one band of one
// plane, through all its levels, since each level is the parent of the one before.
#pragma once

#include "ops/soft_threshold.h"
#include "ops/window_sum.h"

namespace DTCWT_BUILD {

template <class S>
class Bivariate {
  using V = Packed<S>;
  using Z = Coefficients<S>;
  // The settings of an item at a level, in the order that they are stored in.
  enum Setting { kNoiseFloor, kLeastVariance, kScale, kParentWeight, kSettings };

 public:
  // Each level is (items, *size, 2). Settings and their gradients are (items, levels, 4).
  static void run(int axes, Index window, const std::vector<Buffer>& bands, const Buffer& settings,
                  const std::optional<std::vector<Buffer>>& gradients,
                  const std::vector<Buffer>& results, const Optional& setting_gradients,
                  Index threads) {
    require(axes >= 1 && axes <= kMaxAxes && window > 0 && !bands.empty(),
            "bad axes, window or levels");
    require(gradients.has_value() == setting_gradients.has_value(),
            "backward needs both gradients");
    require(results.size() == bands.size() && (!gradients || gradients->size() == bands.size()),
            "every list has one buffer for each level");
    const Index items = settings.size(3)[0];
    const Shape settings_shape{items, static_cast<Index>(bands.size()), kSettings};
    Bivariate rule;
    rule.settings_ = settings.values<S>(settings_shape);
    rule.setting_gradients_ = gradients ? setting_gradients->values<S>(settings_shape) : nullptr;
    Scratch scratch;
    for (std::size_t k = 0; k < bands.size(); ++k) {
      Buffer planes = bands[k];
      planes.shape = planes.leading(1);
      const Size size = planes.size(axes);
      require(k == 0 || size == ceil_div(rule.levels_.back().size, cube(2, axes)),
              "a parent is half the size of its child");
      require(checked_volume(size) > 0, "a band is empty");
      Shape shape = shape_of({items}, 0, size, axes);
      shape.push_back(2);
      const S* const given = gradients ? (*gradients)[k].values<S>(shape) : nullptr;
      rule.levels_.push_back({size,
                              volume(size),
                              {size, axes, window / 2},
                              bands[k].values<S>(shape),
                              given,
                              results[k].result<S>(shape),
                              scratch.take<S>(volume(size))});
      rule.levels_.back().window.shares(rule.levels_.back().shares);
    }
    Team{threads}.sized_for(items * rule.levels_[0].count).share(items, [&](Range mine) {
      for (Index item = mine.begin; item < mine.end; ++item) rule.run_item(item);
    });
  }

 private:
  struct Level {
    Size size;
    Index count;
    WindowSum<S> window;
    const S *bands, *gradient;
    S *result, *shares;
  };

  // What the rule reads at one level of one item.
  struct Context {
    const S *settings, *energy, *window_sums, *shares;
    const S* parents;  // Their energy at each coefficient, or null at the last level.

    struct Point {
      V variance, floored, inverse_deviation, threshold, parent;
      Shrinking<V> rule;
    };

    template <class L>
    DTCWT_INLINE Point at(Index i, L lanes) const {
      const V variance =
          lanes.get(window_sums + i) * lanes.get(shares + i) - filled<V>(settings[kNoiseFloor]);
      const V floored = at_least(variance, V{}) + filled<V>(settings[kLeastVariance]);
      const V inverse = root_of(at_least(floored, filled<V>(kTiny<S>))).inverse;
      const V threshold = inverse * settings[kScale],
              parent = parents ? lanes.get(parents + i) : V{};
      return {variance, floored,
              inverse,  threshold,
              parent,   {lanes.get(energy + i) + parent * settings[kParentWeight], threshold}};
    }
  };

  void run_item(Index item) const {
    Scratch scratch;
    const S* energy = energy_of(levels_[0], item, scratch);
    S* from_child = nullptr;  // The gradient of this level's energy, as a parent.
    for (std::size_t k = 0; k < levels_.size(); ++k) {
      const Level& level = levels_[k];
      const Level* const parent = k + 1 < levels_.size() ? &levels_[k + 1] : nullptr;
      const S* const parent_energy = parent ? energy_of(*parent, item, scratch) : nullptr;
      S* const to_parent = parent && level.gradient ? scratch.take<S>(parent->count) : nullptr;
      const Index settings = (item * levels_.size() + k) * kSettings;
      Scratch inner;
      S* const window_sums = inner.take<S>(level.count);
      level.window(energy, window_sums);
      const S* const parents =
          parent ? doubled(parent_energy, parent->size, level.size, inner) : nullptr;
      const Context context{settings_ + settings, energy, window_sums, level.shares, parents};
      if (level.gradient) {
        S* const of_energy = inner.take<S>(level.count);
        backward(level, item, context, from_child, of_energy, setting_gradients_ + settings);
        if (parent) {
          halved(of_energy, level.size, parent->size, context.settings[kParentWeight], to_parent);
        }
      } else {
        forward(level, item, context);
      }
      energy = parent_energy;
      from_child = to_parent;
    }
  }

  static const S* energy_of(const Level& level, Index item, Scratch& scratch) {
    S* const energy = scratch.take<S>(level.count);
    const S* const bands = level.bands + 2 * item * level.count;
    for_vectors<S>(level.count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const Z z = Z::load(bands, i, lanes);
      lanes.put(energy + i, z.dot(z));
    });
    return energy;
  }

  static void forward(const Level& level, Index item, const Context context) {
    const S* const bands = level.bands + 2 * item * level.count;
    S* const to = level.result + 2 * item * level.count;
    for_vectors<S>(level.count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      (Z::load(bands, i, lanes) * context.at(i, lanes).rule.gain()).store(to, i, lanes);
    });
  }

  // One level's backward pass. `of_x` means the gradient with respect to x. `of_energy` receives
  // that of the energy which a coefficient has jointly with its parent.
  static void backward(const Level& level, Index item, const Context context, const S* from_child,
                       S* of_energy, S* of_settings) {
    const Index start = 2 * item * level.count;
    const S* const bands = level.bands + start;
    const S* const given = level.gradient + start;
    S* const to = level.result + start;
    Scratch scratch;
    S* const gains = scratch.take<S>(level.count);
    S* const of_window = scratch.take<S>(level.count);
    V sums[kSettings] = {};
    for_vectors<S>(level.count, [=, &sums](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const auto point = context.at(i, lanes);
      const V of_gain = Z::load(given, i, lanes).dot(Z::load(bands, i, lanes));
      const V of_joint = point.rule.by_energy(of_gain);
      const V of_scale = point.rule.by_threshold(of_gain) * point.inverse_deviation;
      const V derivative = of_scale * (point.threshold * point.inverse_deviation) * S(-0.5);
      // Where the gain is 0, the threshold may be infinite.
      const V of_floored = where_less(point.floored, filled<V>(kTiny<S>), V{},
                                      where_less(V{}, point.rule.gain(), derivative, V{}));
      const V of_variance = where_less(V{}, point.variance, of_floored, V{});
      lanes.put(gains + i, point.rule.gain());
      lanes.put(of_energy + i, of_joint);
      lanes.put(of_window + i, of_variance * lanes.get(context.shares + i));
      sums[kNoiseFloor] = sums[kNoiseFloor] - of_variance;
      sums[kLeastVariance] = sums[kLeastVariance] + of_floored;
      sums[kScale] = sums[kScale] + of_scale;
      sums[kParentWeight] = sums[kParentWeight] + of_joint * point.parent;
    });
    for (int k = 0; k < kSettings; ++k) of_settings[k] = total<S>(sums[k]);
    level.window(of_window, of_window);
    for_vectors<S>(level.count, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const V own = lanes.get(of_energy + i) + lanes.get(of_window + i);
      const V derivative = (from_child ? own + lanes.get(from_child + i) : own) * S(2);
      (Z::load(given, i, lanes) * lanes.get(gains + i) + Z::load(bands, i, lanes) * derivative)
          .store(to, i, lanes);
    });
  }

  // Calls body(offset of a child's row, offset of its parent's).
  template <class Body>
  static DTCWT_INLINE void for_rows(const Size& child, const Size& parent, Body body) {
    for (Index i = 0; i < child[0]; ++i) {
      for (Index j = 0; j < child[1]; ++j) {
        body((i * child[1] + j) * child[2], (i / 2 * parent[1] + j / 2) * parent[2]);
      }
    }
  }

  static const S* doubled(const S* from, const Size& parent, const Size& child, Scratch& scratch) {
    S* const to = scratch.take<S>(volume(child) + 1);  // An odd row runs one past its end.
    for_rows(child, parent, [=](Index row, Index source) {
      for_vectors<S>(parent[2], [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        V pair[2] = {lanes.get(from + source + i), lanes.get(from + source + i)};
        lanes.template store<2>(to + row + 2 * i, pair);
      });
    });
    return to;
  }

  // The adjoint of `doubled`, times a weight.
  static void halved(const S* from, const Size& child, const Size& parent, S weight, S* to) {
    std::fill_n(to, volume(parent), S{});
    for_rows(child, parent, [=](Index row, Index target) {
      for_vectors<S>(child[2] / 2, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        V pair[2];
        lanes.template load<2>(from + row + 2 * i, pair);
        lanes.put(to + target + i, lanes.get(to + target + i) + (pair[0] + pair[1]) * weight);
      });
      if (child[2] % 2) to[target + parent[2] - 1] += from[row + child[2] - 1] * weight;
    });
  }

  std::vector<Level> levels_;
  const S* settings_ = nullptr;
  S* setting_gradients_ = nullptr;
};

}  // namespace DTCWT_BUILD
