// A bank of two branches and two trees, given by its frequency responses at one length.
//
// Its filters are real, so one complex FFT carries two real lines, as its parts.
//
// With a periodic border, each output is a sum over two of the signal's phases, those that are its
// tree's. With a mirrored one, tree 0 followed by tree 1 reversed is one periodic sequence, here
// called a ring, and the bank maps the signal's ring to that of each branch.
#pragma once

#include "core/fft.h"

namespace DTCWT_BUILD {

template <class S>
class SpectralBank {
  using Line = ComplexLine<S>;

 public:
  // `responses` is (4 channels, 2 phases, count, 2), where a channel is 2 * branch + tree. If the
  // border mirrors it is (2 branches, 2 terms, 2 * count, 2). It carries the inverse FFT's scale.
  SpectralBank(Index stride, Index count, bool mirrors, const S* responses)
      : stride(stride),
        count(count),
        mirrors_(mirrors),
        signal_fft_(mirrors ? stride * count : count),
        output_fft_(mirrors ? 2 * count : count) {
    const Index length = output_fft_.length(), whole = signal_fft_.length();
    std::vector<Index> places(whole);
    for (Index k = 0; k < whole; ++k) places[signal_fft_.frequency(k)] = k;
    for (Index k = 0; k < 8 * count; ++k) {
      const Index output = k / (2 * length), place = k / 2 % length, term = k % 2;
      const Index frequency = output_fft_.frequency(place);
      const S* const weight = responses + 2 * ((2 * output + term) * length + frequency);
      // At stride 2 both trees read the whole signal, and a ring's second term is its reversal.
      const Index phase = (stride == 4 ? output % 2 : 0) + term * stride / 2;
      const Index second = stride == 4 ? frequency + length : floor_mod(-frequency, whole);
      const Index source = mirrors ? places[term ? second : frequency] : place * stride + phase;
      terms_.push_back({source, {weight[0], weight[1]}});
    }
  }

  const Index stride, count;

  // Transforms a line to its spectra, in place. `from_spectra` is the adjoint.
  void to_spectra(Line line) const {
    if (mirrors_) reorder(line, true);
    signal_fft_.forward(line, mirrors_ ? 1 : stride);
  }
  void from_spectra(Line line) const {
    signal_fft_.inverse(line, mirrors_ ? 1 : stride);
    if (mirrors_) reorder(line, false);
  }

  // Makes both trees of a branch.
  DTCWT_NOINLINE void filter(Line spectra, int branch, const Line (&trees)[2]) const {
    if (!mirrors_) {
      for (int tree = 0; tree < 2; ++tree) make(spectra, 2 * branch + tree, trees[tree]);
      return;
    }
    Scratch scratch;
    const Line ring = Line::taken(2 * count, scratch);
    make(spectra, branch, ring);
    for (Index k = 0; k < count; ++k) {
      trees[0].put(k, ring.get(k));
      trees[1].put(k, ring.get(2 * count - 1 - k) * sign_of_tree_1(branch));
    }
  }

  // Adds the adjoint of `filter` to the spectra, and may overwrite the trees.
  DTCWT_NOINLINE void add_adjoint(const Line (&trees)[2], int branch, Line spectra) const {
    if (!mirrors_) {
      for (int tree = 0; tree < 2; ++tree)
        add_output_adjoint(trees[tree], 2 * branch + tree, spectra);
      return;
    }
    Scratch scratch;
    const Line ring = Line::taken(2 * count, scratch);
    for (Index k = 0; k < count; ++k) {
      ring.put(k, trees[0].get(k));
      ring.put(2 * count - 1 - k, trees[1].get(k) * sign_of_tree_1(branch));
    }
    add_output_adjoint(ring, branch, spectra);
  }

 private:
  struct Term {
    Index source;
    std::complex<S> weight;
  };

  // The sign keeps the bands of later levels on the same side of the spectrum as the first's.
  S sign_of_tree_1(int branch) const { return stride == 4 && branch == 1 ? -1 : 1; }

  void make(Line spectra, int output, Line y) const {
    const Index length = output_fft_.length();
    const Term* term = &terms_[2 * length * output];
    for (Index k = 0; k < length; ++k, term += 2) {
      y.put(k, spectra.get(term[0].source).template times<false>(term[0].weight) +
                   spectra.get(term[1].source).template times<false>(term[1].weight));
    }
    output_fft_.inverse(y, 1);
  }

  void add_output_adjoint(Line y, int output, Line spectra) const {
    output_fft_.forward(y, 1);
    const Index length = output_fft_.length();
    const Term* term = &terms_[2 * length * output];
    for (Index k = 0; k < length; ++k) {
      const ComplexVector<S> z = y.get(k);
      for (int t = 0; t < 2; ++t, ++term) {
        spectra.put(term->source, spectra.get(term->source) + z.template times<true>(term->weight));
      }
    }
  }

  // Reorders a line of two interleaved trees into their ring, or back.
  DTCWT_NOINLINE void reorder(Line line, bool to_ring) const {
    Scratch scratch;
    const Index half = stride * count / 2, last = 2 * half - 1;
    const Line odd = Line::taken(half, scratch);
    if (to_ring) {
      for (Index k = 0; k < half; ++k) {
        odd.put(k, line.get(2 * k + 1));
        line.put(k, line.get(2 * k));
      }
      for (Index k = 0; k < half; ++k) line.put(last - k, odd.get(k));
      return;
    }
    for (Index k = 0; k < half; ++k) odd.put(k, line.get(last - k));
    for (Index k = half - 1; k >= 0; --k) {
      line.put(2 * k, line.get(k));
      line.put(2 * k + 1, odd.get(k));
    }
  }

  const bool mirrors_;
  const Fft<S> signal_fft_, output_fft_;
  std::vector<Term> terms_;  // By output, place in its spectrum, and which of the two.
};

}  // namespace DTCWT_BUILD
