// Levels of the real DWT, as ops/dwt describes them. Both directions filter the first axis first, a
// strip at a time, and take that strip through the other axes while it is in cache.
#pragma once

#include <numeric>

#include "core/channels_last.h"
#include "filterbank/cascade.h"
#include "ops/dwt_haar.h"

namespace DTCWT_BUILD {

constexpr int kMostDwtChannels = 1 << kMaxAxes;

// One level of one plane, or of a packed group: each position is `unit` values. Its channels count
// highpasses in binary, the last axis fastest.
template <class S>
class DwtLevel {
 public:
  DwtLevel(const std::vector<DwtAxis<S>>& axes, bool adjoint, Index unit, Scratch& scratch)
      : axes_(axes.data()),
        last_(static_cast<int>(axes.size()) - 1),
        adjoint_(adjoint),
        unit_(unit) {
    Index read = unit, made = unit;
    for (int a = last_ - 1; a >= 0; --a) {
      read *= axes[a + 1].length;
      made *= axes[a + 1].size;
      const Index arrays = 2 * (adjoint ? channels_after(a) : 1);
      const Index pitch = ceil_div(read, kLanes<S>) * kLanes<S>;
      const Index rows = std::clamp<Index>(kStripBytes / sizeof(S) / (arrays * pitch), 1, 16);
      S* const values = scratch.take<S>(rows * arrays * pitch);
      strips_[a] = {values, scratch.take<Index>(axes[a].terms()), read, made, pitch, rows};
    }
    wrapped_ = scratch.take<S>(axes[last_].wrapped_length() * unit);
  }

  // Filters axis `a` and the later ones: from the signal to each channel, or in the adjoint back.
  void run(int a, const S* const* from, S* const* to, Range rows) const {
    if (a == last_) return axes_[a].line(from, to, rows, unit_, wrapped_);
    for (Index first = rows.begin; first < rows.end; first += strips_[a].rows) {
      const Range some{first, std::min(first + strips_[a].rows, rows.end)};
      fill_strip(a, from, some);
      pass_on(a, to, some);
    }
  }

 private:
  static constexpr Index kStripBytes = 8192;
  struct Strip {
    S* values;
    Index* places;
    Index read, made;  // The values at a position of this axis, before and after the later axes.
    Index pitch, rows;
  };

  int channels_after(int a) const { return 1 << (last_ - a); }
  int arrays_of_a_result(int a) const { return adjoint_ ? channels_after(a) : 1; }

  S* in_strip(int a, Index row, int made, int channel) const {
    const Index array = (2 * row + made) * arrays_of_a_result(a) + channel;
    return strips_[a].values + array * strips_[a].pitch;
  }

  DTCWT_INLINE void fill_strip(int a, const S* const* from, Range rows) const {
    for (Index i = rows.begin; i < rows.end; ++i) {
      for (int c = 0; c < arrays_of_a_result(a); ++c) {
        const S* const read[] = {from[c], from[adjoint_ ? channels_after(a) + c : c]};
        S* const made[] = {in_strip(a, i - rows.begin, 0, c), in_strip(a, i - rows.begin, 1, c)};
        axes_[a].row(i, read, made, strips_[a].read, strips_[a].places);
      }
    }
  }

  DTCWT_INLINE void pass_on(int a, S* const* to, Range rows) const {
    const DwtAxis<S>& axis = axes_[a];
    for (Index i = rows.begin; i < rows.end; ++i) {
      for (int m = 0; m < axis.makes; ++m) {
        const Index position = adjoint_ ? axis.makes * i + m : i;
        if (position == axis.size) continue;
        const S* read[kMostDwtChannels / 2];
        S* made[kMostDwtChannels / 2];
        for (int c = 0; c < channels_after(a); ++c) {
          read[c] = in_strip(a, i - rows.begin, m, adjoint_ ? c : 0);
          made[c] = to[adjoint_ ? 0 : m * channels_after(a) + c] + position * strips_[a].made;
        }
        run(a + 1, read, made, {0, axes_[a + 1].count});
      }
    }
  }

