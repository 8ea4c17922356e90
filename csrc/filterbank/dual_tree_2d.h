// A level of Kingsbury's transform in 2D, on one of the banks of dual_tree_banks.h.
//
// In analysis and synthesis alike, each row is filtered horizontally ("across") into a ring buffer,
// which is then filtered vertically ("down"). A row of the ring has two channels, which alternate
// vector by vector. Coefficients keep the trees of the last axis interleaved throughout, which is
// how complex numbers lie in memory.
#pragma once

#include "filterbank/dual_tree_1d.h"

namespace DTCWT_BUILD {

template <class T, class Bank>
class DualTree2d final : public StageKernel<T> {
  using S = Scalar<T>;
  using V = Vector<T>;
  static constexpr Index kStride = Bank::kStride, n = kLanes<T>;
  static constexpr Index kMergeRows = Bank::kMergeHalo + Bank::kMergeHalo % 2;  // Whole positions.
  // The samples of one block. Fewer would fit L1 better, but cost more to set up.
  static constexpr Index kBlockSamples = 8192 / sizeof(T);
  // The vectors that hold both parts of a coefficient: one, unless its parts are packed elements.
  static constexpr int kParts = kPacked<T> ? 2 : 1;
  static constexpr Lanes<T, true> kWhole{};
  using Unit = std::array<V, kParts>;

 public:
  // `subbands` is indexed by 2 * (branch down) + (branch across). The lowpass may be null.
  DualTree2d(const BankSpec& bank, const Axis* axes, int source, const Subband* const* subbands)
      : bank_(bank, false),
        line_bank_(bank, !kPacked<T>),
        down_(axes[0]),
        across_(axes[1]),
        width_(2 * across_.count),
        padded_(kStride * across_.count),
        block_(std::clamp<Index>(kBlockSamples / (kStride * padded_), 1, down_.count)),
        samples_(across_, padded_),
        coefficients_(coefficients_of(across_), width_),
        split_ring_(down_, Bank::kSplitHalo, kStride * block_, ring_pitch(width_)),
        merge_ring_(coefficients_of(down_), kMergeRows, 2 * block_,
                    ring_pitch(kStride / 2 * whole_vectors(width_))),
        signal_ahead_(Prefetcher::distance(down_.size * across_.size * sizeof(T),
                                           kStride * block_ * across_.size * sizeof(T))),
        band_ahead_(Prefetcher::distance(6 * down_.count * width_ * sizeof(T),
                                         block_ * width_ * sizeof(T))),
        source_(source),
        subbands_{subbands[0], subbands[1], subbands[2], subbands[3]} {
    if constexpr (kPacked<T>) {
      const Axis values = coefficients_of(across_);
      for (Index i = -Bank::kSplitHalo; i < padded_ + Bank::kSplitHalo; ++i) {
        sample_columns_.push_back(across_.sample(i) * sizeof(T));
      }
      for (Index i = -Bank::kMergeHalo; i < width_ + Bank::kMergeHalo; ++i) {
        value_columns_.push_back(values.sample(i) * sizeof(T));
      }
    }
  }

  void analyse(const Array<T>* arrays, Range positions) const override {
    Scratch scratch;
    const Index rows = kStride * block_;
    T* const ring = scratch.take<T>(split_ring_.bytes / sizeof(T));
    T* const staging = scratch.take<T>(8 * block_ * width_);
    S* const lines = kPacked<T> ? nullptr : samples_.take(rows, scratch);
    S* const room = kPacked<T> ? nullptr : scratch.take<S>(rows * samples_.pitch);
    Index made = split_ring_.reach({kStride * positions.begin, 0}).begin;
    for (Index m = positions.begin; m < positions.end; m += block_) {
      const Index count = std::min(block_, positions.end - m);
      for (const Index needed = split_ring_.reach({0, kStride * (m + count)}).end; made < needed;) {
        const Range some{made, std::min(made + rows, needed)};
        split_across(arrays[source_].data, some, lines, room, ring);
        made = some.end;
      }
      const Streams to = streams(arrays, m, staging);
      split_down(ring, m, count, to);
      for_staged(arrays, m, count, [&](int k, const Array<T>& array, Run run) {
        write_staged<T>(to.at[k], array, run);
      });
    }
  }

