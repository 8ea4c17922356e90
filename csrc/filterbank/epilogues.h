// Epilogues, which store a stage's filtered rows in an output array, and their adjoints.
#pragma once

#include "core/buffers.h"
#include "filterbank/geometry.h"

namespace DTCWT_BUILD {

enum class Epilogue {
  kInterleaved,  // Complex numbers, or a real array with its trees interleaved.
  kPlanes,       // A plane for each part of each band, or for each tree.
  kMagnitude,    // A plane for each band.
};

// sqrt(|z|^2 + bias^2) - bias, where z is the band, or sqrt(2) times its real part.
struct MagnitudeKind {
  double bias = 0;
  bool real = false;
};

// Calls use(rule), where rule(re, im) gives a Polar.
template <class V, class Use>
DTCWT_INLINE void with_magnitude_rule(MagnitudeKind kind, Use use) {
  if (kind.real) {
    use([gain = filled<V>(2 * kRootHalf<Scalar<V>>)](V re, V) DTCWT_INLINE_LAMBDA {
      const V derivative = where_less(re, V{}, V{} - gain, where_less(V{}, re, gain, V{}));
      return Polar<V>{re * derivative, derivative, V{}};
    });
  } else if (kind.bias > 0) {
    use(BiasedMagnitude<V>(static_cast<Scalar<V>>(kind.bias)));
  } else {
    use([](V re, V im) DTCWT_INLINE_LAMBDA { return polar(re, im); });
  }
}

// One array of one plane, or of the planes that are packed together.
template <class T>
struct Array {
  T* data = nullptr;
  Epilogue epilogue = Epilogue::kInterleaved;
  // The derivatives of magnitudes by their parts, as planes. Analysis writes them if asked to.
  // Synthesis needs them, and takes `data` for the gradient of the magnitudes.
  T* phases = nullptr;
  MagnitudeKind magnitude;
  // Packed bands are most of the data, and would push the rest out of L2. So they have no `data`,
  // and go to or from the caller's planes a block at a time, from this offset on.
  const Group<T>* callers = nullptr;
  Index callers_offset = 0;
};

// Rows in scratch, which hold `count` outputs from the n-th on. Each row has a line for each choice
// of outer trees, `pitch` apart. The trees of the last axis, and then the subbands, are `span`
// apart.
struct Block {
  Index span, pitch, rows;
  Row row;
  Index n, count;
};

// One worker's view of one stage.
template <class T>
struct Work {
  const Geometry<T>& geometry;
  const Array<T>* arrays;
  T* staging;
  T* scratch[kMaxAxes];
  const T** pointers[kMaxAxes];
};

template <class T, int Axes>
struct Epilogues : Work<T> {
  DTCWT_NOINLINE void write(const Subband& subband, const T* from, const Block& block) const {
    const Array<T>& array = this->arrays[subband.target];
    if (array.epilogue == Epilogue::kMagnitude) {
      write_magnitudes(subband, array, from, block);
    } else if (array.epilogue == Epilogue::kPlanes) {
      write_linear<2>(subband, array, from, block);
    } else {
      write_linear<1>(subband, array, from, block);
    }
  }

  // The adjoint of `write`, or of its derivative.
  DTCWT_NOINLINE void read(const Subband& subband, T* to, const Block& block) const {
    const Array<T>& array = this->arrays[subband.target];
    if (array.epilogue == Epilogue::kMagnitude) {
      read_magnitudes(subband, array, to, block);
    } else if (array.epilogue == Epilogue::kPlanes) {
      read_linear<2>(subband, array, to, block);
    } else {
      read_linear<1>(subband, array, to, block);
    }
  }

  void write(const Split<Scalar<T>>& split, const T* from, const Block& block) const {
    for (const Subband& subband : split.subbands) {
      write(subband, from, block);
      from += 2 * block.span;
    }
  }

  void read(const Split<Scalar<T>>& split, T* to, const Block& block) const {
    for (const Subband& subband : split.subbands) {
      read(subband, to, block);
      to += 2 * block.span;
    }
  }

 private:
  using V = Vector<T>;
  static constexpr int kTrees = 1 << (Axes - 1);
  using Values = V[kTrees][2];  // For each outer tree or band, both last trees or parts.

