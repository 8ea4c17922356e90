// A 2D stage on the banks of spectral_bank.h. It filters every row, and then every column.
#pragma once

#include "core/threads.h"
#include "filterbank/epilogues.h"

namespace DTCWT_BUILD {

template <class T>
class SpectralStage {
  using S = Scalar<T>;
  using V = Vector<T>;
  using Line = ComplexLine<S>;
  static constexpr Index n = kLanes<T>;
  // The columns that go through an epilogue together: a few cache lines of each row.
  static constexpr Index kStrip = std::max<Index>(128 / sizeof(T), 4);
  static constexpr Lanes<T, true> kWhole{};

 public:
  SpectralStage(const Stage<S>& stage, const Geometry<T>& geometry, const Array<T>* arrays)
      : stage_(stage),
        down_(*stage.spectral[0]),
        across_(*stage.spectral[1]),
        epilogues_{{geometry, arrays, nullptr, {}, {}}},
        signal_(arrays[stage.source].data),
        height_(geometry.axis[0].size),
        width_(geometry.axis[1].size),
        columns_(Geometry<T>::whole_vectors(across_.count)),
        // The extra vector keeps the rows of a column out of each other's sets in the cache.
        pitch_(4 * columns_ + n) {}

  DTCWT_NOINLINE void run(bool adjoint, Team team) const {
    Scratch scratch;
    T* const filtered = scratch.take<T>(height_ * pitch_);  // Each row has its four channels.
    const Index strips = ceil_div(across_.count, kStrip);
    for (const bool by_rows : {!adjoint, adjoint}) {
      team.share(by_rows ? ceil_div(height_, 2 * n) : 2 * strips, [&](Range tasks) {
        for (Index k = tasks.begin; k < tasks.end; ++k) {
          by_rows ? rows(2 * n * k, filtered, adjoint)
                  : columns(k / strips, k % strips * kStrip, filtered, adjoint);
        }
      });
    }
  }

 private:
  static void clear(Line line, Range range) {
    for (Index i = range.begin; i < range.end; ++i) line.put(i, {V{}, V{}});
  }

  // Copies 2n rows, from the first on, to or from the lanes and parts of a line.
  DTCWT_NOINLINE void move_rows(T* plane, Index pitch, Index first, Index length, Line line,
                                bool to_line) const {
    for (V* const part : {line.re, line.im}) {
      Index offsets[n];
      for (Index k = 0; k < n; ++k) offsets[k] = std::min(first + k, height_ - 1) * pitch;
      if constexpr (kPacked<T>) {
        to_line ? std::copy_n(plane + offsets[0], length, part)
                : std::copy_n(part, length, plane + offsets[0]);
      } else {
        to_line ? pack(plane, offsets, length, part)
                : unpack(part, height_ - first, offsets, length, plane);
      }
      first += n;
    }
  }

  DTCWT_NOINLINE void rows(Index first, T* filtered, bool adjoint) const {
    Scratch scratch;
    const Line line = Line::taken(width_, scratch);
    const Line trees[2] = {Line::taken(columns_, scratch), Line::taken(columns_, scratch)};
    const auto move_trees = [&](int branch) {
      for (int tree = 0; tree < 2; ++tree) {
        T* const channel = filtered + (2 * branch + tree) * columns_;
        move_rows(channel, pitch_, first, columns_, trees[tree], adjoint);
      }
    };
    if (adjoint) {
      clear(line, {0, width_});
      for (int branch = 0; branch < 2; ++branch) {
        move_trees(branch);
        across_.add_adjoint(trees, branch, line);
      }
      across_.from_spectra(line);
      return move_rows(signal_, width_, first, width_, line, false);
    }
    move_rows(signal_, width_, first, width_, line, true);
    across_.to_spectra(line);
    for (const Line tree : trees) clear(tree, {across_.count, columns_});
    for (int branch = 0; branch < 2; ++branch) {
      across_.filter(line, branch, trees);
      move_trees(branch);
    }
  }

  // Filters a strip of columns of one horizontal branch. Its two trees are the real and imaginary
  // parts of each line.
  DTCWT_NOINLINE void columns(Index branch, Index first, T* filtered, bool adjoint) const {
    Scratch scratch;
    const Index count = std::min(kStrip, across_.count - first), span = 2 * kStrip * down_.count;
    const Block block{span, kStrip, down_.count, {}, first, count};
    const Line line = Line::taken(height_, scratch);
    const Line trees[2] = {Line::taken(down_.count, scratch), Line::taken(down_.count, scratch)};
    T* const outputs = scratch.take<T>(4 * span);  // As a Block for each branch down.
    const auto for_subbands = [&](auto use) {
      for (const Subband& subband : stage_.subbands) {
        if (subband.branches[1] == branch) use(subband, outputs + 2 * span * subband.branches[0]);
      }
    };
    if (adjoint) {
      if (count % n) std::fill_n(outputs, 4 * span, T{});
      for_subbands([&](const Subband& subband, T* to) { epilogues_.read(subband, to, block); });
    }
    for (Index i = 0; i < count; i += n) {
      T* const column = filtered + 2 * branch * columns_ + first + i;
      if (adjoint) {
        clear(line, {0, height_});
      } else {
        move_column(column, columns_, pitch_, height_, 1, line, true);
        down_.to_spectra(line);
      }
      for_subbands([&](const Subband& subband, T* own) {
        // Makes the sums and differences of the trees orthonormal.
        const S gain = subband.slots.empty() ? 1 : kRootHalf<S>;
        if (!adjoint) down_.filter(line, subband.branches[0], trees);
        for (int k = 0; k < 2; ++k) {
          move_column(own + k * kStrip + i, span, 2 * kStrip, down_.count, gain, trees[k], adjoint);
        }
        if (adjoint) down_.add_adjoint(trees, subband.branches[0], line);
      });
      if (!adjoint) continue;
      down_.from_spectra(line);
      move_column(column, columns_, pitch_, height_, 1, line, false);
    }
    if (adjoint) return;
    for_subbands([&](const Subband& subband, T* from) { epilogues_.write(subband, from, block); });
  }

  // Copies two columns of vectors, `apart` from each other, to or from the parts of a line.
  DTCWT_NOINLINE static void move_column(T* column, Index apart, Index pitch, Index length, S gain,
                                         Line line, bool to_line) {
    for (Index r = 0; to_line && r < length; ++r, column += pitch) {
      line.put(r, {kWhole.get(column) * gain, kWhole.get(column + apart) * gain});
    }
    for (Index r = 0; !to_line && r < length; ++r, column += pitch) {
      kWhole.put(column, line.re[r] * gain);
      kWhole.put(column + apart, line.im[r] * gain);
    }
  }

  const Stage<S>& stage_;
  const SpectralBank<S>&down_, &across_;
  const Epilogues<T, 2> epilogues_;
  T* const signal_;
  const Index height_, width_, columns_, pitch_;
};

}  // namespace DTCWT_BUILD
