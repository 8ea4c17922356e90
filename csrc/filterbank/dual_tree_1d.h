// A level of Kingsbury's transform in 1D, on one of the banks of dual_tree_banks.h.
#pragma once

#include "filterbank/lines.h"
#include "filterbank/staging.h"

namespace DTCWT_BUILD {

// A stage with a kernel of its own. `positions` counts outputs along the first axis.
template <class T>
struct StageKernel {
  virtual ~StageKernel() = default;
  virtual void analyse(const Array<T>* arrays, Range positions) const = 0;
  virtual void synthesise(const Array<T>* arrays, Range positions) const = 0;
};

// Returns the two inputs of `split_line`. At stride 4, alternate pairs of samples are first
// separated into `room`. The lines start at `margin` within `values` of scratch.
template <class S, int Stride>
std::array<const S*, 2> phases_of(const S* lines, Index margin, Index values, S* room) {
  if constexpr (Stride == 2) return {lines, lines};
  constexpr Lanes<S, true> whole;
  for (Index i = 0; i < values / 2; i += kLanes<S>) {
    Packed<S> first = whole.get(lines - margin + 2 * i),
              second = whole.get(lines - margin + 2 * i + kLanes<S>);
    Interleaved<S>::unzip(first, second);
    whole.put(room + i, first);
    whole.put(room + values / 2 + i, second);
  }
  return {room + margin / 2, room + (values + margin) / 2};
}

// The adjoint of padding, for part of a line: sets the samples of a row, or adds to them.
template <class T>
DTCWT_NOINLINE void crop(const T* line, Range part, const Axis& axis, bool add, T* row) {
  const Index begin = std::max(part.begin, axis.before),
              end = std::min(part.end, axis.before + axis.size);
  for_vectors<T>(end - begin, [=](Index i, auto lanes) {
    T* const to = row + begin - axis.before + i;
    const Vector<T> values = lanes.get(line + begin - part.begin + i);
    lanes.put(to, add ? values + lanes.get(to) : values);
  });
  if (!axis.repeat_padding) return;
  for (Index i = part.begin; i < begin; ++i) row[0] = row[0] + line[i - part.begin];
  for (Index i = end; i < part.end; ++i) {
    row[axis.size - 1] = row[axis.size - 1] + line[i - part.begin];
  }
}

template <class S, class Bank>
class DualTree1d final : public StageKernel<S> {
  using V = Packed<S>;
  static constexpr Index kStride = Bank::kStride, kBlockSamples = 1024, n = kLanes<S>;

 public:
  // `subbands` is indexed by branch. The lowpass may be null.
  DualTree1d(const BankSpec& bank, const Axis& axis, int source, const Subband* const* subbands)
      : bank_(bank, true),
        axis_(axis),
        block_(std::min(axis.count, kBlockSamples / kStride)),
        samples_(axis, block_ * kStride),
        coefficients_(coefficients_of(axis), 2 * block_),
        signal_ahead_(Prefetcher::distance(axis.size * sizeof(S), kStride * block_ * sizeof(S))),
        band_ahead_(Prefetcher::distance(2 * axis.count * sizeof(S), 2 * block_ * sizeof(S))),
        source_(source),
        subbands_{subbands[0], subbands[1]} {}

  void analyse(const Array<S>* arrays, Range positions) const override {
    Scratch scratch;
    S* const line = samples_.take(1, scratch);
    S* const room = scratch.take<S>(samples_.pitch);
    S* const staging = scratch.take<S>(4 * block_);
    const S* const signal = arrays[source_].data;
    for (Index m = positions.begin; m < positions.end; m += block_) {
      const Index count = std::min(block_, positions.end - m);
      if (count < block_) std::fill_n(line, samples_.pitch - samples_.kMargin, S{});
      samples_.fill({m * kStride, (m + count) * kStride}, line,
                    [&](Index first, Index values, S* to) {
                      samples_.copy_values(signal + first, values, to);
                    });
      S* to[2];
      for (int b = 0; b < 2; ++b) {
        const bool direct = subbands_[b] && needs_no_staging(arrays[subbands_[b]->target]);
        to[b] = direct ? arrays[subbands_[b]->target].data + 2 * run_of(b, m, count).in_band()
                       : staging + 2 * b * block_;
      }
      split(phases_of<S, kStride>(line, samples_.kMargin, samples_.pitch, room), 2 * count, to[0],
            to[1], {signal + m * kStride, signal_ahead_});
      for (int b = 0; b < 2; ++b) {
        if (!subbands_[b] || needs_no_staging(arrays[subbands_[b]->target])) continue;
        write_staged(to[b], arrays[subbands_[b]->target], run_of(b, m, count));
      }
    }
  }

  void synthesise(const Array<S>* arrays, Range positions) const override {
    Scratch scratch;
    S* const lines = coefficients_.take(2, scratch);
    S* const padded = axis_.padded() ? scratch.take<S>(block_ * kStride) : nullptr;
    S* const signal = arrays[source_].data;
    for (Index m = positions.begin; m < positions.end; m += block_) {
      const Index count = std::min(block_, positions.end - m);
      for (int b = 0; b < 2; ++b) {
        S* const line = lines + b * coefficients_.pitch;
        if (!subbands_[b] || count < block_) {
          std::fill_n(line, coefficients_.pitch - coefficients_.kMargin, S{});
        }
        if (!subbands_[b]) continue;
        const Array<S>& array = arrays[subbands_[b]->target];
        coefficients_.fill({2 * m, 2 * (m + count)}, line, [&](Index first, Index values, S* to) {
          const Run run = run_of(b, first / 2, values / 2);
          needs_no_staging(array)
              ? coefficients_.copy_values(array.data + 2 * run.in_band(), values, to)
              : read_staged(array, run, to);
        });
      }
      const Prefetcher band(arrays[subbands_[1]->target].data, 2 * m * sizeof(S) + band_ahead_);
      merge(lines, lines + coefficients_.pitch, count, padded ? padded : signal + m * kStride,
            band);
      if (padded) crop(padded, {m * kStride, (m + count) * kStride}, axis_, false, signal);
    }
  }

 private:
  Run run_of(int branch, Index first, Index count) const {
    return {branch ? subbands_[1]->slots[0] : 0, axis_.count, first, count};
  }

  DTCWT_NOINLINE void split(std::array<const S*, 2> phases, Index values, S* low, S* high,
                            Prefetcher signal) const {
    const Bank bank = bank_;
    Prefetcher lowpass(low, band_ahead_), band(high, band_ahead_);
    for_vectors<S>(values, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      V y[2];
      signal.step<kStride / 2>();
      bank.split_line(phases[0] + i, phases[1] + i, y);
      lanes.put(low + i, y[0]);
      lanes.put(high + i, y[1]);
      lowpass.step();
      band.step();
    });
  }

  DTCWT_NOINLINE void merge(const S* low, const S* high, Index count, S* to,
                            Prefetcher band) const {
    const Bank bank = bank_;
    Prefetcher signal(to, signal_ahead_);
    for_vectors<S>(2 * count, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      V x[kStride / 2];
      band.step();
      bank.merge_line(low + i, high + i, x);
      lanes.template store_in_order<kStride / 2>(to + i * (kStride / 2), x);
      signal.step<kStride / 2>();
    });
  }

  const Bank bank_;
  const Axis axis_;
  const Index block_;
  const Lines<S, Bank::kSplitHalo> samples_;
  const Lines<S, Bank::kMergeHalo> coefficients_;
  const Index signal_ahead_, band_ahead_;
  const int source_;
  const Subband* const subbands_[2];
};

}  // namespace DTCWT_BUILD
