// The undecimated dual tree in 1D and 2D, as ops/undecimated describes it. A 1D signal is a
// plane of one row, with one tree down it.
#pragma once

#include "core/buffers.h"
#include "core/threads.h"
#include "ops/undecimated_lines.h"

namespace DTCWT_BUILD {

// A filter's source tree, offsets and weights.
using FilterSpec = std::tuple<int, std::vector<Index>, std::vector<double>>;
// A subband's branch down the plane and across it, and its slots.
using UndecimatedSubband = std::tuple<int, int, std::vector<int>>;
// The filters of each branch and tree, the subbands that are wanted, and the trees of the source.
using UndecimatedFilters = std::vector<std::array<FilterSpec, 2>>;
using UndecimatedSpec = std::tuple<UndecimatedFilters, std::vector<UndecimatedSubband>, int>;

template <class S>
class Undecimated {
 public:
  // `source` is (planes, trees, rows, columns), and so is the last `lowpass`. Each level that has
  // more subbands than its lowpass has `bands` of (planes, slots, rows, columns, 2).
  static void run(int axes, const std::vector<UndecimatedSpec>& specs, bool symmetric,
                  const Buffer& source, const Buffer& lowpass, const std::vector<Buffer>& bands,
                  bool synthesise, bool transposed, Index threads) {
    require((axes == 1 || axes == 2) && source.shape.size() == 4 && !specs.empty(), "no such plan");
    const Index planes = source.shape[0], rows = source.shape[2], columns = source.shape[3];
    require(rows > 0 && columns > 0 && (axes == 2 || rows == 1), "no such size");
    Undecimated self{axes, rows, columns, symmetric, transposed};
    const auto values = [&](const Buffer& buffer, const Shape& shape, bool is_result) {
      return is_result ? buffer.result<S>(shape) : buffer.values<S>(shape);
    };
    std::size_t used = 0;
    for (const UndecimatedSpec& spec : specs) {
      Level& level = self.add_level(spec, synthesise);
      if (level.slots == 0) continue;
      require(used < bands.size(), "a level has no buffer");
      level.bands = values(bands[used++], {planes, level.slots, rows, columns, 2}, !synthesise);
    }
    const Index area = rows * columns, trees = 2 * axes;
    const Index first_trees = self.levels_[0].sources == 1 ? 1 : trees;
    S* const first = values(source, {planes, first_trees, rows, columns}, synthesise);
    S* const last = values(lowpass, {planes, trees, rows, columns}, !synthesise);
    const std::size_t count = specs.size();
    for_planes<S>(planes, area * trees, Team{threads}, [&](Range one, Team team) {
      Scratch scratch;
      S* const between[] = {scratch.take<S>(trees * area), scratch.take<S>(trees * area)};
      const auto array = [&](std::size_t j) {
        if (j == 0) return first + one.begin * first_trees * area;
        return j == count ? last + one.begin * trees * area : between[j % 2];
      };
      for (std::size_t step = 0; step < count; ++step) {
        const std::size_t j = synthesise ? count - 1 - step : step;
        const Level& level = self.levels_[j];
        S* const own = level.slots ? level.bands + one.begin * level.slots * 2 * area : nullptr;
        if (synthesise) {
          self.merge(level, array(j + 1), own, array(j), team);
        } else {
          team.share(rows,
                     [&](Range mine) { self.split(level, array(j), array(j + 1), own, mine); });
        }
      }
    });
  }

 private:
  // Trees count down the plane, and then across. Between the two passes of a level, each branch
  // down the plane has a line for each of its trees that way and each of the source's trees across.
  struct Level {
    std::vector<UndecimatedSubband> subbands;
    std::vector<int> branches;  // Those in use down the plane.
    int sources = 0;
    Index slots = 0, margin = 0, pitch = 0;
    S* bands = nullptr;
    // One for each line that the pass makes. A line that is not needed has no terms.
    std::vector<LineSum<S>> down, across;
    LineBorders borders;
  };

  Undecimated(int axes, Index rows, Index columns, bool symmetric, bool transposed)
      : axes_(axes),
        trees_(2 * axes),
        rows_(rows),
        width_(columns),
        area_(rows * columns),
        mirrors_down_(symmetric && rows > 1),
        mirrors_across_(symmetric && columns > 1),
        transposed_(transposed) {}