  const DwtAxis<S>* axes_;
  int last_;
  bool adjoint_;
  Index unit_;
  Strip strips_[kMaxAxes - 1];
  S* wrapped_;
};

// A multi-level DWT, or its adjoint, at one input size.
template <class S>
class Dwt {
 public:
  // `band_channels` has the channel of each band. The outputs are those that are `wanted` of the
  // lowpass and each level's bands. If `stacked`, one output holds the lowpass and then the bands.
  Dwt(const std::vector<std::vector<DwtAxisSpec>>& levels, bool adjoint, bool wraps,
      Shape band_channels, std::vector<bool> wanted, bool stacked)
      : adjoint_(adjoint),
        stacked_(stacked),
        band_channels_(std::move(band_channels)),
        wanted_(stacked ? std::vector<bool>{true, true} : std::move(wanted)) {
    require(!levels.empty() && wanted_.size() == levels.size() + 1, "each level is wanted or not");
    axes_ = static_cast<int>(levels[0].size());
    require(axes_ >= 1 && axes_ <= kMaxAxes, "a level has 1 to 3 axes");
    Shape every((1 << axes_) - 1);
    std::iota(every.begin(), every.end(), 1);
    require(std::is_permutation(every.begin(), every.end(), band_channels_.begin(),
                                band_channels_.end()),
            "each band has a channel");
    for (const auto& specs : levels) add_level(specs, wraps);
  }

  void run(const Buffer& signal, const std::vector<Buffer>& given, Index threads) const {
    using P = Planes<S>;
    const Signals<S> signals(signal, axes_, adjoint_ ? P::kWritten : P::kAnyLayout);
    require(signals.size == sizes_[0], "the signal is of another size");
    const Index count = stacked_ ? 1 : std::count(wanted_.begin(), wanted_.end(), true);
    require(Index(given.size()) == count, "wrong number of outputs");
    Outputs outputs(wanted_.size());
    for (std::size_t k = 0, used = 0; k < wanted_.size(); ++k) {
      if (!wanted_[k]) continue;
      const Index channels = stacked_ ? 1 << axes_ : k && axes_ > 1 ? (1 << axes_) - 1 : 0;
      outputs[k].emplace(signals.like(given[stacked_ ? 0 : used++], channels,
                                      k ? sizes_[k] : sizes_.back(),
                                      adjoint_ ? P::kAnyLayout : P::kWritten));
    }
    signals.template run<Job>(worth_packing(signals), threads, *this, outputs);
  }

  // From the signal to the one stacked output, or for the adjoint the reverse.
  void run_stacked(const Buffer& given, const Buffer& result, Index threads) const {
    keeping_channels_last<S>({given, result}, axes_, threads, [&](const auto& each, Index team) {
      run(each[adjoint_], {each[!adjoint_]}, team);
    });
  }

 private:
  using Outputs = std::vector<std::optional<Planes<S>>>;

  void add_level(const std::vector<DwtAxisSpec>& specs, bool wraps) {
    require(Index(specs.size()) == axes_, "every level has the same axes");
    auto& level = levels_.emplace_back();
    Size signal{1, 1, 1}, bands{1, 1, 1};
    for (int a = 0; a < axes_; ++a) {
      const DwtAxis<S>& axis = level.emplace_back(specs[a], adjoint_, wraps, a == axes_ - 1);
      signal[kMaxAxes - axes_ + a] = adjoint_ ? axis.size : axis.length;
      bands[kMaxAxes - axes_ + a] = adjoint_ ? axis.length : axis.size;
    }
    if (sizes_.empty()) sizes_.push_back(signal);
    require(sizes_.back() == signal && checked_volume(bands) > 0, "a level takes the last lowpass");
    sizes_.push_back(bands);
  }

  // Short rows waste lanes and are mostly border. With a plane in each lane, none is wasted.
  bool worth_packing(const Signals<S>& signals) const {
    if (signals.count < kLanes<S> || volume(sizes_[0]) > 8192) return false;
    if (signals.planes.alternate()) return true;
    if (axes_ == 1) return sizes_[0].back() <= 32 * kLanes<S>;
    return !std::all_of(levels_.begin(), levels_.end(), HaarLevel<S>::suits);
  }

  template <class T>
  struct Job {
    const Signals<Scalar<T>>& signals;
    const Dwt& dwt;
    const Outputs& outputs;