  // Where a block starts in an array: for each outer tree or band, one stream of pairs or two of
  // single values.
  template <int Count>
  struct Streams {
    Index start[kTrees][Count];
    Index step;  // From row to row.
  };

  template <int Count>
  DTCWT_INLINE Streams<Count> locate(const Subband& subband, const Block& block) const {
    const Geometry<T>& geometry = this->geometry;
    const Index width = geometry.axis[Axes - 1].count, band = geometry.band_size;
    const Index within = block.row.band * width + block.n;
    const bool complex = !subband.slots.empty();
    Streams<Count> found{{}, width * (Count == 2 ? 1 : complex ? 2 : 4)};
    DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
      const Index slot = complex ? subband.slots[t] : t;
      if constexpr (Count == 2) {
        found.start[t][0] = 2 * slot * band + within;
        found.start[t][1] = found.start[t][0] + band;
      } else {
        const Index line = Axes == 3 ? t / 2 * 2 * geometry.axis[1].count + t % 2 : t;
        const Index real = (block.row.real + line) * width + block.n;
        found.start[t][0] = 2 * (complex ? slot * band + within : real);
      }
    }
    return found;
  }

  // The streams of `locate`, laid end to end in `staging`.
  template <int Count>
  static DTCWT_INLINE Streams<Count> staged(const Block& block) {
    Streams<Count> found{{}, 2 / Count * block.count};
    DTCWT_UNROLL for (int k = 0; k < kTrees * Count; ++k) {
      found.start[k / Count][k % Count] = k * block.rows * found.step;
    }
    return found;
  }

