// Levels of a 1D transform on the banks of spectral_bank.h, with a mirrored border.
//
// Each lane and part of a complex line holds a signal of its own, through all the levels.
#pragma once

#include "core/buffers.h"
#include "core/threads.h"
#include "filterbank/spectral_bank.h"

namespace DTCWT_BUILD {

// A level's stride, the outputs of each of its trees, and its responses.
using SpectralLevelSpec = std::tuple<Index, Index, Buffer>;

template <class S>
class SpectralLines {
  using Line = ComplexLine<S>;
  static constexpr Index n = kLanes<S>;

 public:
  explicit SpectralLines(const std::vector<SpectralLevelSpec>& levels) {
    require(!levels.empty(), "a transform has a level");
    for (const auto& [stride, count, responses] : levels) {
      require((stride == 2 || stride == 4) && count > 0, "a spectral bank has a stride of 2 or 4");
      const S* const values = responses.template values<S>({4, 2, count, 2});
      require(banks_.empty() || 2 * banks_.back()->count == stride * count, "levels must follow");
      banks_.push_back(std::make_shared<SpectralBank<S>>(stride, count, true, values));
    }
  }

  // The signal is (planes, length). The outputs, any of which may be absent, are the lowpass and
  // each level's bands, as (planes, 2 * count).
  void run(const Buffer& signal, const std::vector<Optional>& outputs, bool adjoint,
           Index threads) const {
    require(outputs.size() == banks_.size() + 1, "wrong number of outputs");
    const Index planes = signal.size(2)[1], length = banks_[0]->stride * banks_[0]->count;
    const auto rows_of = [&](const Buffer& buffer, Index size, bool written) {
      const Shape shape{planes, size};
      return Rows{written ? buffer.result<S>(shape) : buffer.values<S>(shape), planes, size};
    };
    const Rows samples = rows_of(signal, length, adjoint);
    std::vector<Rows> found(outputs.size());
    for (std::size_t k = 0; k < outputs.size(); ++k) {
      const Index size = 2 * (k ? banks_[k - 1] : banks_.back())->count;
      found[k] = outputs[k] ? rows_of(*outputs[k], size, !adjoint) : Rows{nullptr, planes, size};
    }
    Team{threads}.sized_for(planes * length).share(ceil_div(planes, 2 * n), [&](Range mine) {
      for (Index k = mine.begin; k < mine.end; ++k) {
        adjoint ? synthesise(samples, found, 2 * n * k) : analyse(samples, found, 2 * n * k);
      }
    });
  }

 private:
  struct Rows {
    S* data;
    Index count, length;

    // Copies 2n rows, from the first on, to or from a line. Rows with no data count as zeros.
    DTCWT_NOINLINE void move(Index first, Line line, bool to_line) const {
      for (Packed<S>* const part : {line.re, line.im}) {
        Index offsets[n];
        for (Index k = 0; k < n; ++k) offsets[k] = std::min(first + k, count - 1) * length;
        if (data) {
          to_line ? pack(data, offsets, length, part)
                  : unpack(part, count - first, offsets, length, data);
        } else if (to_line) {
          std::fill_n(part, length, Packed<S>{});
        }
        first += n;
      }
    }
  };

  DTCWT_NOINLINE void analyse(Rows samples, const std::vector<Rows>& outputs, Index first) const {
    Scratch scratch;
    Line line = Line::taken(samples.length, scratch), other = Line::taken(samples.length, scratch);
    const Line trees[2] = {Line::taken(banks_[0]->count, scratch),
                           Line::taken(banks_[0]->count, scratch)};
    samples.move(first, line, true);
    for (std::size_t level = 0; level < banks_.size(); ++level) {
      const SpectralBank<S>& bank = *banks_[level];
      bank.to_spectra(line);
      for (int branch = outputs[level + 1].data ? 1 : 0; branch >= 0; --branch) {
        bank.filter(line, branch, trees);
        for (Index k = 0; k < 2 * bank.count; ++k) other.put(k, trees[k % 2].get(k / 2));
        if (branch) outputs[level + 1].move(first, other, false);
      }
      std::swap(line, other);
    }
    outputs[0].move(first, line, false);
  }

  DTCWT_NOINLINE void synthesise(Rows samples, const std::vector<Rows>& outputs,
                                 Index first) const {
    Scratch scratch;
    Line line = Line::taken(samples.length, scratch), other = Line::taken(samples.length, scratch);
    const Line trees[2] = {Line::taken(banks_[0]->count, scratch),
                           Line::taken(banks_[0]->count, scratch)};
    outputs[0].move(first, other, true);
    for (std::size_t level = banks_.size(); level-- > 0;) {
      const SpectralBank<S>& bank = *banks_[level];
      Rows{nullptr, 1, bank.stride * bank.count}.move(0, line, true);
      for (int branch = 0; branch <= (outputs[level + 1].data ? 1 : 0); ++branch) {
        if (branch) outputs[level + 1].move(first, other, true);
        for (Index k = 0; k < 2 * bank.count; ++k) trees[k % 2].put(k / 2, other.get(k));
        bank.add_adjoint(trees, branch, line);
      }
      bank.from_spectra(line);
      std::swap(line, other);
    }
    samples.move(first, other, false);
  }

  std::vector<std::shared_ptr<const SpectralBank<S>>> banks_;
};

}  // namespace DTCWT_BUILD
