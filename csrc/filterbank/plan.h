// A plan as plans/plan.py describes it, checked and put in polyphase form. It knows no sizes.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <string>
#include <tuple>
#include <vector>

#include "core/sizes.h"
#include "filterbank/filter.h"
#include "filterbank/spectral_bank.h"

namespace DTCWT_BUILD {

constexpr int kMaxBranches = kMaxOutputs / 2, kMaxTaps = 4096, kMaxArrays = 1 << 16;

using BankSpec = std::tuple<int, int, std::vector<std::array<std::vector<double>, 2>>>;
using SubbandSpec = std::tuple<std::vector<int>, int, std::vector<int>>;
using StageSpec = std::tuple<int, std::vector<BankSpec>, std::vector<SubbandSpec>, std::string>;

constexpr int kGeneralLoops = -1;

enum class Border { kSymmetric, kPeriodic, kZero };

struct Subband {
  int target;
  std::vector<int> slots;  // Empty for a real array.
  std::vector<int> branches;
};

// The branches that one axis needs, given the branches taken along the axes before it.
// Channel 2 * k + t is tree t of the k-th of them.
template <class T>
struct Split {
  // Sources are numbered (halo + shift) * stride + phase.
  std::vector<FilterPair<T>> analysis;
  // Sources are numbered (halo - shift) * channels + channel, and outputs are phases.
  std::vector<FilterPair<T>> synthesis;
  std::vector<Split> children;    // For each branch, on every axis but the last.
  std::vector<Subband> subbands;  // For each branch, on the last.
  int channels = 0;

  void replace_taps(const T* taps) {
    for (auto& pair : analysis) pair.replace_taps(taps);
    for (auto& pair : synthesis) pair.replace_taps(taps);
    for (Split& child : children) child.replace_taps(taps);
  }
};

template <class T>
struct Stage {
  int source;
  Border border;
  bool folds[kMaxAxes];  // Whether the border is symmetric, and the trees do not mirror each other.
  int stride[kMaxAxes], halo[kMaxAxes], branches[kMaxAxes];
  std::vector<Subband> subbands;
  Split<T> root;
  std::vector<BankSpec> banks;
  int kernel = kGeneralLoops;  // Or which of the banks of dual_tree.h it has.
  std::shared_ptr<const SpectralBank<T>> spectral[2] = {};  // If so, in place of the banks' taps.
};

template <class T>
struct Plan {
  int axes;
  bool repeat_padding;
  std::vector<Stage<T>> stages;
  std::vector<int> outputs;
  std::vector<int> slots;  // Of each array: 0 for a real one, and -1 for a number not in use.
  int most_taps = 0;       // In a bank, counting through its branches and trees.

  Plan(int axis_count, const std::vector<StageSpec>& specs, std::vector<int> output_arrays,
       const std::vector<int>& slot_counts, bool repeat)
      : axes(axis_count), repeat_padding(repeat), outputs(std::move(output_arrays)), slots{0} {
    require(axes >= 1 && axes <= kMaxAxes, "a plan has 1 to 3 axes");
    require(!specs.empty() && specs.size() < kMaxArrays, "a plan has 1 to 65535 stages");
    require(slot_counts.size() == outputs.size(), "each output needs its number of slots");
    for (const auto& spec : specs) add(spec, slot_counts);
    std::vector<int> uses(slots.size());
    for (const auto& stage : stages) ++uses[stage.source];
    for (std::size_t k = 0; k < outputs.size(); ++k) {
      require(outputs[k] > 0 && made(outputs[k]) && slots[outputs[k]] == slot_counts[k],
              "an output is not made by any stage");
      ++uses[outputs[k]];
    }
    for (int array = 0; array < static_cast<int>(slots.size()); ++array) {
      require(uses[array] == (made(array) ? 1 : 0), "each array is split or returned, once");
    }
  }

