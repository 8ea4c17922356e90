// A level of the real DWT along one axis: a banded matrix, as ops/dwt/matrices.py describes it.
#pragma once

#include <map>
#include <tuple>

#include "core/arithmetic.h"
#include "core/sizes.h"

namespace DTCWT_BUILD {

// The positions that a row reads, and its weights as (position, channel read, value made).
using DwtRowSpec = std::tuple<Shape, std::vector<double>>;
// The input and output lengths, the interior ("usual") row as if it were row 0, and the border rows
// at the head and at the tail.
using DwtAxisSpec =
    std::tuple<Index, Index, DwtRowSpec, std::vector<DwtRowSpec>, std::vector<DwtRowSpec>>;

// Analysis reads one channel and makes two. The adjoint reads two, and makes `makes` neighbouring
// positions of one. An axis that `wraps` is undecimated, and all its rows are the usual one.
template <class S>
class DwtAxis {
  using V = Packed<S>;
  static constexpr Index n = kLanes<S>;

 public:
  Index length, size, count;
  int makes;

  DwtAxis(const DwtAxisSpec& spec, bool adjoint, bool wraps, bool is_last)
      : length(std::get<0>(spec)),
        size(std::get<1>(spec)),
        makes(adjoint && wraps ? 1 : 2),
        adjoint_(adjoint),
        wraps_(wraps),
        advance_(adjoint || wraps ? 1 : 2) {
    const auto& [read, made, usual, head, tail] = spec;
    require(read > 0 && made > 0 && checked_product(read, 1) && checked_product(made, 1),
            "no such size");
    count = adjoint ? ceil_div(size, makes) : size;
    usual_rows_ = {Index(head.size()), count - Index(tail.size())};
    require(usual_rows_.begin <= usual_rows_.end, "a border has more rows than its matrix");
    require(!wraps || (length == size && head.empty() && tail.empty()), "no such border");
    usual_ = row_of(usual, wraps);
    for (const auto* rows : {&head, &tail}) {
      for (const DwtRowSpec& row : *rows) borders_.push_back(row_of(row, true));
    }
    wraps ? find_margins() : check_usual_rows();
    if (is_last) prepare_lines();
  }

  // For filters of two taps that meet no border: the weights, as (value read, value made).
  const S* butterfly() const {
    const bool pairs_up = !wraps_ && borders_.empty() && terms() * reads() == 2;
    const bool halves = adjoint_ ? size == 2 * length : length == 2 * size;
    return pairs_up && halves && usual_.places[0] == 0 ? usual_.weights.data() : nullptr;
  }

  Index terms() const { return usual_.places.size(); }
  // The positions of scratch that `line` needs.
  Index wrapped_length() const { return wraps_ ? 2 * (before_ + length + after_) : 0; }

  // Applies matrix row i, where each position is a run of `values`. `places` is scratch for `terms`
  // indices.
  void row(Index i, const S* const* from, S* const* to, Index values, Index* places) const {
    if (i < usual_rows_.begin || i >= usual_rows_.end) {
      return sums(border(i).terms(values), from, 0, to, values, n, n);
    }
    Terms<S> terms = usual_.terms(values);
    if (!wraps_) return sums(terms, from, advance_ * i * values, to, values, n, n);
    for (Index t = 0; t < terms.count; ++t) {
      const Index place = i + terms.places[t];
      places[t] = place < 0 ? place + length : place >= length ? place - length : place;
    }
    terms.places = places;
    sums(terms, from, 0, to, values, n, n);
  }