  void synthesise(const Array<T>* arrays, Range positions) const override {
    Scratch scratch;
    T* const ring = scratch.take<T>(merge_ring_.bytes / sizeof(T));
    T* const staging = scratch.take<T>(8 * block_ * width_);
    T* const padded =
        down_.padded() || across_.padded() ? scratch.take<T>(kStride * block_ * padded_) : nullptr;
    T* lines;
    if constexpr (kPacked<T>) {
      lines = scratch.take<T>(8 * block_ * width_);
    } else {
      lines = coefficients_.take(8 * block_, scratch);
    }
    T* const signal = arrays[source_].data;
    Index made = merge_ring_.reach({2 * positions.begin, 0}).begin / 2;
    for (Index m = positions.begin; m < positions.end; m += block_) {
      const Index count = std::min(block_, positions.end - m);
      for (const Index needed = merge_ring_.reach({0, 2 * (m + count)}).end / 2; made < needed;) {
        const Index first = down_.fold(made, down_.count).first;
        const Index some = std::min({needed - made, down_.count - first, block_});
        const Streams from = streams(arrays, first, staging);
        for_staged(arrays, first, some, [&](int k, const Array<T>& array, Run run) {
          read_staged<T>(array, run, from.at[k]);
        });
        separate(from, some, lines);
        merge_across(lines, {2 * made, 2 * (made + some)}, from, ring);
        made += some;
      }
      merge_down(ring, m, count, padded ? padded : signal + kStride * m * padded_);
      if (padded) crop_rows(padded, {kStride * m, kStride * (m + count)}, signal);
    }
  }

 private:
  // The first row of each subband's two bands, or of its two trees down if it is the lowpass.
  struct Streams {
    T* at[8];  // The lowpass's are null if it is absent.
    Index lowpass_step;
  };

  static Index whole_vectors(Index count) { return Geometry<T>::whole_vectors(count); }
  // The extra vector keeps the rows of a column out of each other's sets in the cache.
  static Index ring_pitch(Index width) { return (2 * whole_vectors(width) + n) * sizeof(T); }
  Index line_pitch() const { return kPacked<T> ? width_ : coefficients_.pitch; }
  Index band_of(int k) const { return k < 2 ? k : subbands_[k / 2]->slots[k % 2]; }

  DTCWT_INLINE Streams streams(const Array<T>* arrays, Index m, T* staging) const {
    Streams found{{}, width_};
    for (int k = subbands_[0] ? 0 : 2; k < 8; ++k) {
      const Array<T>& array = arrays[subbands_[k / 2]->target];
      if (!needs_no_staging(array)) {
        found.at[k] = staging + k * block_ * width_;
      } else if (k < 2) {
        found.at[k] = array.data + (2 * m + k) * width_;
        found.lowpass_step = 2 * width_;
      } else {
        found.at[k] = array.data + (band_of(k) * down_.count + m) * width_;
      }
    }
    return found;
  }

  template <class Use>
  DTCWT_INLINE void for_staged(const Array<T>* arrays, Index m, Index count, Use use) const {
    for (int k = subbands_[0] ? 0 : 2; k < 8; ++k) {
      const Array<T>& array = arrays[subbands_[k / 2]->target];
      if (needs_no_staging(array)) continue;
      use(k, array,
          Run{band_of(k), down_.count * across_.count, m * across_.count, count * across_.count});
    }
  }

  // Calls body(offset, lanes) for each Unit of a row.
  template <class Body>
  static DTCWT_INLINE void for_units(Index width, Body body) {
    if constexpr (kPacked<T>) {
      for (Index i = 0; i < width; i += 2) body(i, kWhole);
    } else {
      for_vectors<T>(width, body);
    }
  }

  // A Unit times j / sqrt(2).
  static DTCWT_INLINE Unit turned(const Unit& z) {
    if constexpr (kPacked<T>) {
      return {in_register(z[1] * -kRootHalf<S>), in_register(z[0] * kRootHalf<S>)};
    } else {
      return {in_register(Interleaved<S>::times_j(z[0], kRootHalf<S>))};
    }
  }