    Job(const Signals<S>& given, const Dwt& levels, const Outputs& buffers)
        : signals(given), dwt(levels), outputs(buffers) {}

    void operator()(Range planes, Team team) const {
      Scratch scratch;
      const Group<T> signal(signals.planes, planes);
      const std::size_t count = dwt.levels_.size();
      T* lowpass =
          dwt.adjoint_ ? array(0, 0, planes, scratch) : const_cast<T*>(signal.read(scratch));
      T* between[2] = {};
      for (std::size_t k = 0; k < 2 && k + 1 < count; ++k)
        between[k] = scratch.take<T>(dwt.largest_lowpass());
      for (std::size_t step = 0; step < count; ++step) {
        Scratch inner;
        const std::size_t level = dwt.adjoint_ ? count - step : step + 1;
        T* next = between[step % 2];
        if (step + 1 == count)
          next = dwt.adjoint_ ? signal.room(inner) : array(0, 0, planes, inner);
        T* channels[kMostDwtChannels] = {dwt.adjoint_ ? lowpass : next};
        for (std::size_t band = 0; band < dwt.band_channels_.size(); ++band) {
          channels[dwt.band_channels_[band]] = array(level, band + dwt.stacked_, planes, inner);
        }
        run_level(level, dwt.adjoint_ ? next : lowpass, channels, team);
        for (std::size_t band = 0; !dwt.adjoint_ && band < dwt.band_channels_.size(); ++band) {
          write(level, band + dwt.stacked_, planes, channels[dwt.band_channels_[band]]);
        }
        if (step + 1 == count) dwt.adjoint_ ? signal.write(next) : write(0, 0, planes, next);
        lowpass = next;
      }
    }

    // A channel of an output to read, or room to compute it. One that is not wanted is zeros.
    T* array(std::size_t output, Index channel, Range planes, Scratch& scratch) const {
      if (outputs[output]) {
        const Group<T> group(*outputs[output], planes);
        return dwt.adjoint_ ? const_cast<T*>(group.read(scratch, channel))
                            : group.room(scratch, channel);
      }
      const Index values = volume(output ? dwt.sizes_[output] : dwt.sizes_.back());
      T* const room = scratch.take<T>(values);
      if (dwt.adjoint_) std::fill_n(room, values, T{});
      return room;
    }

    void write(std::size_t output, Index channel, Range planes, const T* room) const {
      if (kPacked<T> && outputs[output]) Group<T>(*outputs[output], planes).write(room, channel);
    }

    void run_level(std::size_t level, T* signal, T* const* channels, Team team) const {
      const std::vector<DwtAxis<S>>& axes = dwt.levels_[level - 1];
      S* const whole[] = {reinterpret_cast<S*>(signal)};
      S* parts[kMostDwtChannels];
      for (int c = 0; c < kMostDwtChannels; ++c) parts[c] = reinterpret_cast<S*>(channels[c]);
      team.sized_for(volume(dwt.sizes_[level - 1])).share(axes[0].count, [&](Range rows) {
        if (!kPacked<T> && HaarLevel<S>::suits(axes)) {
          const HaarLevel<S> haar(axes, axes[1].count);
          return dwt.adjoint_ ? haar.template run<true>(whole[0], parts, rows)
                              : haar.template run<false>(whole[0], parts, rows);
        }
        Scratch scratch;
        const DwtLevel<S> work(axes, dwt.adjoint_, sizeof(T) / sizeof(S), scratch);
        dwt.adjoint_ ? work.run(0, parts, whole, rows) : work.run(0, whole, parts, rows);
      });
    }
  };

  // The size of the largest lowpass. It may not be the first: a signal shorter than the filter
  // grows.
  Index largest_lowpass() const {
    Index most = 0;
    for (std::size_t k = 1; k < sizes_.size(); ++k) most = std::max(most, volume(sizes_[k]));
    return most;
  }

  int axes_;
  bool adjoint_, stacked_;
  Shape band_channels_;
  std::vector<bool> wanted_;
  std::vector<Size> sizes_;  // Of the signal, and of each level.
  std::vector<std::vector<DwtAxis<S>>> levels_;
};

}  // namespace DTCWT_BUILD
