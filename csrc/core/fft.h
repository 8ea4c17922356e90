// Complex FFTs of any length, of a separate sequence in each lane of a vector.
//
// The spectrum stays in digit-reversed order, which is as good as any for multiplying by a filter.
#pragma once

#include <complex>
#include <memory>
#include <vector>

#include "core/scratch.h"
#include "core/sizes.h"

namespace DTCWT_BUILD {

template <class S>
struct ComplexVector {
  Packed<S> re, im;

  DTCWT_INLINE ComplexVector operator+(ComplexVector b) const { return {re + b.re, im + b.im}; }
  DTCWT_INLINE ComplexVector operator-(ComplexVector b) const { return {re - b.re, im - b.im}; }
  DTCWT_INLINE ComplexVector operator*(S factor) const { return {re * factor, im * factor}; }

  // Times w, or times its conjugate.
  template <bool Conjugate>
  DTCWT_INLINE ComplexVector times(std::complex<S> w) const {
    const S c = w.real(), s = w.imag();
    if constexpr (Conjugate) return {re * c + im * s, im * c - re * s};
    return {re * c - im * s, im * c + re * s};
  }
};

// A complex sequence with separate real and imaginary arrays, so each can be a real sequence.
template <class S>
struct ComplexLine {
  Packed<S>*re, *im;

  static ComplexLine taken(Index length, Scratch& scratch) {
    return {scratch.take<Packed<S>>(length), scratch.take<Packed<S>>(length)};
  }

  DTCWT_INLINE ComplexVector<S> get(Index i) const { return {re[i], im[i]}; }
  DTCWT_INLINE void put(Index i, ComplexVector<S> z) const { re[i] = z.re, im[i] = z.im; }
};

template <class S>
class Fft {
  using Z = ComplexVector<S>;

 public:
  explicit Fft(Index length) : length_(length) {
    Index rest = length, fours = 0;
    for (; rest % 4 == 0; rest /= 4) ++fours;
    for (Index factor = 2; rest > 1; ++factor) {
      if (factor * factor > rest) factor = rest;
      for (; rest % factor == 0; rest /= factor) radices_.insert(radices_.begin(), factor);
    }
    for (Index radix : radices_) {
      if (radix > kLargestDirect) chirps_.push_back(Chirp(radix));
    }
    radices_.insert(radices_.end(), fours, 4);
    for (Index k = 0; k < length; ++k) roots_.push_back(root(k, length));
  }

  Index length() const { return length_; }

  // The frequency at an index of the digit-reversed spectrum.
  Index frequency(Index place) const {
    Index found = 0, unit = 1, span = length_;
    for (Index radix : radices_) {
      span /= radix;
      found += place / span % radix * unit;
      unit *= radix;
    }
    return found;
  }

  // Transforms `ways` interleaved sequences, in place and unnormalised.
  void forward(ComplexLine<S> z, Index ways) const {
    Index block = length_;
    for (Index radix : radices_) {
      pass<false>(z, ways, block, radix);
      block /= radix;
    }
  }

  void inverse(ComplexLine<S> z, Index ways) const {
    Index block = 1;
    for (auto radix = radices_.rbegin(); radix != radices_.rend(); ++radix) {
      pass<true>(z, ways, block *= *radix, *radix);
    }
  }

 private:
  // A prime factor p costs p products a sample, so a convolution is quicker beyond this.
  static constexpr Index kLargestDirect = 19;

  static std::complex<S> root(Index k, Index length) {
    const double angle = -6.283185307179586 * k / length;
    return {static_cast<S>(std::cos(angle)), static_cast<S>(std::sin(angle))};
  }

  // Bluestein's DFT of one length: times a chirp, convolved with its conjugate, and times it again.
  struct Chirp {
    std::vector<std::complex<S>> values, response;
    std::shared_ptr<const Fft> fft;

    explicit Chirp(Index length) {
      Index padded = 1;
      while (padded < 2 * length - 1) padded *= 2;
      fft = std::make_shared<const Fft>(padded);
      Scratch scratch;
      const ComplexLine<S> taps = ComplexLine<S>::taken(padded, scratch);
      for (Index k = 0; k < padded; ++k) taps.put(k, Z{});
      for (Index k = 0; k < length; ++k) {
        values.push_back(root(k * k % (2 * length), 2 * length));
        for (Index at : {k, floor_mod(-k, padded)}) {
          taps.re[at][0] = values[k].real() / padded;
          taps.im[at][0] = -values[k].imag() / padded;
        }
      }
      fft->forward(taps, 1);
      for (Index k = 0; k < padded; ++k) response.push_back({taps.re[k][0], taps.im[k][0]});
    }
  };