  DTCWT_NOINLINE void split_across(const T* signal, Range rows, S* lines, S* room, T* ring) const {
    const Index count = rows.end - rows.begin, width = width_, pitch = samples_.pitch;
    const Index* const places = split_ring_.from(rows.begin);
    const auto row = [&](Index r) { return signal + down_.sample(rows.begin + r) * across_.size; };
    if constexpr (kPacked<T>) {
      const Bank bank = bank_;
      for (Index r = 0; r < count; ++r) {
        const T* const from = row(r);
        const Index* columns = sample_columns_.data();
        for (T *to = after_bytes(ring, places[r]), *end = to + 2 * width; to < end;
             to += 4, columns += kStride) {
          V y[2][2];
          bank.split([=](int k) DTCWT_INLINE_LAMBDA { return *after_bytes(from, columns[k]); }, y);
          DTCWT_UNROLL for (int k = 0; k < 4; ++k) to[k] = y[k % 2][k / 2];
        }
      }
    } else {
      for (Index r = 0; r < count; ++r) samples_.copy(row(r), lines + r * pitch);
      samples_.extend(lines, count);
      const auto phases = phases_of<S, kStride>(lines, samples_.kMargin, count * pitch, room);
      const Bank bank = line_bank_;
      for (Index r = 0; r < count; ++r) {
        const S *first = phases[0] + r * pitch / (kStride / 2),
                *second = phases[1] + r * pitch / (kStride / 2);
        Prefetcher later(row(r), signal_ahead_);
        for (S *to = after_bytes(ring, places[r]), *end = to + 2 * width; to < end;
             to += 2 * n, first += n, second += n) {
          later.step<kStride / 2>();
          V y[2];
          bank.split_line(first, second, y);
          kWhole.template store_in_order<2>(to, y);
        }
      }
    }
  }

  DTCWT_NOINLINE void split_down(const T* ring, Index m, Index count, const Streams to) const {
    const Bank bank = bank_;
    const Index width = width_, ahead = band_ahead_;
    const Index* rows = split_ring_.from(kStride * m - Bank::kSplitHalo);
    for (Index r = 0; r < count; ++r, rows += kStride) {
      for_units(width, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        const Index in_band = as_given(r * width + i),
                    in_lowpass = as_given(r * to.lowpass_step + i);
        const auto put = [&](int k, Index at, const Unit& z) DTCWT_INLINE_LAMBDA {
          DTCWT_UNROLL for (int p = 0; p < kParts; ++p) lanes.put(to.at[k] + at + p, z[p]);
          if constexpr (!kPacked<T>) Prefetcher(to.at[k] + at, ahead).step();
        };
        // The subbands of one branch across, from this branch down on.
        const auto subbands = [&](int across, int first_down) DTCWT_INLINE_LAMBDA {
          Unit trees[2][2];
          DTCWT_UNROLL for (int p = 0; p < kParts; ++p) {
            const T* const column = as_given(ring + 2 * (i + p) + across * n);
            V y[2][2];
            bank.split([=](int k)
                           DTCWT_INLINE_LAMBDA { return kWhole.get(after_bytes(column, rows[k])); },
                       y);
            DTCWT_UNROLL for (int k = 0; k < 4; ++k) trees[k / 2][k % 2][p] = y[k / 2][k % 2];
          }
          DTCWT_UNROLL for (int down = first_down; down < 2; ++down) {
            if (down + across == 0) {
              put(0, in_lowpass, trees[0][0]);
              put(1, in_lowpass, trees[0][1]);
              continue;
            }
            // (u, v) to (u + jv, u - jv) / sqrt(2).
            const Unit other = turned(trees[down][1]);
            Unit plus, minus;
            DTCWT_UNROLL for (int p = 0; p < kParts; ++p) {
              plus[p] = trees[down][0][p] * kRootHalf<S> + other[p];
              minus[p] = trees[down][0][p] * kRootHalf<S> - other[p];
            }
            put(4 * down + 2 * across, in_band, plus);
            put(4 * down + 2 * across + 1, in_band, minus);
          }
        };
        // With the branch around the stores alone, GCC keeps every row for it, on the stack.
        to.at[0] ? subbands(0, 0) : subbands(0, 1);
        subbands(1, 0);
      });
    }
  }

