// Filters and folds the spectrum of a real plane into those of its bands, as ops/spectral
// describes it, or does the adjoint. A 1D signal is a plane of one row.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// Responses down the plane (filters, height, 2) and across it (filters, width, 2), the choice of
// both for each band, and the bands' spectra (planes, bands, rows, columns, 2).
using FoldSpec = std::tuple<Buffer, Buffer, std::vector<std::array<int, 2>>, Buffer>;

template <class S>
class Folding {
  using V = Packed<S>;
  using Z = Interleaved<S>;

 public:
  // `halves` is (planes, height, width / 2 + 1, 2), as a real FFT gives it.
  static void run(const Buffer& halves, Index width, const std::vector<FoldSpec>& specs,
                  bool adjoint, Index threads) {
    require(halves.shape.size() == 4 && width > 0, "a spectrum has 4 axes and a width");
    const Index planes = halves.shape[0], height = halves.shape[1], kept = width / 2 + 1;
    const Shape shape{planes, height, kept, 2};
    S* const data = adjoint ? halves.result<S>(shape) : halves.values<S>(shape);
    Folding folding{height, width, {}};
    for (const FoldSpec& spec : specs) folding.add_level(spec, planes, adjoint);
    Team{threads}.sized_for(planes * height * width).share(planes, [&](Range mine) {
      Scratch scratch;
      S* const whole = scratch.take<S>(2 * height * width);
      for (Index plane = mine.begin; plane < mine.end; ++plane) {
        S* const half = data + plane * 2 * height * kept;
        adjoint ? void(std::fill_n(whole, 2 * height * width, S{})) : folding.complete(half, whole);
        for (const Level& level : folding.levels_) {
          adjoint ? folding.unfold(level, plane, whole) : folding.fold(level, plane, whole);
        }
        if (adjoint) folding.halve(whole, half);
      }
    });
  }

 private:
  struct Level {
    const S *down, *across;
    Index filters_down, rows, columns;
    const std::vector<std::array<int, 2>>& bands;
    S* spectra;

    S* row(Index plane, std::size_t band, Index k) const {
      return spectra + 2 * ((plane * bands.size() + band) * rows + k) * columns;
    }
  };

  Folding(Index height, Index width, std::vector<Level> levels)
      : height_(height), width_(width), levels_(std::move(levels)) {}

  void add_level(const FoldSpec& spec, Index planes, bool adjoint) {
    const auto& [down, across, bands, spectra] = spec;
    const Index filters_down = down.size(3)[0], filters_across = across.size(3)[0];
    const Index rows = spectra.size(3)[0], columns = spectra.size(3)[1];
    require(rows > 0 && columns > 0 && height_ % rows == 0 && width_ % columns == 0,
            "a band's size divides the signal's");
    for (const auto& [v, h] : bands) {
      require(v >= 0 && v < filters_down && h >= 0 && h < filters_across, "no such response");
    }
    const Shape shape{planes, static_cast<Index>(bands.size()), rows, columns, 2};
    levels_.push_back({down.values<S>({filters_down, height_, 2}),
                       across.values<S>({filters_across, width_, 2}), filters_down, rows, columns,
                       bands, adjoint ? spectra.values<S>(shape) : spectra.result<S>(shape)});
  }

  // Calls use(offset, z, lanes) with z[i] = conj(from[-i]), for i < count complex numbers.
  template <class Use>
  static DTCWT_INLINE void mirror(const S* from, Index count, Use use) {
    constexpr Index n = kLanes<S> / 2;
    constexpr Lanes<S, true> whole;
    constexpr Lanes<S, false> one{2};
    for (Index i = 0; count < n && i < count; ++i) {
      use(2 * i, Z::conjugate(one.get(from - 2 * i)), one);
    }
    for (Index next = 0; count >= n && next < count; next += n) {
      const Index i = std::min(next, count - n);  // The last vector overlaps the one before.
      use(2 * i, Z::conjugate(Z::reversed(whole.get(from - 2 * (i + n - 1)))), whole);
    }
  }

