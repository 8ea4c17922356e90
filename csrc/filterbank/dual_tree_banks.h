// The two kinds of bank in Kingsbury's transform, with their lengths known to the compiler. Their
// loops unroll and their taps stay in registers, which takes half the instructions of filter.h.
//
// Coefficients have their trees interleaved. `split` and `merge` work across rows, which they get
// from a function. `split_line` and `merge_line` work along the lanes of one row.
#pragma once

#include "core/arithmetic.h"
#include "filterbank/plan.h"

namespace DTCWT_BUILD {

// The tap of a branch and tree at an offset from the first sample of its position.
inline double tap_at(const BankSpec& bank, int branch, int tree, int offset) {
  const std::vector<double>& taps = std::get<2>(bank)[branch][tree];
  const int k = offset - std::get<1>(bank);
  return k >= 0 && k < static_cast<int>(taps.size()) ? taps[k] : 0;
}

// Whether a bank has this stride, and these taps as a function of branch, tree and offset.
template <class Expected>
bool has_taps(const BankSpec& bank, int stride, int halo, Expected expected) {
  const auto& [own_stride, start, taps] = bank;
  if (own_stride != stride || taps.size() != 2) return false;
  for (int k = 0; k < 4; ++k) {
    const int end = std::max(start + static_cast<int>(taps[k / 2][k % 2].size()), stride + halo);
    for (int offset = std::min(start, -halo); offset < end; ++offset) {
      if (tap_at(bank, k / 2, k % 2, offset) != expected(k / 2, k % 2, offset)) return false;
    }
  }
  return true;
}

// Level 1: each branch is a symmetric filter of at most 2 * Reach + 1 taps, with no decimation.
template <class S, int Reach>
struct UndecimatedBank {
  using V = Packed<S>;
  // Samples on each side that `split` reads, and values on each side that `merge` reads.
  static constexpr int kStride = 2, kSplitHalo = Reach, kMergeHalo = Reach;

  V taps[2][Reach + 1];  // From the middle on.

  static bool fits(const BankSpec& bank) {
    return has_taps(bank, kStride, Reach, [&](int branch, int tree, int offset) {
      const int distance = std::abs(offset - tree);
      return distance <= Reach ? tap_at(bank, branch, 0, distance) : 0;
    });
  }

  UndecimatedBank(const BankSpec& bank, bool) {
    for (int k = 0; k < 2 * (Reach + 1); ++k) {
      taps[k % 2][k / 2] = filled<V>(static_cast<S>(tap_at(bank, k % 2, 0, k / 2)));
    }
  }

  // row(k) is sample k - kSplitHalo, and y is [branch][tree].
  template <class Row>
  DTCWT_INLINE void split(Row row, V (&y)[2][2]) const {
    DTCWT_UNROLL for (int t = 0; t < 2; ++t) {
      const auto at = [&](int offset) DTCWT_INLINE_LAMBDA { return row(Reach + t + offset); };
      y[0][t] = filtered(0, at);
      y[1][t] = filtered(1, at);
    }
  }

  // row(branch, k) is value k - kMergeHalo, and x has the samples of one position.
  template <class Row>
  DTCWT_INLINE void merge(Row row, V (&x)[kStride]) const {
    DTCWT_UNROLL for (int t = 0; t < 2; ++t) {
      x[t] =
          filtered(0, [&](int offset) DTCWT_INLINE_LAMBDA { return row(0, Reach + t + offset); }) +
          filtered(1, [&](int offset) DTCWT_INLINE_LAMBDA { return row(1, Reach + t + offset); });
    }
  }

  DTCWT_INLINE void split_line(const S* line, const S*, V (&y)[2]) const {
    y[0] = filtered(0, along(line));
    y[1] = filtered(1, along(line));
  }

  DTCWT_INLINE void merge_line(const S* low, const S* high, V (&x)[1]) const {
    x[0] = filtered(0, along(low)) + filtered(1, along(high));
  }

 private:
  static DTCWT_INLINE auto along(const S* line) {
    return [=](int offset) DTCWT_INLINE_LAMBDA { return Lanes<S, true>{}.get(line + offset); };
  }

  // Where both branches filter the same values, the compiler shares the sums.
  template <class At>
  DTCWT_INLINE V filtered(int branch, At at) const {
    V sum = in_register(at(0) * taps[branch][0]);
    DTCWT_UNROLL for (int k = 1; k <= Reach; ++k) sum = sum + (at(-k) + at(k)) * taps[branch][k];
    return sum;
  }
};

// Later levels: the even samples are filtered and halved, and the odd ones with the taps reversed.
// The even ones give tree 0 of the lowpass, and tree 1 of the highpass.
//
// The highpass is the lowpass reversed, with alternating signs. So the two share their taps, and
// those of the usual filters fit in 16 registers beside the sums.
template <class S, int Length>
struct QShiftBank {
  static_assert(Length % 4 == 2);
  using V = Packed<S>;
  static constexpr int kStride = 4, kSplitHalo = Length - 2, kMergeHalo = Length / 2 - 1;

  // The taps are those for the even samples. For a line, odd lanes hold those for the odd samples.
  V taps[Length];  // The lowpass's.
  V signs[2];      // Of the highpass's even and odd taps, as zeros.