  // Makes four lines, one for each subband, for each tree of `count` rows.
  DTCWT_NOINLINE void separate(const Streams from, Index count, T* lines) const {
    const Index width = width_, pitch = line_pitch();
    for (Index r = 0; r < count; ++r, lines += 8 * pitch) {
      for_units(width, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        const Index in_band = as_given(r * width + i),
                    in_lowpass = as_given(r * from.lowpass_step + i);
        const auto get = [&](int k, Index at) DTCWT_INLINE_LAMBDA {
          Unit z;
          DTCWT_UNROLL for (int p = 0; p < kParts; ++p) z[p] = lanes.get(from.at[k] + at + p);
          return z;
        };
        const auto put = [&](int line, const Unit& z) DTCWT_INLINE_LAMBDA {
          DTCWT_UNROLL for (int p = 0; p < kParts; ++p) {
            kWhole.put(lines + line * pitch + i + p, z[p]);
          }
        };
        put(0, from.at[0] ? get(0, in_lowpass) : Unit{});
        put(4, from.at[0] ? get(1, in_lowpass) : Unit{});
        // (p, q) to (p + q, j(q - p)) / sqrt(2).
        DTCWT_UNROLL for (int subband = 1; subband < 4; ++subband) {
          const Unit plus = get(2 * subband, in_band), minus = get(2 * subband + 1, in_band);
          Unit sum, difference;
          DTCWT_UNROLL for (int p = 0; p < kParts; ++p) {
            sum[p] = (plus[p] + minus[p]) * kRootHalf<S>;
            difference[p] = minus[p] - plus[p];
          }
          put(subband, sum);
          put(4 + subband, turned(difference));
        }
      });
    }
  }

  // Runs the horizontal synthesis filters into the ring, and prefetches the next rows of `from`.
  DTCWT_NOINLINE void merge_across(T* lines, Range rows, const Streams& from, T* ring) const {
    const Index count = rows.end - rows.begin, width = width_, pitch = line_pitch();
    const Index* const places = merge_ring_.from(rows.begin);
    if constexpr (!kPacked<T>) coefficients_.extend(lines, 4 * count);
    const Bank bank = line_bank_;
    for (Index k = 0; k < 2 * count; ++k) {
      const T *low = lines + 2 * k * pitch, *high = low + pitch;
      T* to = after_bytes(ring, places[k / 2]) + k % 2 * n;
      if constexpr (kPacked<T>) {
        for (const Index *columns = value_columns_.data(), *end = columns + width; columns < end;
             columns += 2) {
          V x[kStride];
          bank.merge([=](int b, int at)
                         DTCWT_INLINE_LAMBDA { return *after_bytes(b ? high : low, columns[at]); },
                     x);
          DTCWT_UNROLL for (int p = 0; p < kStride; ++p, to += 2) to[0] = x[p];
        }
      } else {
        const Index ahead = k / 4 * (k % 4 ? width : from.lowpass_step) * sizeof(T) + band_ahead_;
        Prefetcher first(from.at[k % 4 * 2], ahead), second(from.at[k % 4 * 2 + 1], ahead);
        for (const T* end = low + width; low < end; low += n, high += n) {
          first.step();
          second.step();
          V x[kStride / 2];
          bank.merge_line(low, high, x);
          DTCWT_UNROLL for (int p = 0; p < kStride / 2; ++p, to += 2 * n) kWhole.put(to, x[p]);
        }
      }
    }
  }

  DTCWT_NOINLINE void merge_down(const T* ring, Index m, Index count, T* to) const {
    const Bank bank = bank_;
    const Index width = padded_;
    const Index* rows = merge_ring_.from(2 * m - Bank::kMergeHalo);
    for (Index r = 0; r < count; ++r, rows += 2, to += kStride * width) {
      for_vectors<T>(width, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        V x[kStride];
        const T* const column = as_given(ring + 2 * i);
        bank.merge(
            [=](int b, int k)
                DTCWT_INLINE_LAMBDA { return kWhole.get(after_bytes(column, rows[k]) + b * n); },
            x);
        DTCWT_UNROLL for (int p = 0; p < kStride; ++p) {
          lanes.put(to + p * width + i, x[p]);
          if constexpr (!kPacked<T>) prefetch<1, 0>(to + (kStride + p) * width + i);
        }
      });
    }
  }

  // The adjoint of padding, for some rows of the padded plane.
  void crop_rows(const T* padded, Range rows, T* signal) const {
    for (Index r = rows.begin, written = -1; r < rows.end; ++r, padded += padded_) {
      const Index row = down_.sample(r);
      if (row < 0) continue;
      crop(padded, {0, padded_}, across_, row == written, signal + row * across_.size);
      written = row;
    }
  }

  const Bank bank_, line_bank_;
  const Axis down_, across_;
  const Index width_, padded_;  // Values in a row of coefficients, and in a padded row of samples.
  const Index block_;           // Positions down the plane at a time.
  const Lines<S, Bank::kSplitHalo> samples_;
  const Lines<S, Bank::kMergeHalo> coefficients_;
  const Ring split_ring_, merge_ring_;
  // Packed rows are read where they lie, by way of these offsets in bytes.
  std::vector<Index> sample_columns_, value_columns_;
  const Index signal_ahead_, band_ahead_;
  const int source_;
  const Subband* const subbands_[4];
};

}  // namespace DTCWT_BUILD