  // Applies rows along the last axis, whose positions are `unit` values: 1, or a packed vector. The
  // call that has the first row also does both borders.
  DTCWT_NOINLINE void line(const S* const* from, S* const* to, Range rows, Index unit,
                           S* scratch) const {
    const S* sources[] = {from[0], from[adjoint_]};
    const Index begin = std::max(rows.begin, usual_rows_.begin);
    const Index usual = std::min(rows.end, usual_rows_.end) - begin;
    Index at = advance_ * begin * unit;
    if (wraps_) {
      for (int c = 0; c <= adjoint_; ++c) {
        S* const copy = scratch + c * (before_ + length + after_) * unit;
        wrap(from[c], rows.begin - before_, before_ + usual + after_, unit, copy);
        sources[c] = copy;
      }
      at = before_ * unit;
    }
    if (usual > 0) {
      const std::array<S*, 2> made = targets(to, begin, unit);
      const Index pitch = adjoint_ ? makes * n : n;
      if (unit > 1 || wraps_) {
        sums(usual_.terms(unit), sources, at, made.data(), usual * unit, advance_ * n, pitch);
      } else if (adjoint_) {
        interleave(sources, at, made[0], usual);
      } else {
        decimate(sources, at, made.data(), usual);
      }
    }
    if (rows.begin == 0) unit > 1 ? packed_borders(from, to) : apply_patches(from, to);
  }

 private:
  // The sum over terms and channels of from[channel][scale * place] times a weight for each result.
  template <class Weight>
  struct Terms {
    const Index* places;
    const Weight* weights;
    Index count, scale;
  };
  struct Row {
    Shape places;
    std::vector<S> weights;
    Terms<S> terms(Index scale) const {
      return {places.data(), weights.data(), Index(places.size()), scale};
    }
  };
  // A vector's worth of a line's border: each sample that it reads, times a weight for each lane.
  struct Lane {
    S weights[n] = {};
  };
  struct Patch {
    int channel;
    Index first, count;
    Shape places;
    std::vector<Lane> weights;
  };

  int reads() const { return 1 + adjoint_; }
  const Row& border(Index i) const {
    return borders_[i < usual_rows_.begin ? i : i - usual_rows_.end + usual_rows_.begin];
  }
  std::array<S*, 2> targets(S* const* to, Index i, Index unit) const {
    if (!adjoint_) return {to[0] + i * unit, to[1] + i * unit};
    return {to[0] + makes * i * unit, to[0] + (makes * i + makes - 1) * unit};
  }

  Row row_of(const DwtRowSpec& spec, bool wrapped) const {
    const auto& [places, weights] = spec;
    require(weights.size() == places.size() * reads() * makes, "each position has its weights");
    Row row{places, {weights.begin(), weights.end()}};
    for (Index& place : row.places) place = wrapped ? floor_mod(place, length) : place;
    return row;
  }

  void find_margins() {
    for (Index& place : usual_.places) {
      place -= 2 * place > length ? length : 0;
      before_ = std::max(before_, -place);
      after_ = std::max(after_, place);
    }
  }

  void check_usual_rows() const {
    const Index first = terms() ? usual_.places[0] : 0;
    require(terms() > 0 && (adjoint_ || terms() % 2 == 0) && std::abs(first) < 1 << 20,
            "no such filter");
    for (Index t = 0; t < terms(); ++t) require(usual_.places[t] == first + t, "no such filter");
    if (usual_rows_.begin == usual_rows_.end) return;
    require(advance_ * usual_rows_.begin + first >= 0 &&
                advance_ * (usual_rows_.end - 1) + first + terms() <= length &&
                (!adjoint_ || 2 * usual_rows_.end <= size),
            "a row reaches beyond the signal");
  }

  void prepare_lines() {
    for (Index t = 0; advance_ == 2 && t < terms(); t += 2) {
      pair_places_.push_back(usual_.places[t]);
      for (int made = 0; made < 2; ++made) {
        Lane& pair = pair_weights_.emplace_back();
        for (Index k = 0; k < n; ++k) pair.weights[k] = usual_.weights[2 * (t + k % 2) + made];
      }
    }
    const int phases = adjoint_ ? makes : 1;
    for (const Range rows : {Range{0, usual_rows_.begin}, Range{usual_rows_.end, count}}) {
      const Index end = std::min(phases * rows.end, size);
      for (int channel = 0; channel < 2 - adjoint_; ++channel) {
        for (Index first = phases * rows.begin; first < end; first += n) {
          add_patch({channel, first, std::min(n, end - first), {}, {}}, phases);
        }
      }
    }
  }