  // The whole spectrum from its half, by X[-k] = conj(X[k]).
  void complete(const S* half, S* whole) const {
    const Index kept = width_ / 2 + 1, rest = width_ - kept;
    for (Index k = 0; k < height_; ++k) {
      const S* const from = half + 2 * k * kept;
      S* const to = whole + 2 * ((k ? height_ - k : 0) * width_ + kept);
      std::copy_n(from, 2 * kept, whole + 2 * k * width_);
      mirror(from + 2 * rest, rest, [=](Index at, V z, auto lanes) { lanes.put(to + at, z); });
    }
  }

  // The half spectrum of the real part of the signal that has this whole one.
  void halve(const S* whole, S* half) const {
    const Index kept = width_ / 2 + 1;
    for (Index k = 0; k < height_; ++k) {
      const S* const own = whole + 2 * k * width_;
      const S* const opposite = whole + 2 * (k ? height_ - k : 0) * width_;
      S* const to = half + 2 * k * kept;
      to[0] = (own[0] + opposite[0]) / 2;
      to[1] = (own[1] - opposite[1]) / 2;
      mirror(opposite + 2 * (width_ - 1), kept - 1, [=](Index at, V z, auto lanes) {
        lanes.put(to + 2 + at, (z + lanes.get(own + 2 + at)) * S(0.5));
      });
    }
  }

  void fold(const Level& level, Index plane, const S* whole) const {
    const Index line = 2 * width_, length = 2 * level.columns, aliases = height_ / level.rows;
    Scratch scratch;
    S* const folded = scratch.take<S>(level.filters_down * line);
    for (Index k = 0; k < level.rows; ++k) {
      for (Index v = 0; v < level.filters_down; ++v) {
        combine_rows<S>(whole + k * line, level.rows * line, level.down + 2 * (v * height_ + k),
                        2 * level.rows, aliases, 1, line, false, folded + v * line);
      }
      for (std::size_t band = 0; band < level.bands.size(); ++band) {
        const S* const from = folded + level.bands[band][0] * line;
        const S* const response = level.across + level.bands[band][1] * line;
        S* const to = level.row(plane, band, k);
        for_vectors<S>(length, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
          V by_real{}, by_imaginary{};
          for (Index at = i; at < line; at += length) {
            const V z = lanes.get(from + at), weight = lanes.get(response + at);
            by_real = by_real + z * Z::real_parts(weight);
            by_imaginary = by_imaginary + z * Z::imaginary_parts(weight);
          }
          lanes.put(to + i, by_real + Z::times_j(by_imaginary));
          prefetch<1, 2048>(to + i);
        });
      }
    }
  }

  // Adds the adjoint of `fold` to the whole spectrum.
  void unfold(const Level& level, Index plane, S* whole) const {
    const Index line = 2 * width_, length = 2 * level.columns;
    Scratch scratch;
    S* const folded = scratch.take<S>(level.filters_down * line);
    for (Index k = 0; k < level.rows; ++k) {
      std::fill_n(folded, level.filters_down * line, S{});
      for (std::size_t band = 0; band < level.bands.size(); ++band) {
        const S* const from = level.row(plane, band, k);
        const S* const response = level.across + level.bands[band][1] * line;
        S* const to = folded + level.bands[band][0] * line;
        for_vectors<S>(length, [=](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
          const V z = lanes.get(from + i), turned = Z::times_j(z);
          prefetch<1, 2048>(from + i);
          for (Index at = i; at < line; at += length) {
            const V weight = lanes.get(response + at);
            lanes.put(to + at, lanes.get(to + at) + z * Z::real_parts(weight) -
                                   turned * Z::imaginary_parts(weight));
          }
        });
      }
      for (Index row = k; row < height_; row += level.rows) {
        combine_rows<S>(folded, line, level.down + 2 * row, 2 * height_, level.filters_down, -1,
                        line, true, whole + row * line);
      }
    }
  }

  Index height_, width_;
  std::vector<Level> levels_;
};

}  // namespace DTCWT_BUILD