  // A copy of the plan with these `most_taps` taps in every bank. Taps that are 0 here stay 0.
  Plan with_taps(const T* taps) const {
    Plan changed = *this;
    for (auto& stage : changed.stages) {
      stage.root.replace_taps(taps);
      stage.kernel = kGeneralLoops;
      for (BankSpec& bank : stage.banks) replace_taps(bank, taps);
    }
    return changed;
  }

  // Sets the frequency responses of one axis of a 2D stage, for `count` outputs of each tree.
  void set_responses(std::size_t number, int axis, Index count, const T* responses) {
    require(axes == 2 && number < stages.size() && (axis == 0 || axis == 1), "no such axis");
    Stage<T>& stage = stages[number];
    require(stage.branches[axis] == 2 && count > 0, "a spectral bank has two branches");
    stage.kernel = kGeneralLoops;
    stage.spectral[axis] = std::make_shared<SpectralBank<T>>(
        stage.stride[axis], count, stage.border == Border::kSymmetric, responses);
  }

  // The size of every array, for a signal of this size.
  std::vector<Size> sizes(const Size& signal) const {
    std::vector<Size> found(slots.size(), Size{0, 0, 0});
    require(checked_volume(signal) > 0, "a transformed axis is empty");
    found[0] = signal;
    for (const auto& stage : stages) {
      for (const Subband& subband : stage.subbands) {
        Size size = found[stage.source];
        for (int a = 0; a < axes; ++a) {
          Index& length = size[kMaxAxes - axes + a];
          length = ceil_div(length, stage.stride[a]) * (subband.slots.empty() ? 2 : 1);
        }
        Size& known = found[subband.target];
        require(known[0] == 0 || known == size, "one output's bands differ in size");
        checked_product(checked_volume(size), slots[subband.target]);
        known = size;
      }
    }
    return found;
  }

 private:
  static void replace_taps(BankSpec& bank, const T* taps) {
    for (auto& branch : std::get<2>(bank)) {
      for (auto& tree : branch) {
        for (std::size_t k = 0; k < tree.size(); ++k, ++taps) tree[k] = tree[k] == 0 ? 0 : *taps;
      }
    }
  }

  // Whether tree 1 of every branch is tree 0 reflected about the middle of a stride.
  static bool is_mirrored(const BankSpec& bank) {
    const auto& [stride, start, taps] = bank;
    for (const auto& [first, second] : taps) {
      if (2 * start + static_cast<int>(first.size()) != stride) return false;
      if (!std::equal(first.begin(), first.end(), second.rbegin(), second.rend())) return false;
    }
    return true;
  }

  bool made(int array) const {
    return array >= 0 && array < static_cast<int>(slots.size()) && slots[array] >= 0;
  }

  void add(const StageSpec& spec, const std::vector<int>& slot_counts) {
    const auto& [source, banks, subbands, border] = spec;
    require(made(source) && slots[source] == 0, "a stage reads a real array made before it");
    const std::map<std::string, Border> borders{{"symmetric", Border::kSymmetric},
                                                {"periodic", Border::kPeriodic},
                                                {"zero", Border::kZero}};
    require(borders.count(border) > 0, "unknown border");
    require(static_cast<int>(banks.size()) == axes, "a stage has one bank for each axis");
    require(!subbands.empty(), "a stage has at least one subband");
    Stage<T> stage{source, borders.at(border), {}, {}, {}, {}, {}, {}, banks};
    for (int axis = 0; axis < axes; ++axis) measure(banks[axis], axis, stage);
    for (const auto& [branches, target, places] : subbands) {
      require(static_cast<int>(branches.size()) == axes, "a subband has one branch for each axis");
      for (int axis = 0; axis < axes; ++axis) {
        require(branches[axis] >= 0 && branches[axis] < stage.branches[axis], "no such branch");
      }
      stage.subbands.push_back({target, places, branches});
      claim(stage.subbands.back(), slot_counts);
    }
    stage.root = split(stage, banks, subbands, 0);
    stages.push_back(std::move(stage));
  }

