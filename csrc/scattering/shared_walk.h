// Walks the nodes that the copies of an oversampled graph share, in the pieces of sharing.h.
// What each copy must do for itself goes to a `Walk`.
#pragma once

#include "scattering/sharing.h"
#include "scattering/walk.h"

namespace DTCWT_BUILD {

template <class T>
class SharedWalk {
  using S = Scalar<T>;
  using Pass = typename Walk<T>::Pass;
  using Path = typename Walk<T>::Path;

 public:
  SharedWalk(const Walk<T>& walk, const GraphCall<S>& call, const Pieces& pieces, Index copies)
      : walk_(walk),
        call_(call),
        nodes_(call.graph.nodes),
        copies_(copies),
        shared_(nodes_.size()) {
    for (Index piece = 0; piece < copies; ++piece) cuts_.push_back(pieces.cuts(piece));
    prepare(0, pieces);
  }

  void forward(const T* signal, const Pass& pass) const {
    Scratch scratch;
    forward(0, cut(signal, scratch), {}, pass);
  }

  // Runs the backward pass, and adds the signal's gradient to `gradient`.
  void backward(const T* signal, T* gradient, const Pass& pass) const {
    Scratch scratch;
    T* const* const pieces = cut(signal, scratch);
    backward(0, pieces, {}, pass);
    for (Index piece = 0; piece < copies_; ++piece) {
      for (const Box& box : cuts_[piece]) box.add_back(pieces[piece], gradient);
    }
  }

 private:
  struct Shared {
    std::vector<Index> values;                        // In one plane of each piece.
    std::vector<std::vector<Pieces::Patch>> patches;  // Of each copy.
    std::vector<Cascade<T>> cascades;                 // For each piece, if its plan is shared too.
    std::optional<PoolingWindows> pooled;             // If it is kept.
  };

  void prepare(int n, const Pieces& pieces) {
    const Index unit = call_.padded.back() / call_.sizes[n].back();
    require(unit > 0 && pieces.size(0, unit) == call_.sizes[n] && call_.step() % unit == 0,
            "a shared plan's stride divides the shifts");
    if (call_.windows[n]) shared_[n].pooled = call_.windows[n]->pooled();
    for (Index piece = 0; piece < copies_; ++piece) {
      shared_[n].values.push_back(volume(pieces.size(piece, unit)));
      shared_[n].patches.push_back(pieces.patches(piece, unit));
      if (nodes_[n].shared) {
        shared_[n].cascades.emplace_back(call_.graph.plans[nodes_[n].plan],
                                         pieces.size(piece, unit));
      }
    }
    for (std::size_t k = 0; nodes_[n].shared && k < nodes_[n].children.size(); ++k) {
      const int child = nodes_[n].children[k];
      prepare(child, pieces);
      for (Index piece = 0; piece < copies_; ++piece) {
        const Cascade<T>& cascade = shared_[n].cascades[piece];
        require(volume(cascade.size(cascade.plan.outputs[k])) == shared_[child].values[piece],
                "a shared plan needs no padding");
      }
    }
  }

  bool splits_each_copy(int n) const { return nodes_[n].plan >= 0 && !nodes_[n].shared; }
  Index whole_values(int n) const { return call_.together[n] * shared_[n].values[0]; }
  Index pooled_values(int n) const {
    return shared_[n].pooled ? volume(shared_[n].pooled->size) : 0;
  }

  T** cut(const T* signal, Scratch& scratch) const {
    T** const pieces = scratch.take<T*>(copies_);
    for (Index piece = 0; piece < copies_; ++piece) {
      pieces[piece] = scratch.take<T>(shared_[0].values[piece]);
      for (const Box& box : cuts_[piece]) box.copy(signal, pieces[piece]);
    }
    return pieces;
  }

  // Calls use(box, the piece's plane, the copy's plane), for a copy of so many values at
  // `planes`.
  template <class Use>
  void for_patches(int n, T* const* pieces, Index copy, T* planes, Index values, Use use) const {
    for (Index k = 0; k < call_.together[n]; ++k) {
      for (const auto& [piece, box] : shared_[n].patches[copy]) {
        use(box, pieces[piece] + k * shared_[n].values[piece],
            planes + k * (values / call_.together[n]));
      }
    }
  }

  const T* stitched(int n, T* const* pieces, Index copy, T* to) const {
    if (copy == 0) return pieces[0];
    for_patches(n, pieces, copy, to, whole_values(n),
                [](const Box& box, T* piece, T* plane) { box.copy(piece, plane); });
    return to;
  }

  void pool(int n, T* const* pieces, Index copy, T* to) const {
    for_patches(n, pieces, copy, to, pooled_values(n), [&](const Box& box, T* piece, T* plane) {
      box.pool(piece, call_.windows[n]->window, plane);
    });
  }