  Level& add_level(const UndecimatedSpec& spec, bool synthesise) {
    const auto& [filters, subbands, sources] = spec;
    require(sources == 2 || (sources == 1 && levels_.empty()), "no such source");
    require(!subbands.empty() && std::get<2>(subbands[0]).empty(), "the lowpass comes first");
    Level& level = levels_.emplace_back();
    level.sources = sources;
    level.subbands = subbands;
    level.slots = (subbands.size() - 1) * axes_;
    const Index count = filters.size();
    for (const auto& subband : subbands) {
      const auto& [v, h, slots] = subband;
      require(v >= 0 && v < (axes_ == 2 ? count : 1) && h >= 0 && h < count, "no such branch");
      require(&subband == &subbands[0] || Index(slots.size()) == axes_, "no such subband");
      for (const int slot : slots) require(slot >= 0 && slot < level.slots, "no such slot");
      if (place_of(level, v) == level.branches.size()) level.branches.push_back(v);
    }
    const Continuation across{width_, mirrors_across_, synthesise || sources == 2};
    Index reach = 0;
    for (const auto& pair : filters) {
      for (const auto& [source, offsets, weights] : pair) {
        require(source >= 0 && source < level.sources && offsets.size() == weights.size(),
                "no such filter");
        for (const Index offset : offsets) {
          reach = std::max(reach, std::abs(across.shortened(offset)));
        }
      }
    }
    level.margin = ceil_div(reach, 16) * 16;
    level.pitch = ceil_div(width_, 16) * 16 + 2 * level.margin + 16;
    level.borders = {across, reach, level.pitch};
    add_across(level, filters, across, synthesise);
    add_down(level, filters, synthesise);
    return level;
  }

  static std::size_t place_of(const Level& level, int branch) {
    return std::find(level.branches.begin(), level.branches.end(), branch) - level.branches.begin();
  }

  // Each filter joins a line between the passes to a tree of a subband, one way or the other.
  void add_across(Level& level, const UndecimatedFilters& filters, const Continuation& axis,
                  bool synthesise) const {
    level.across.resize((synthesise ? level.branches.size() : level.subbands.size()) * trees_);
    for (std::size_t s = 0; s < level.subbands.size(); ++s) {
      const auto& [v, h, slots] = level.subbands[s];
      for (int tree = 0; tree < trees_; ++tree) {
        const auto& [source, offsets, weights] = filters[h][tree % 2];
        const Index line = place_of(level, v) * trees_ + tree / 2 * 2 + source,
                    own = s * trees_ + tree;
        LineSum<S>& sum = level.across[synthesise ? line : own];
        sum.weights.insert(sum.weights.end(), weights.begin(), weights.end());
        for (const Index offset : offsets) {
          const Index shift = axis.shortened(offset);
          sum.starts.push_back(synthesise ? own * level.pitch - shift : line * level.pitch + shift);
        }
      }
    }
  }

  // Like `add_across`, for the vertical filters from the source's trees to the lines. In 1D they
  // copy.
  void add_down(Level& level, const UndecimatedFilters& filters, bool synthesise) const {
    const Continuation axis{rows_, mirrors_down_, synthesise || level.sources == 2};
    const FilterSpec copy{0, {0}, {1.0}};
    level.down.resize(synthesise ? trees_ : level.branches.size() * trees_);
    for (Index row = 0; row < rows_; ++row) {
      for (std::size_t line = 0; line < level.branches.size() * trees_; ++line) {
        const int across = line % 2, down = line % trees_ / 2;
        if (across >= level.sources) continue;
        const auto& [source, offsets, weights] =
            axes_ == 1 ? copy : filters[level.branches[line / trees_]][down];
        const Index tree = source * level.sources + across;
        LineSum<S>& sum = level.down[synthesise ? tree : line];
        if (row == 0) sum.weights.insert(sum.weights.end(), weights.begin(), weights.end());
        for (const Index offset : offsets) {
          const auto [index, mirrored] = axis.place(synthesise ? row - offset : row + offset);
          const Index read = (synthesise ? line : tree) ^ (mirrored && axis.of_trees ? 2 : 0);
          sum.starts.push_back(read * area_ + index * width_);
        }
      }
    }
  }

  // In a transposed pass the last position of a tree, which is only a copy, is zero.
  void clear_copy(S* line, Index row) const {
    if (transposed_ && mirrors_across_) line[width_ - 1] = 0;
    if (transposed_ && mirrors_down_ && row == rows_ - 1) std::fill_n(line, width_, S{});
  }

  void split(const Level& level, const S* source, S* lowpass, S* bands, Range rows) const {
    Scratch scratch;
    S* const lines = scratch.take<S>(level.down.size() * level.pitch) + level.margin;
    S* const values = scratch.take<S>(trees_ * level.pitch);
    for (Index row = rows.begin; row < rows.end; ++row) {
      for (std::size_t line = 0; line < level.down.size(); line += 2) {
        level.down[line].run(source, row, width_, lines + line * level.pitch, level.sources == 2,
                             {area_, level.pitch});
      }
      for (std::size_t line = 0; line < level.down.size(); line += 2) {
        level.borders.fill(lines + line * level.pitch);
      }
      for (std::size_t s = 0; s < level.subbands.size(); ++s) {
        S* const to = s ? values : lowpass + row * width_;
        const Index gap = s ? level.pitch : area_;
        for (int tree = 0; tree < 2; ++tree) {
          level.across[s * trees_ + tree].run(lines, 0, width_, to + tree * gap, axes_ == 2,
                                              {2 * level.pitch, 2 * gap});
        }
        for (int tree = 0; transposed_ && tree < trees_; ++tree) clear_copy(to + tree * gap, row);
        if (s) {
          mix(values, level.pitch, bands + 2 * row * width_, std::get<2>(level.subbands[s]), false);
        }
      }
    }
  }

