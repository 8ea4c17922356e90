// The Python module. It is built once for each instruction set, under the name DTCWT_BUILD.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include "cascade.h"

namespace nb = nanobind;

namespace DTCWT_BUILD {

template <class T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

template <class T>
Buffer<T> buffer_of(const Array<T>& array) {
  return {array.data(), {array.shape_ptr(), array.shape_ptr() + array.ndim()}};
}

template <class T>
void run(const Plan<T>& plan, const Array<T>& signal, const std::vector<Array<T>>& outputs,
         bool synthesise, Index threads, std::optional<T> smoothing) {
  std::vector<Buffer<T>> buffers;
  for (const auto& output : outputs) buffers.push_back(buffer_of(output));
  const Batch<T> batch(plan, buffer_of(signal), buffers, smoothing);
  const nb::gil_scoped_release released;
  run_batch(batch, synthesise, threads);
}

template <class T>
void bind_plan(nb::module_& module, const char* name) {
  nb::class_<Plan<T>>(module, name)
      .def(nb::init<int, const std::vector<StageSpec>&, std::vector<int>, const std::vector<int>&,
                    bool>())
      // A converted copy would take the results in place of the caller's tensor.
      .def("run", &run<T>, nb::arg("signal").noconvert(), nb::arg("outputs").noconvert(),
           nb::arg("synthesise"), nb::arg("threads"), nb::arg("smoothing") = nb::none());
}

}  // namespace DTCWT_BUILD

// The extra step expands DTCWT_BUILD before nanobind pastes it into names.
#define DTCWT_MODULE(name, variable) NB_MODULE(name, variable)

DTCWT_MODULE(DTCWT_BUILD, module) {
  DTCWT_BUILD::bind_plan<float>(module, "Float32Plan");
  DTCWT_BUILD::bind_plan<double>(module, "Float64Plan");
  module.def("attach_to_torch", &DTCWT_BUILD::attach_to_torch);
}