  // Runs a shared plan on every piece of the k-th of a node's planes, and visits the outputs'
  // pieces.
  template <class Visit>
  Array<T>** split(int n, T* const* pieces, Index k, Path path, bool phases, Team team,
                   Scratch& scratch, Visit visit) const {
    Array<T>** const arrays = scratch.take<Array<T>*>(copies_);
    T** const outputs = scratch.take<T*>(copies_);
    for (Index piece = 0; piece < copies_; ++piece) {
      const Cascade<T>& cascade = shared_[n].cascades[piece];
      arrays[piece] = cascade.all_magnitudes(call_.graph.magnitude, phases, scratch);
      cascade.analyse(pieces[piece] + k * shared_[n].values[piece], arrays[piece], team);
    }
    walk_.for_children(n, path.plane(nodes_[n], k), [&](int child, int array, Path next) {
      for (Index piece = 0; piece < copies_; ++piece) {
        outputs[piece] = arrays[piece][array].data + next.band * shared_[child].values[piece];
      }
      visit(child, outputs, next);
    });
    return arrays;
  }

  void forward(int n, T* const* pieces, Path path, const Pass& pass) const {
    for (Index copy = 0; copy < copies_; ++copy) {
      Scratch scratch;
      if (nodes_[n].kept()) {
        T* const pooled = scratch.take<T>(pooled_values(n));
        pool(n, pieces, copy, pooled);
        walk_.keep(n, pooled, shared_[n].pooled, path, pass.for_copy(copy));
      }
      if (!splits_each_copy(n)) continue;
      walk_.split(n, stitched(n, pieces, copy, scratch.take<T>(whole_values(n))), path,
                  pass.for_copy(copy));
    }
    for (Index k = 0; nodes_[n].shared && k < call_.together[n]; ++k) {
      Scratch scratch;
      split(n, pieces, k, path, false, pass.team, scratch,
            [&](int child, T* const* outputs, Path next) { forward(child, outputs, next, pass); });
    }
  }

  // Replaces the pieces with their gradients, once every copy has read them.
  void backward(int n, T* const* pieces, Path path, const Pass& pass) const {
    Scratch scratch;
    const Index pooled_count = pooled_values(n),
                whole_count = splits_each_copy(n) ? whole_values(n) : 0;
    T* const pooled = scratch.take<T>(copies_ * pooled_count);
    T* const whole = scratch.take<T>(copies_ * whole_count);
    for (Index copy = 0; copy < copies_; ++copy) {
      T* const of_windows = pooled + copy * pooled_count;
      T* const of_plan = whole + copy * whole_count;
      if (nodes_[n].kept()) {
        if (nodes_[n].log_offset > 0) pool(n, pieces, copy, of_windows);
        walk_.keep_backward(n, of_windows, shared_[n].pooled, of_windows, path,
                            pass.for_copy(copy));
      }
      if (!splits_each_copy(n)) continue;
      walk_.split_backward(n, stitched(n, pieces, copy, of_plan), of_plan, path,
                           pass.for_copy(copy));
    }
    shared_plan_backward(n, pieces, path, pass);
    for (Index copy = 0; copy < copies_; ++copy) {
      if (nodes_[n].kept()) {
        for_patches(n, pieces, copy, pooled + copy * pooled_count, pooled_count,
                    [&](const Box& box, T* piece, T* plane) {
                      box.unpool(plane, call_.windows[n]->window, piece);
                    });
      }
      if (!splits_each_copy(n)) continue;
      for_patches(n, pieces, copy, whole + copy * whole_count, whole_count,
                  [](const Box& box, T* piece, T* plane) { box.add_back(plane, piece); });
    }
  }

  // Replaces the pieces with their gradients by way of a shared plan, or with zeros if there is
  // none.
  void shared_plan_backward(int n, T* const* pieces, Path path, const Pass& pass) const {
    for (Index piece = 0; !nodes_[n].shared && piece < copies_; ++piece) {
      std::fill_n(pieces[piece], call_.together[n] * shared_[n].values[piece], T{});
    }
    for (Index k = 0; nodes_[n].shared && k < call_.together[n]; ++k) {
      Scratch scratch;
      Array<T>* const* const arrays = split(
          n, pieces, k, path, true, pass.team, scratch,
          [&](int child, T* const* outputs, Path next) { backward(child, outputs, next, pass); });
      for (Index piece = 0; piece < copies_; ++piece) {
        shared_[n].cascades[piece].synthesise(pieces[piece] + k * shared_[n].values[piece],
                                              arrays[piece], pass.team);
      }
    }
  }

  const Walk<T>& walk_;
  const GraphCall<S>& call_;
  const std::vector<typename Graph<S>::Node>& nodes_;
  const Index copies_;
  std::vector<std::vector<Box>> cuts_;
  std::vector<Shared> shared_;
};

}  // namespace DTCWT_BUILD
