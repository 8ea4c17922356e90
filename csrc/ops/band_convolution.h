// A complex convolution within each band, as ops/bandwise/band_convolution defines it.
//
// A band's planes, item after item, are taken as one run of rows, with zeros between rows and
// planes. Every tap is then one offset along that run, and the loops meet no border.
#pragma once

#include "core/buffers.h"
#include "core/threads.h"

namespace DTCWT_BUILD {

template <class S>
class BandConvolution {
  using V = Packed<S>;
  using Z = Interleaved<S>;
  // The outputs, and the vectors or taps of each, whose sums fit in the registers together.
  static constexpr int kOutputs = 3, kColumns = kRegisters == 32 ? 4 : 2;
  static constexpr Index n = kLanes<S>, kChunkValues = 2048;
  static constexpr Lanes<S, true> kWhole{};

 public:
  // Bands are (items, channels, bands, *size, 2), and kernels (bands, outputs, inputs, *widths, 2).
  static void convolve(const Buffer& source, const Buffer& result, const Buffer& kernels,
                       Index threads) {
    const BandConvolution c(source, result, kernels.shape);
    const S* const weights = kernels.values<S>(kernels.shape);
    const S* const from = source.values<S>(source.shape);
    S* const to = result.result<S>(result.shape);
    c.team(threads).share(c.bands_ * c.chunks_, [&](Range mine) {
      for (Index task = mine.begin; task < mine.end; ++task) {
        Scratch scratch;
        const Index band = task / c.chunks_;
        const Range rows = c.rows_of(task % c.chunks_);
        const S* const padded = c.padded(from, c.inputs_, band, rows, c.halo_, scratch);
        S* const sums = scratch.take<S>(kOutputs * c.plane_pitch_);
        const Index* const places = c.places(rows, scratch);
        c.for_outputs([&](Index first, auto count) {
          c.template filter<decltype(count)::value>(
              padded, weights + 2 * (band * c.outputs_ + first) * c.terms(), c.values_in(rows),
              sums);
          for (Index o = 0; o < count(); ++o) {
            S* const own = to + c.start_of(first + o, band);
            for (Index r = 0; r < rows.end - rows.begin; ++r) {
              if (places[2 * r] < 0) continue;
              c.copy_row(sums + o * c.plane_pitch_ + r * c.pitch_,
                         own + c.offset(places, r, c.outputs_));
            }
          }
        });
      }
    });
  }

  // Computes the gradient of the kernels as partial sums, of shape (parts, *kernel shape).
  static void correlate(const Buffer& source, const Buffer& gradient, const Buffer& shares,
                        Index threads) {
    require(!shares.shape.empty(), "a buffer has too few axes");
    const BandConvolution c(source, gradient, Shape(shares.shape.begin() + 1, shares.shape.end()));
    const S* const from = source.values<S>(source.shape);
    const S* const given = gradient.values<S>(gradient.shape);
    S* const to = shares.values<S>(shares.shape);
    const Index parts = shares.shape[0], each = 2 * c.outputs_ * c.terms();
    c.team(threads).share(parts * c.bands_, [&](Range mine) {
      for (Index task = mine.begin; task < mine.end; ++task) {
        const Index part = task / c.bands_, band = task % c.bands_;
        std::fill_n(to + task * each, each, S{});
        for (Index k = c.chunks_ * part / parts; k < c.chunks_ * (part + 1) / parts; ++k) {
          Scratch scratch;
          const Range rows = c.rows_of(k);
          const S* const padded = c.padded(from, c.inputs_, band, rows, c.halo_, scratch);
          const S* const own = c.padded(given, c.outputs_, band, rows, 0, scratch);
          c.for_outputs([&](Index first, auto count) {
            c.template add_products<decltype(count)::value>(
                padded, own + first * c.plane_pitch_, c.values_in(rows),
                to + task * each + 2 * first * c.terms());
          });
        }
      }
    });
  }