  void add_patch(Patch patch, int phases) {
    std::map<Index, std::array<Lane, 2>> by_place;
    for (Index lane = 0; lane < patch.count; ++lane) {
      const Row& row = border((patch.first + lane) / phases);
      const Index made = patch.channel + (patch.first + lane) % phases;
      for (std::size_t k = 0; k < row.places.size() * reads(); ++k) {
        by_place[row.places[k / reads()]][k % reads()].weights[lane] +=
            row.weights[k * makes + made];
      }
    }
    for (const auto& [place, lanes] : by_place) {
      patch.places.push_back(place);
      patch.weights.insert(patch.weights.end(), lanes.begin(), lanes.begin() + reads());
    }
    patches_.push_back(std::move(patch));
  }

  DTCWT_INLINE void apply_patches(const S* const* from, S* const* to) const {
    for (const Patch& patch : patches_) {
      V sum{}, other{};
      const Lane* weight = patch.weights.data();
      for (const Index place : patch.places) {
        sum = sum + value_of(*weight++) * from[0][place];
        if (adjoint_) other = other + value_of(*weight++) * from[1][place];
      }
      store_first(to[patch.channel] + patch.first, sum + other, static_cast<int>(patch.count));
    }
  }

  void packed_borders(const S* const* from, S* const* to) const {
    S beyond[n];  // For the sample after the last of an odd length.
    for (const Range rows : {Range{0, usual_rows_.begin}, Range{usual_rows_.end, count}}) {
      for (Index i = rows.begin; i < rows.end; ++i) {
        std::array<S*, 2> made = targets(to, i, n);
        if (adjoint_ && makes * (i + 1) > size) made[1] = beyond;
        sums(border(i).terms(n), from, 0, made.data(), n, n, n);
      }
    }
  }

  // Copies `positions` from `first` on, round the end as often as need be.
  void wrap(const S* from, Index first, Index positions, Index unit, S* to) const {
    for (Index at = floor_mod(first, length), run; positions > 0; positions -= run, at = 0) {
      run = std::min(positions, length - at);
      to = std::copy_n(from + at * unit, run * unit, to);
    }
  }

  static DTCWT_INLINE S value_of(S weight) { return weight; }
  static DTCWT_INLINE V value_of(const Lane& lane) { return Lanes<S, true>{}.get(lane.weights); }

  // `load(pointer, vectors)` reads what one term multiplies.
  template <int Reads, int Makes, int Vectors, class Weight, class Load>
  static DTCWT_INLINE void accumulate(Terms<Weight> terms, const S* const* from, Index at,
                                      Load load, V (&sums)[Makes][Vectors]) {
    for (Index t = 0; t < terms.count; ++t, terms.weights += Reads * Makes) {
      DTCWT_UNROLL for (int c = 0; c < Reads; ++c) {
        V x[Vectors];
        load(from[c] + (at + terms.places[t] * terms.scale), x);
        DTCWT_UNROLL for (int v = 0; v < Vectors; ++v) {
          const V each = in_register(x[v]);
          DTCWT_UNROLL for (int m = 0; m < Makes; ++m) {
            sums[m][v] = sums[m][v] + each * value_of(terms.weights[c * Makes + m]);
          }
        }
      }
    }
  }

  // Calls block(number of the first vector, vectors, lanes) over `values`, Most vectors at a time.
  template <int Most, class Block>
  static DTCWT_INLINE void for_blocks(Index values, Block block) {
    Index j = 0;
    for (; (j + Most) * n <= values; j += Most) {
      block(j, std::integral_constant<int, Most>{}, Lanes<S, true>{});
    }
    for_vectors<S>(values - j * n, [&](Index i, auto lanes) DTCWT_INLINE_LAMBDA {
      block(j + i / n, std::integral_constant<int, 1>{}, lanes);
    });
  }