  void merge(const Level& level, const S* lowpass, S* bands, S* source, Team team) const {
    Scratch scratch;
    S* const lines = scratch.take<S>(level.across.size() * area_);
    team.share(rows_, [&](Range mine) { merge_across(level, lowpass, bands, lines, mine); });
    for (std::size_t line = 0; transposed_ && mirrors_down_ && line < level.across.size(); ++line) {
      S* const to = lines + (line + 1) * area_ - 2 * width_;
      const S* const copy = lines + ((line ^ 2) + 1) * area_ - width_;
      for (Index i = 0; int(line % 2) < level.sources && i < width_; ++i) to[i] += copy[i];
    }
    team.share(rows_, [&](Range mine) {
      for (Index row = mine.begin; row < mine.end; ++row) {
        for (int tree = 0; tree < (level.sources == 1 ? 1 : trees_); tree += 2) {
          S* const to = source + tree * area_ + row * width_;
          level.down[tree].run(lines, row, width_, to, level.sources == 2, {area_, area_});
          for (int k = 0; level.sources == 2 && k < 2; ++k) clear_copy(to + k * area_, row);
        }
      }
    });
  }

  void merge_across(const Level& level, const S* lowpass, S* bands, S* lines, Range rows) const {
    Scratch scratch;
    const Index pitch = level.pitch, count = level.subbands.size() * trees_;
    S* const values = scratch.take<S>(count * pitch) + level.margin;
    for (Index row = rows.begin; row < rows.end; ++row) {
      for (int tree = 0; tree < trees_; ++tree) {
        std::copy_n(lowpass + tree * area_ + row * width_, width_, values + tree * pitch);
      }
      for (std::size_t s = 1; s < level.subbands.size(); ++s) {
        mix(values + s * trees_ * pitch, pitch, bands + 2 * row * width_,
            std::get<2>(level.subbands[s]), true);
      }
      for (Index k = 0; transposed_ && mirrors_across_ && k < count; ++k) {
        values[k * pitch + width_ - 2] += values[(k ^ 1) * pitch + width_ - 1];
      }
      for (Index k = 0; k < count; k += 2) level.borders.fill(values + k * pitch);
      for (std::size_t line = 0; line < level.across.size(); ++line) {
        if (int(line % trees_) >= level.sources) continue;
        level.across[line].run(values, 0, width_, lines + line * area_ + row * width_, axes_ == 2,
                               {2 * pitch, 2 * area_});
      }
    }
  }

  // Combines the lines of a subband's trees into a row of its complex bands, or with `back` undoes
  // it.
  void mix(S* trees, Index pitch, S* row, const std::vector<int>& slots, bool back) const {
    using V = Packed<S>;
    S* const p = row + 2 * slots.front() * area_;
    S* const q = row + 2 * slots.back() * area_;
    S* const a = trees;
    S* const b = trees + pitch;
    if (axes_ == 1) {
      return for_vectors<S>(width_, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        V z[2];
        if (back) {
          lanes.template load<2>(p + 2 * i, z);
          lanes.put(a + i, z[0]);
          lanes.put(b + i, z[1]);
        } else {
          z[0] = lanes.get(a + i);
          z[1] = lanes.get(b + i);
          lanes.template store<2>(p + 2 * i, z);
        }
      });
    }
    S* const c = trees + 2 * pitch;
    S* const d = trees + 3 * pitch;
    for_vectors<S>(width_, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      constexpr S r = kRootHalf<S>;
      prefetch<2, 2048>(p + 2 * i);
      prefetch<2, 2048>(q + 2 * i);
      if (back) {
        V plus[2], minus[2];
        lanes.template load<2>(p + 2 * i, plus);
        lanes.template load<2>(q + 2 * i, minus);
        lanes.put(a + i, (plus[0] + minus[0]) * r);
        lanes.put(b + i, (plus[1] + minus[1]) * r);
        lanes.put(c + i, (plus[1] - minus[1]) * r);
        lanes.put(d + i, (minus[0] - plus[0]) * r);
      } else {
        const V va = lanes.get(a + i), vb = lanes.get(b + i), vc = lanes.get(c + i),
                vd = lanes.get(d + i);
        V plus[] = {(va - vd) * r, (vb + vc) * r}, minus[] = {(va + vd) * r, (vb - vc) * r};
        lanes.template store<2>(p + 2 * i, plus);
        lanes.template store<2>(q + 2 * i, minus);
      }
    });
  }

  int axes_, trees_;
  Index rows_, width_, area_;
  bool mirrors_down_, mirrors_across_, transposed_;
  std::vector<Level> levels_;
};

}  // namespace DTCWT_BUILD