 private:
  BandConvolution(const Buffer& source, const Buffer& result, const Shape& kernels) {
    const int axes = static_cast<int>(kernels.size()) - 4;
    require(axes >= 1 && axes <= kMaxAxes && source.shape.size() == kernels.size(), "bad axes");
    items_ = source.shape[0], bands_ = kernels[0], outputs_ = kernels[1], inputs_ = kernels[2];
    const Index width = kernels[3], reach = width / 2;
    size_ = Buffer{nullptr, source.type, source.leading(1), {}, {}}.size(axes);
    const auto shape = [&](Shape leading, const Size& size) {
      leading = shape_of(leading, 0, size, axes);
      leading.push_back(2);
      return leading;
    };
    source.check_shape(shape({items_, inputs_, bands_}, size_));
    result.check_shape(shape({items_, outputs_, bands_}, size_));
    require(width % 2 && kernels == shape({bands_, outputs_, inputs_}, cube(width, axes)) &&
                checked_volume(size_) > 0,
            "kernels have equal odd widths, and a band is not empty");
    const Size reaches = cube(reach + 1, axes);
    for (int a = 0; a < kMaxAxes; ++a) spaced_[a] = size_[a] + reaches[a] - 1;
    pitch_ = 2 * spaced_[2];
    halo_ = (reaches[0] - 1) * spaced_[1] + reaches[1] - 1;
    margin_ = ceil_div(2 * reach, n) * n;
    rows_ = checked_product(items_, spaced_[0] * spaced_[1]);
    chunk_ =
        std::clamp<Index>(std::max(kChunkValues / pitch_, 4 * halo_), 1, std::max<Index>(rows_, 1));
    chunks_ = ceil_div(rows_, chunk_);
    // The odd vector keeps the planes out of each other's sets in the cache.
    plane_pitch_ = ((ceil_div((chunk_ + 2 * halo_) * pitch_ + 2 * margin_, n) + kColumns) | 1) * n;
    const Size widths = cube(width, axes);
    for (Index i = 0; i < inputs_; ++i) {
      for (Index t = 0; t < volume(widths); ++t) {
        const Index row = t / widths[2] / widths[1] * spaced_[1] + t / widths[2] % widths[1];
        offsets_.push_back(i * plane_pitch_ + row * pitch_ + 2 * (t % widths[2] - reach));
      }
    }
  }

  Team team(Index threads) const { return Team{threads}.sized_for(bands_ * rows_ * pitch_); }
  Index terms() const { return offsets_.size(); }
  Range rows_of(Index k) const { return {k * chunk_, std::min((k + 1) * chunk_, rows_)}; }
  Index values_in(Range rows) const { return (rows.end - rows.begin) * pitch_; }
  Index start_of(Index channel, Index band) const {
    return 2 * (channel * bands_ + band) * volume(size_);
  }

  // For each row of the run: its item, or -1 if it is zeros, and where it starts in its plane.
  const Index* places(Range rows, Scratch& scratch) const {
    Index* const found = scratch.take<Index>(2 * (rows.end - rows.begin));
    const Index each = spaced_[0] * spaced_[1], first = floor_mod(rows.begin, each);
    Index item = (rows.begin - first) / each, z = first / spaced_[1], y = first % spaced_[1];
    for (Index r = 0; r < rows.end - rows.begin; ++r) {
      found[2 * r] = item < items_ && z < size_[0] && y < size_[1] ? item : -1;
      found[2 * r + 1] = 2 * (z * size_[1] + y) * size_[2];
      if (++y == spaced_[1]) y = 0, ++z;
      if (z == spaced_[0]) z = 0, ++item;
    }
    return found;
  }
  Index offset(const Index* places, Index r, Index channels) const {
    return places[2 * r] * start_of(channels, 0) + places[2 * r + 1];
  }

  DTCWT_INLINE void copy_row(const S* from, S* to) const {
    for_vectors<S>(2 * size_[2], [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      lanes.put(to + i, lanes.get(from + i));
    });
  }

  // Copies some rows of every channel of a band to zero-padded scratch, with `halo` more each side.
  DTCWT_NOINLINE const S* padded(const S* bands, Index channels, Index band, Range rows, Index halo,
                                 Scratch& scratch) const {
    S* const found = scratch.take<S>(channels * plane_pitch_);
    std::fill_n(found, channels * plane_pitch_, S{});
    const Index* const each = places({rows.begin - halo, rows.end + halo}, scratch);
    for (Index channel = 0; channel < channels; ++channel) {
      const S* const from = bands + start_of(channel, band);
      S* const to = found + channel * plane_pitch_ + margin_;
      for (Index r = 0; r < rows.end - rows.begin + 2 * halo; ++r) {
        if (each[2 * r] >= 0) copy_row(from + offset(each, r, channels), to + r * pitch_);
      }
    }
    return found + margin_;
  }

