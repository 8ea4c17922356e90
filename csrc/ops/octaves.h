// Picks each band's frequencies from the spectrum of a real signal, as ops/scattering/octaves
// describes it, or does the adjoint.
#pragma once

#include "ops/pointwise.h"

namespace DTCWT_BUILD {

// Each band's first frequency (bands), the weights (bands, count, 2), and the bands' spectra
// (planes, bands, count, 2).
using PickSpec = std::tuple<Buffer, Buffer, Buffer>;

// `halves` is (planes, total / 2 + 1, 2), as a real FFT gives it.
template <class S>
void pick_frequencies(const Buffer& halves, Index total, const std::vector<PickSpec>& specs,
                      bool adjoint, Index threads) {
  using Z = Coefficients<S>;
  struct Band {
    Index start, count, plane_stride;
    const S* weights;
    S* spectra;
  };
  require(total > 0, "a spectrum has a length");
  const Index planes = halves.size(3)[0], kept = total / 2 + 1;
  const Shape shape{planes, kept, 2};
  S* const data = adjoint ? halves.result<S>(shape) : halves.values<S>(shape);
  std::vector<Band> bands;
  for (const auto& [starts, weights, spectra] : specs) {
    const Index number = weights.size(3)[0], count = weights.size(3)[1];
    const double* const first = starts.template values<double>({number});
    const S* const each = weights.template values<S>({number, count, 2});
    const Shape own{planes, number, count, 2};
    S* const all = adjoint ? spectra.template values<S>(own) : spectra.template result<S>(own);
    for (Index j = 0; j < number; ++j) {
      require(first[j] >= 0 && first[j] < total && count <= total,
              "a band is outside the spectrum");
      bands.push_back({static_cast<Index>(first[j]), count, 2 * number * count,
                       each + 2 * j * count, all + 2 * j * count});
    }
  }
  Team{threads}.sized_for(planes * total).share(planes, [&](Range mine) {
    for (Index plane = mine.begin; plane < mine.end; ++plane) {
      S* const half = data + 2 * plane * kept;
      if (adjoint) std::fill_n(half, 2 * kept, S{});
      for (const Band& band : bands) {
        S* const own = band.spectra + plane * band.plane_stride;
        const auto one = [&](Index i, Index frequency, S sign, auto lanes) DTCWT_INLINE_LAMBDA {
          const Z weight = Z::load(band.weights, i, lanes), given = Z::load(half, frequency, lanes);
          if (!adjoint) return (Z{given.re, given.im * sign} * weight).store(own, i, lanes);
          const Z term = Z::load(own, i, lanes).times_conjugate(weight);
          (given + Z{term.re * S(0.5), term.im * (sign / 2)}).store(half, frequency, lanes);
        };
        const Index direct = std::clamp<Index>(kept - band.start, 0, band.count);
        for_vectors<S>(direct, [&](Index i, auto lanes)
                                   DTCWT_INLINE_LAMBDA { one(i, band.start + i, 1, lanes); });
        // The half that is not kept is the conjugate of the other, reflected.
        for (Index i = direct; i < band.count; ++i) {
          const Index frequency = (band.start + i) % total;
          const bool is_kept = frequency < kept;
          one(i, is_kept ? frequency : total - frequency, is_kept ? 1 : -1, Lanes<S, false>{1});
        }
      }
      // These frequencies are their own reflections.
      for (Index at = 0; adjoint && at < total; at += total % 2 ? total : total / 2) {
        half[2 * at] *= 2;
        half[2 * at + 1] = 0;
      }
    }
  });
}

}  // namespace DTCWT_BUILD
