// A level of the real DWT in 2D whose filters have two taps, as Haar's do, and meet no border. Each
// block of 2 by 2 samples gives one coefficient of each channel, so it needs no scratch.
#pragma once

#include "ops/dwt_axis.h"

namespace DTCWT_BUILD {

template <class S>
class HaarLevel {
  using V = Packed<S>;

 public:
  static bool suits(const std::vector<DwtAxis<S>>& axes) {
    return axes.size() == 2 && axes[0].butterfly() && axes[1].butterfly();
  }

  // `width` is that of a channel.
  HaarLevel(const std::vector<DwtAxis<S>>& axes, Index width) : width_(width) {
    std::copy_n(axes[0].butterfly(), 4, down_);
    std::copy_n(axes[1].butterfly(), 4, across_);
  }

  template <bool Adjoint>
  DTCWT_NOINLINE void run(S* signal, S* const* channels, Range rows) const {
    const HaarLevel own = *this;  // Stores cannot change a copy, so its weights stay in registers.
    S* const each[] = {channels[0], channels[1], channels[2], channels[3]};
    for (Index row = rows.begin; row < rows.end; ++row) {
      const Index at = row * own.width_;
      S* const lines[] = {signal + 4 * at, signal + 4 * at + 2 * own.width_};
      for_vectors<S>(own.width_, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        V block[2][2];
        DTCWT_UNROLL for (int r = 0; r < 2; ++r) {
          if constexpr (Adjoint) {
            block[r][0] = lanes.get(each[2 * r] + at + i);
            block[r][1] = lanes.get(each[2 * r + 1] + at + i);
          } else {
            lanes.template load<2>(lines[r] + 2 * i, block[r]);
          }
          mix(own.across_, block[r][0], block[r][1]);
        }
        DTCWT_UNROLL for (int c = 0; c < 2; ++c) mix(own.down_, block[0][c], block[1][c]);
        DTCWT_UNROLL for (int r = 0; r < 2; ++r) {
          if constexpr (Adjoint) {
            lanes.template store<2>(lines[r] + 2 * i, block[r]);
          } else {
            lanes.put(each[2 * r] + at + i, block[r][0]);
            lanes.put(each[2 * r + 1] + at + i, block[r][1]);
          }
        }
      });
    }
  }

 private:
  static DTCWT_INLINE void mix(const S* weights, V& a, V& b) {
    const V first = in_register(a * weights[0]) + b * weights[2];
    b = in_register(a * weights[1]) + b * weights[3];
    a = first;
  }

  Index width_;
  S down_[4], across_[4];
};

}  // namespace DTCWT_BUILD