  // Computes `values` values of each result. The pitches are the strides between successive
  // vectors.
  DTCWT_INLINE void sums(const Terms<S>& terms, const S* const* from, Index at, S* const* to,
                         Index values, Index read_pitch, Index pitch) const {
    const auto run = !adjoint_ ? sums_of<1, 2> : makes == 2 ? sums_of<2, 2> : sums_of<2, 1>;
    run(terms, from, at, to, values, read_pitch, pitch);
  }

  template <int Reads, int Makes>
  DTCWT_NOINLINE static void sums_of(const Terms<S>& terms, const S* const* from, Index at,
                                     S* const* to, Index values, Index read_pitch, Index pitch) {
    for_blocks<4>(values, [&](Index j, auto vectors, auto lanes) DTCWT_INLINE_LAMBDA {
      constexpr int Vectors = decltype(vectors)::value;
      V found[Makes][Vectors] = {};
      const auto load = [&](const S* line, V* x) DTCWT_INLINE_LAMBDA {
        DTCWT_UNROLL for (int v = 0; v < Vectors; ++v) x[v] = lanes.get(line + v * read_pitch);
      };
      accumulate<Reads>(terms, from, at + j * read_pitch, load, found);
      DTCWT_UNROLL for (int m = 0; m < Makes; ++m) {
        DTCWT_UNROLL for (int v = 0; v < Vectors; ++v)
            lanes.put(to[m] + (j + v) * pitch, found[m][v]);
      }
    });
  }

  // Even lanes sum the even taps and odd lanes the odd ones, so only the results are shuffled.
  DTCWT_INLINE void decimate(const S* const* from, Index at, S* const* to, Index values) const {
    const Terms<Lane> terms{pair_places_.data(), pair_weights_.data(), Index(pair_places_.size()),
                            1};
    for_blocks<2>(values, [&](Index j, auto vectors, auto lanes) DTCWT_INLINE_LAMBDA {
      constexpr int Vectors = 2 * decltype(vectors)::value;
      V found[2][Vectors] = {};
      const auto load = [&](const S* line, V* x)
                            DTCWT_INLINE_LAMBDA { lanes.template load_in_order<Vectors>(line, x); };
      accumulate<1>(terms, from, at + 2 * j * n, load, found);
      DTCWT_UNROLL for (int m = 0; m < 2; ++m) {
        DTCWT_UNROLL for (int v = 0; v < Vectors; v += 2) {
          unzip<S>(found[m][v], found[m][v + 1], lanes.each);
          lanes.put(to[m] + (j + v / 2) * n, found[m][v] + found[m][v + 1]);
        }
      }
    });
  }

  DTCWT_INLINE void interleave(const S* const* from, Index at, S* to, Index values) const {
    for_blocks<4>(values, [&](Index j, auto vectors, auto lanes) DTCWT_INLINE_LAMBDA {
      constexpr int Vectors = decltype(vectors)::value;
      V found[2][Vectors] = {};
      const auto load = [&](const S* line, V* x)
                            DTCWT_INLINE_LAMBDA { lanes.template load_in_order<Vectors>(line, x); };
      accumulate<2>(usual_.terms(1), from, at + j * n, load, found);
      DTCWT_UNROLL for (int v = 0; v < Vectors; ++v) {
        V pair[] = {found[0][v], found[1][v]};
        lanes.template store<2>(to + 2 * (j + v) * n, pair);
      }
    });
  }

  bool adjoint_, wraps_;
  Index advance_, before_ = 0, after_ = 0;
  Range usual_rows_;
  Row usual_;
  std::vector<Row> borders_;
  Shape pair_places_;
  std::vector<Lane> pair_weights_;
  std::vector<Patch> patches_;
};

}  // namespace DTCWT_BUILD
