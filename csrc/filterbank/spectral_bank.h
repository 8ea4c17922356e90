// A periodic bank of two branches and two trees, given by its frequency responses at one length.
//
// Its filters are real, so one complex FFT carries two real lines, as its parts.
#pragma once

#include "core/fft.h"

namespace DTCWT_BUILD {

template <class S>
class SpectralBank {
 public:
  // Channel 2 * branch + tree is a sum over two of the signal's phases, those that are that tree's.
  // `responses` is (4 channels, 2 phases, count, 2), and carries the scale of the inverse FFT.
  SpectralBank(Index stride, Index count, const S* responses)
      : stride(stride), count(count), fft_(count) {
    for (Index k = 0; k < 8 * count; ++k) {
      const Index row = k / (2 * count) * 2 + k % 2;
      const S* const at = responses + 2 * (row * count + fft_.frequency(k / 2 % count));
      weights_.emplace_back(at[0], at[1]);
    }
  }

  const Index stride, count;

  // Between a line and the interleaved spectra of its phases, in place.
  void to_spectra(ComplexLine<S> line) const { fft_.forward(line, stride); }
  void from_spectra(ComplexLine<S> line) const { fft_.inverse(line, stride); }

  DTCWT_NOINLINE void filter(ComplexLine<S> spectra, int channel, ComplexLine<S> y) const {
    const std::complex<S>* w = &weights_[2 * count * channel];
    const Index end = count, step = stride;
    for (Index k = 0, i = first_phase(channel); k < end; ++k, i += step, w += 2) {
      y.put(k, spectra.get(i).template times<false>(w[0]) +
                   spectra.get(i + step / 2).template times<false>(w[1]));
    }
    fft_.inverse(y, 1);
  }

  // Adds the adjoint of `filter` to the spectra, and overwrites y.
  DTCWT_NOINLINE void add_adjoint(ComplexLine<S> y, int channel, ComplexLine<S> spectra) const {
    fft_.forward(y, 1);
    const std::complex<S>* w = &weights_[2 * count * channel];
    const Index end = count, step = stride;
    for (Index k = 0, i = first_phase(channel); k < end; ++k, i += step, w += 2) {
      const ComplexVector<S> z = y.get(k);
      spectra.put(i, spectra.get(i) + z.template times<true>(w[0]));
      spectra.put(i + step / 2, spectra.get(i + step / 2) + z.template times<true>(w[1]));
    }
  }

 private:
  // At stride 2 both trees read the whole signal.
  Index first_phase(int channel) const { return stride == 4 ? channel % 2 : 0; }

  Fft<S> fft_;
  std::vector<std::complex<S>> weights_;  // By channel, place in the spectrum, and phase.
};

}  // namespace DTCWT_BUILD