  static bool fits(const BankSpec& bank) {
    const int sign = sign_of(bank);
    return has_taps(bank, kStride, kSplitHalo, [&](int branch, int tree, int offset) {
      const int k = offset + kSplitHalo, parity = tree ^ branch;
      if (k < 0 || k >= 2 * Length || k % 2 != parity) return 0.0;
      const int j = reversed_if(parity, k / 2);
      return branch ? sign * alternating_tap(bank, j) : even_tap(bank, 0, j);
    });
  }

  QShiftBank(const BankSpec& bank, bool for_lines) {
    const S zero = sign_of(bank) > 0 ? S(0) : -S(0);
    S lowpass[Length];
    for (int j = 0; j < Length; ++j) lowpass[j] = static_cast<S>(even_tap(bank, 0, j));
    for (int lane = 0; lane < kLanes<S>; ++lane) {
      const int parity = for_lines ? lane % 2 : 0;
      for (int j = 0; j < Length; ++j) taps[j][lane] = lowpass[reversed_if(parity, j)];
      for (int j = 0; j < 2; ++j) signs[j][lane] = j == parity ? zero : -zero;
    }
  }

  template <class Row>
  DTCWT_INLINE void split(Row row, V (&y)[2][2]) const {
    DTCWT_UNROLL for (int j = 0; j < Length; ++j) {
      DTCWT_UNROLL for (int parity = 0; parity < 2; ++parity) {
        const V x = in_register(row(2 * j + parity));
        accumulate(y[0][parity], x * taps[reversed_if(parity, j)], j == 0);
        accumulate(y[1][1 - parity], x * taps[reversed_if(!parity, j)], j == 0, j % 2);
      }
    }
    DTCWT_UNROLL for (int t = 0; t < 2; ++t) y[1][t] = times_signs(y[1][t], signs[1 - t]);
  }

  template <class Row>
  DTCWT_INLINE void merge(Row row, V (&x)[kStride]) const {
    DTCWT_UNROLL for (int b = 1; b >= 0; --b) {
      DTCWT_UNROLL for (int k = 0; k < Length; ++k) {
        const int s = k / 2, parity = k % 2;
        const V y = in_register(row(b, Length - 2 - 2 * s + (parity ^ b)));
        DTCWT_UNROLL for (int p = 0; p < 2; ++p) {
          V& sum = x[2 * p + parity];
          if (b == 0 && s == 0) sum = times_signs(sum, signs[p ^ parity]);
          accumulate(sum, y * taps[reversed_if(parity ^ b, 2 * s + p)], b == 1 && s == 0);
        }
      }
    }
  }

  // Of every four samples, `first` has the first two and `second` the others.
  DTCWT_INLINE void split_line(const S* first, const S* second, V (&y)[2]) const {
    V sums[2][2];
    DTCWT_UNROLL for (int j = 0; j < Length; ++j) {
      const V x =
          in_register(Lanes<S, true>{}.get((j % 2 ? second : first) + j / 2 * 2 - kMergeHalo));
      DTCWT_UNROLL for (int b = 0; b < 2; ++b) {
        accumulate(sums[b][j % 2], x * taps[reversed_if(b, j)], j < 2);
      }
    }
    y[0] = sums[0][0] + sums[0][1];
    y[1] = Interleaved<S>::swapped(times_signs(sums[1][0] - sums[1][1], signs[0]));
  }

  DTCWT_INLINE void merge_line(const S* low, const S* high, V (&x)[2]) const {
    V sums[2][2];
    DTCWT_UNROLL for (int s = 0; s < Length / 2; ++s) {
      DTCWT_UNROLL for (int b = 0; b < 2; ++b) {
        const V y = in_register(Lanes<S, true>{}.get((b ? high : low) + kMergeHalo - 2 * s));
        DTCWT_UNROLL for (int p = 0; p < 2; ++p) {
          accumulate(sums[b][p], y * taps[2 * s + p], s == 0);
        }
      }
    }
    DTCWT_UNROLL for (int p = 0; p < 2; ++p) {
      x[p] = sums[0][p] + Interleaved<S>::swapped(times_signs(sums[1][p], signs[1 - p]));
    }
    Interleaved<S>::zip(x[0], x[1]);
  }

 private:
  static constexpr int reversed_if(bool reverses, int j) { return reverses ? Length - 1 - j : j; }

  static double even_tap(const BankSpec& bank, int branch, int j) {
    return tap_at(bank, branch, branch, 2 * j - kSplitHalo);
  }

  // Tap j of the highpass, up to a sign that all its taps share.
  static double alternating_tap(const BankSpec& bank, int j) {
    return even_tap(bank, 0, Length - 1 - j) * (j % 2 ? -1 : 1);
  }

  static int sign_of(const BankSpec& bank) {
    double agreement = 0;
    for (int j = 0; j < Length; ++j) agreement += even_tap(bank, 1, j) * alternating_tap(bank, j);
    return agreement < 0 ? -1 : 1;
  }

  static DTCWT_INLINE void accumulate(V& sum, V term, bool first, bool subtracts = false) {
    sum = first ? in_register(term) : subtracts ? sum - term : sum + term;
  }
};

}  // namespace DTCWT_BUILD