  void measure(const BankSpec& bank, int axis, Stage<T>& stage) {
    const auto& [stride, start, taps] = bank;
    require(stride == 2 || stride == 4, "a bank has stride 2 or 4");
    require(start >= -kMaxTaps && start <= kMaxTaps, "a bank starts within 4096 samples");
    require(!taps.empty() && taps.size() <= kMaxBranches, "a bank has 1 to 4 branches");
    int end = start, count = 0;
    for (const auto& branch : taps) {
      for (const auto& tree : branch) {
        require(tree.size() <= kMaxTaps, "a filter has at most 4096 taps");
        end = std::max(end, start + static_cast<int>(tree.size()));
        count += static_cast<int>(tree.size());
      }
    }
    most_taps = std::max(most_taps, count);
    stage.stride[axis] = stride;
    stage.folds[axis] = stage.border == Border::kSymmetric && !is_mirrored(bank);
    stage.halo[axis] = std::max({0, (stride - 1 - start) / stride, (end - 1) / stride});
    stage.branches[axis] = static_cast<int>(taps.size());
  }

  void claim(const Subband& subband, const std::vector<int>& slot_counts) {
    const int target = subband.target;
    require(target > 0 && target < kMaxArrays, "arrays are numbered from 1 to 65535");
    if (target >= static_cast<int>(slots.size())) slots.resize(target + 1, -1);
    if (subband.slots.empty()) {
      require(!made(target), "a real array is made once");
      slots[target] = 0;
      return;
    }
    const auto output = std::find(outputs.begin(), outputs.end(), target);
    require(output != outputs.end() && slots[target] != 0, "complex bands go to an output");
    require(subband.slots.size() == 1u << (axes - 1), "a subband fills 2^(axes - 1) slots");
    slots[target] = slot_counts[output - outputs.begin()];
    for (int slot : subband.slots) require(slot >= 0 && slot < slots[target], "no such slot");
  }

  Split<T> split(const Stage<T>& stage, const std::vector<BankSpec>& banks,
                 const std::vector<SubbandSpec>& subbands, int axis) const {
    const auto& [stride, start, taps] = banks[axis];
    std::map<int, std::vector<SubbandSpec>> by_branch;
    for (const auto& subband : subbands) by_branch[std::get<0>(subband)[axis]].push_back(subband);

    Split<T> result;
    result.channels = 2 * static_cast<int>(by_branch.size());
    std::vector<Weights> analysis(result.channels), synthesis(stride);
    int channel = 0;
    for (const auto& [branch, group] : by_branch) {
      double scale = 1;
      if (axis + 1 < std::min(axes, kMaxAxes)) {
        result.children.push_back(split(stage, banks, group, axis + 1));
      } else {
        require(group.size() == 1, "a stage lists each subband once");
        result.subbands.push_back(
            {std::get<1>(group[0]), std::get<2>(group[0]), std::get<0>(group[0])});
        // Makes the sums and differences of the trees orthonormal.
        if (!result.subbands.back().slots.empty()) scale = std::pow(0.5, 0.5 * (axes - 1));
      }
      int tap = 0;
      for (int b = 0; b < branch; ++b) {
        tap += static_cast<int>(taps[b][0].size() + taps[b][1].size());
      }
      for (const auto& tree : taps[branch]) {
        for (int k = 0; k < static_cast<int>(tree.size()); ++k, ++tap) {
          if (tree[k] == 0) continue;
          const int source = stage.halo[axis] * stride + start + k;
          const int reversed_shift = 2 * stage.halo[axis] - source / stride;
          const Weight weight{tap, scale, scale * tree[k]};
          analysis[channel][source] = weight;
          synthesis[source % stride][reversed_shift * result.channels + channel] = weight;
        }
        ++channel;
      }
    }
    result.analysis = pair_up<T>(std::move(analysis));
    result.synthesis = pair_up<T>(std::move(synthesis));
    return result;
  }
};

}  // namespace DTCWT_BUILD