  // One step of decimation in frequency on each block, or its adjoint.
  template <bool Inverse>
  DTCWT_NOINLINE void pass(ComplexLine<S> z, Index ways, Index block, Index radix) const {
    const Index part = block / radix, apart = part * ways, end = length_ * ways;
    const Index blocks = length_ / block;
    const auto each = [&](auto butterfly) DTCWT_INLINE_LAMBDA {
      for (Index start = 0; start < end; start += block * ways) {
        for (Index j = 0, i = start; j < part; ++j) {
          for (const Index stop = i + ways; i < stop; ++i) butterfly(i, j * blocks);
        }
      }
    };
    const std::complex<S>* const roots = roots_.data();
    if (radix == 4 && part == 1) {
      each([=](Index i, Index) { four<Inverse, false>(z, i, apart, roots, 0); });
    } else if (radix == 4) {
      each([=](Index i, Index turn) { four<Inverse, true>(z, i, apart, roots, turn); });
    } else if (radix == 2) {
      each([=](Index i, Index turn) {
        const Z a = z.get(i), b = twiddled<Inverse, Inverse>(z.get(i + apart), roots[turn]);
        z.put(i, a + b);
        z.put(i + apart, twiddled<!Inverse, false>(a - b, roots[turn]));
      });
    } else if (radix <= kLargestDirect) {
      each([=](Index i, Index turn) { odd<Inverse>(z, i, apart, radix, turn); });
    } else {
      const Chirp* chirp = chirps_.data();
      while (static_cast<Index>(chirp->values.size()) != radix) ++chirp;
      each([=](Index i, Index turn) { large<Inverse>(z, i, apart, *chirp, turn); });
    }
  }

  template <bool Wanted, bool Conjugate>
  static DTCWT_INLINE Z twiddled(Z z, std::complex<S> w) {
    return Wanted ? z.template times<Conjugate>(w) : z;
  }

  template <bool Inverse, bool Twiddles>
  static DTCWT_INLINE void four(ComplexLine<S> z, Index i, Index apart,
                                const std::complex<S>* roots, Index turn) {
    const auto in = [&](int k) DTCWT_INLINE_LAMBDA {
      return twiddled<(Twiddles && Inverse), true>(z.get(i + k * apart), roots[k * turn]);
    };
    const auto out = [&](int k, Z y) DTCWT_INLINE_LAMBDA {
      z.put(i + k * apart, twiddled<(Twiddles && !Inverse), false>(y, roots[k * turn]));
    };
    const Z a = z.get(i), b = in(1), c = in(2), d = in(3);
    const Z even = a + c, odd = b + d, u = a - c, v = b - d;
    z.put(i, even + odd);
    out(2, even - odd);
    out(Inverse ? 3 : 1, {u.re + v.im, u.im - v.re});
    out(Inverse ? 1 : 3, {u.re - v.im, u.im + v.re});
  }

  template <bool Inverse>
  void odd(ComplexLine<S> z, Index i, Index apart, Index radix, Index turn) const {
    Z x[kLargestDirect];
    for (Index k = 0; k < radix; ++k) {
      x[k] = twiddled<Inverse, true>(z.get(i + k * apart), roots_[k * turn]);
    }
    for (Index k = 0, unit = length_ / radix; k < radix; ++k) {
      Z sum = x[0];
      for (Index m = 1, power = 0; m < radix; ++m) {
        power += power + k < radix ? k : k - radix;
        sum = sum + x[m].template times<Inverse>(roots_[power * unit]);
      }
      z.put(i + k * apart, twiddled<!Inverse, false>(sum, roots_[k * turn]));
    }
  }

  template <bool Inverse>
  DTCWT_NOINLINE void large(ComplexLine<S> z, Index i, Index apart, const Chirp& chirp,
                            Index turn) const {
    Scratch scratch;
    const Index radix = chirp.values.size(), padded = chirp.fft->length();
    const ComplexLine<S> y = ComplexLine<S>::taken(padded, scratch);
    for (Index k = 0; k < radix; ++k) {
      const Z x = twiddled<Inverse, true>(z.get(i + k * apart), roots_[k * turn]);
      y.put(k, x.template times<Inverse>(chirp.values[k]));
    }
    for (Index k = radix; k < padded; ++k) y.put(k, Z{});
    chirp.fft->forward(y, 1);
    for (Index k = 0; k < padded; ++k) {
      y.put(k, y.get(k).template times<Inverse>(chirp.response[k]));
    }
    chirp.fft->inverse(y, 1);
    for (Index k = 0; k < radix; ++k) {
      const Z sum = y.get(k).template times<Inverse>(chirp.values[k]);
      z.put(i + k * apart, twiddled<!Inverse, false>(sum, roots_[k * turn]));
    }
  }

  Index length_;
  std::vector<Chirp> chirps_;  // For each large prime factor.
  std::vector<Index> radices_;
  std::vector<std::complex<S>> roots_;
};

}  // namespace DTCWT_BUILD