  // Calls body(first output, how many as a constant) for a few outputs at a time.
  template <class Body>
  DTCWT_INLINE void for_outputs(Body body) const {
    Index first = 0;
    for (; first + kOutputs <= outputs_; first += kOutputs) {
      body(first, std::integral_constant<int, kOutputs>{});
    }
    if (outputs_ - first == 2) body(first, std::integral_constant<int, 2>{});
    if (outputs_ - first == 1) body(first, std::integral_constant<int, 1>{});
  }

  template <int Outputs>
  DTCWT_NOINLINE void filter(const S* padded, const S* weights, Index values, S* to) const {
    const Index count = terms();
    for (Index at = 0; at < values; at += kColumns * n) {
      V sums[Outputs][2][kColumns] = {};  // By the real and by the imaginary part of each weight.
      for (Index j = 0; j < count; ++j) {
        V z[kColumns];
        DTCWT_UNROLL for (int v = 0; v < kColumns; ++v) {
          z[v] = in_register(kWhole.get(padded + offsets_[j] + at + v * n));
        }
        DTCWT_UNROLL for (int k = 0; k < 2 * Outputs; ++k) {
          const V weight = filled<V>(weights[2 * (k / 2 * count + j) + k % 2]);
          DTCWT_UNROLL for (int v = 0; v < kColumns; ++v) {
            sums[k / 2][k % 2][v] = sums[k / 2][k % 2][v] + z[v] * weight;
          }
        }
      }
      DTCWT_UNROLL for (int k = 0; k < Outputs * kColumns; ++k) {
        const int o = k / kColumns, v = k % kColumns;
        kWhole.put(to + o * plane_pitch_ + at + v * n, sums[o][0][v] + Z::times_j(sums[o][1][v]));
      }
    }
  }

  // Adds the sum of given * conj(shifted input) to each weight's gradient.
  template <int Outputs>
  DTCWT_NOINLINE void add_products(const S* padded, const S* given, Index values, S* to) const {
    const Index count = terms();
    for (Index first = 0; first < count; first += kColumns) {
      const S* shifted[kColumns];
      DTCWT_UNROLL for (int v = 0; v < kColumns; ++v) {
        shifted[v] = padded + offsets_[std::min(first + v, count - 1)];
      }
      V sums[Outputs][2][kColumns] = {};  // With the gradient's parts in order, and swapped.
      for (Index at = 0; at < values; at += n) {
        V z[kColumns];
        DTCWT_UNROLL for (int v = 0; v < kColumns; ++v) z[v] =
            in_register(kWhole.get(shifted[v] + at));
        DTCWT_UNROLL for (int o = 0; o < Outputs; ++o) {
          const V own = in_register(kWhole.get(given + o * plane_pitch_ + at));
          DTCWT_UNROLL for (int v = 0; v < kColumns; ++v) sums[o][0][v] =
              sums[o][0][v] + own * z[v];
          const V swapped = Z::swapped(own);
          DTCWT_UNROLL for (int v = 0; v < kColumns; ++v) {
            sums[o][1][v] = sums[o][1][v] + swapped * z[v];
          }
        }
      }
      DTCWT_UNROLL for (int k = 0; k < Outputs * kColumns; ++k) {
        const int o = k / kColumns, v = k % kColumns;
        if (first + v >= count) continue;
        to[2 * (o * count + first + v)] += total<S>(sums[o][0][v]);
        to[2 * (o * count + first + v) + 1] += total<S>(Z::conjugate(sums[o][1][v]));
      }
    }
  }

  Index items_, bands_, outputs_, inputs_;
  Size size_, spaced_;          // Of a plane, and of one with its zeros.
  Index rows_, halo_;           // In the whole run, and that a tap reaches on each side.
  Index chunk_, chunks_;        // The rows that are taken at a time, and how many times.
  Index pitch_, plane_pitch_;   // In values: from row to row, and from channel to channel.
  Index margin_;                // The zeros ahead of a channel's first row.
  std::vector<Index> offsets_;  // Of each input and tap.
};

}  // namespace DTCWT_BUILD