  // Calls use(z, tree, row, column, lanes) for each vector of the block. `complex` combines trees.
  template <class Use>
  static DTCWT_INLINE void from_block(const T* from, const Block block, bool complex, Use use) {
    for (Index r = 0; r < block.rows; ++r, from += kTrees * block.pitch) {
      for_vectors<T>(block.count, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        Values z;
        DTCWT_UNROLL for (int k = 0; k < 2 * kTrees; ++k) {
          z[k / 2][k % 2] = lanes.get(from + k / 2 * block.pitch + k % 2 * block.span + i);
        }
        if (complex) combine_trees(z);
        DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) use(z[t], t, r, i, lanes);
      });
    }
  }

  // The adjoint of `from_block`: fill(z, tree, row, column, lanes) supplies each vector.
  template <class Fill>
  static DTCWT_INLINE void to_block(T* to, const Block block, bool complex, Fill fill) {
    for (Index r = 0; r < block.rows; ++r, to += kTrees * block.pitch) {
      for_vectors<T>(block.count, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
        Values z;
        DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) fill(z[t], t, r, i, lanes);
        if (complex) separate_trees(z);
        DTCWT_UNROLL for (int k = 0; k < 2 * kTrees; ++k) {
          lanes.put(to + k / 2 * block.pitch + k % 2 * block.span + i, z[k / 2][k % 2]);
        }
      });
    }
  }

  template <int Count>
  DTCWT_INLINE void write_linear(const Subband& subband, const Array<T>& array, const T* from,
                                 const Block& block) const {
    const bool is_staged = kPacked<T> && array.callers;
    const Streams<Count> place = locate<Count>(subband, block);
    const Streams<Count> to = is_staged ? staged<Count>(block) : place;
    T* const data = is_staged ? this->staging : array.data;
    from_block(from, block, !subband.slots.empty(),
               [&](V* z, int t, Index r, Index i, auto lanes) DTCWT_INLINE_LAMBDA {
                 DTCWT_UNROLL for (int k = 0; k < Count; ++k) {
                   T* const at = data + to.start[t][k] + r * to.step + 2 / Count * i;
                   lanes.template store<2 / Count>(at, z + k);
                   if constexpr (!kPacked<T>) prefetch<2 / Count, 4096 / Count>(at);
                 }
               });
    for (int k = 0; is_staged && k < kTrees * Count; ++k) {
      array.callers->write_part(array.callers_offset + place.start[k / Count][k % Count],
                                block.rows * to.step, data + k * block.rows * to.step);
    }
  }

  template <int Count>
  DTCWT_INLINE void read_linear(const Subband& subband, const Array<T>& array, T* to,
                                const Block& block) const {
    const bool is_staged = kPacked<T> && array.callers;
    const Streams<Count> place = locate<Count>(subband, block);
    const Streams<Count> from = is_staged ? staged<Count>(block) : place;
    T* const data = is_staged ? this->staging : array.data;
    for (int k = 0; is_staged && k < kTrees * Count; ++k) {
      array.callers->read_part(array.callers_offset + place.start[k / Count][k % Count],
                               block.rows * from.step, data + k * block.rows * from.step);
    }
    to_block(to, block, !subband.slots.empty(),
             [&](V* z, int t, Index r, Index i, auto lanes) DTCWT_INLINE_LAMBDA {
               DTCWT_UNROLL for (int k = 0; k < Count; ++k) {
                 const T* const at = data + from.start[t][k] + r * from.step + 2 / Count * i;
                 lanes.template load<2 / Count>(at, z + k);
                 if constexpr (!kPacked<T>) prefetch<2 / Count, 4096 / Count>(at);
               }
             });
  }

  // Where each band's magnitudes start, given where its two planes of phases do.
  DTCWT_INLINE std::array<T*, kTrees> magnitudes_of(const Subband& subband, const Array<T>& array,
                                                    const Streams<2>& phases) const {
    std::array<T*, kTrees> starts;
    DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
      starts[t] = array.data + phases.start[t][0] - subband.slots[t] * this->geometry.band_size;
    }
    return starts;
  }

  DTCWT_INLINE void write_magnitudes(const Subband& subband, const Array<T>& array, const T* from,
                                     const Block& block) const {
    const Streams<2> place = locate<2>(subband, block);
    const auto magnitudes = magnitudes_of(subband, array, place);
    T* const phases = array.phases;
    const auto write_with = [&](auto rule) DTCWT_INLINE_LAMBDA {
      from_block(from, block, true,
                 [&](V* z, int t, Index r, Index i, auto lanes) DTCWT_INLINE_LAMBDA {
                   const Polar<V> found = rule(z[0], z[1]);
                   const Index at = r * place.step + i;
                   lanes.put(magnitudes[t] + at, found.magnitude);
                   if (!phases) return;
                   lanes.put(phases + place.start[t][0] + at, found.re);
                   lanes.put(phases + place.start[t][1] + at, found.im);
                 });
    };
    with_magnitude_rule<V>(array.magnitude, write_with);
  }

  DTCWT_INLINE void read_magnitudes(const Subband& subband, const Array<T>& array, T* to,
                                    const Block& block) const {
    const Streams<2> place = locate<2>(subband, block);
    const auto gradients = magnitudes_of(subband, array, place);
    const T* const phases = array.phases;
    to_block(to, block, true, [&](V* z, int t, Index r, Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      const Index at = r * place.step + i;
      const V gradient = lanes.get(gradients[t] + at);
      z[0] = gradient * lanes.get(phases + place.start[t][0] + at);
      z[1] = gradient * lanes.get(phases + place.start[t][1] + at);
    });
  }

  // (u, v) to (u + jv, u - jv) along each outer axis.
  static DTCWT_INLINE void combine_trees(Values& z) {
    DTCWT_UNROLL for (int bit = 1; bit < kTrees; bit *= 2) {
      DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
        if (t & bit) continue;
        const V u[2] = {z[t][0], z[t][1]}, v[2] = {z[t + bit][0], z[t + bit][1]};
        z[t][0] = u[0] - v[1];
        z[t][1] = u[1] + v[0];
        z[t + bit][0] = u[0] + v[1];
        z[t + bit][1] = u[1] - v[0];
      }
    }
  }

  // (p, q) to (p + q, -j(p - q)) along each outer axis.
  static DTCWT_INLINE void separate_trees(Values& z) {
    DTCWT_UNROLL for (int bit = 1; bit < kTrees; bit *= 2) {
      DTCWT_UNROLL for (int t = 0; t < kTrees; ++t) {
        if (t & bit) continue;
        const V p[2] = {z[t][0], z[t][1]}, q[2] = {z[t + bit][0], z[t + bit][1]};
        z[t][0] = p[0] + q[0];
        z[t][1] = p[1] + q[1];
        z[t + bit][0] = p[1] - q[1];
        z[t + bit][1] = q[0] - p[0];
      }
    }
  }
};

}  // namespace DTCWT_BUILD
