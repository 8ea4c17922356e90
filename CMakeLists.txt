cmake_minimum_required(VERSION 3.18...4.0)
project(dtcwt_torch LANGUAGES CXX)

option(DTCWT_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(DTCWT_THIS_PROCESSOR "Build only the module that this processor would use" OFF)
set(DTCWT_X86_SETS "" CACHE STRING "Build only these modules, such as baseline,avx2")
option(DTCWT_WARNINGS_AS_ERRORS "Fail on a compiler warning" OFF)

# From Python 3.12 on, scikit-build-core asks for the stable ABI, so one wheel serves every release.
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# What the modules were built from. backends/native_builds.py compares it with a clone's source.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS csrc/*.cpp csrc/*.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sources})
set(record ${CMAKE_CURRENT_BINARY_DIR}/_native_sources.txt)
file(WRITE ${record} "")
foreach(source IN LISTS sources)
  file(SHA256 "${source}" digest)
  file(APPEND ${record} "${digest}\n")
endforeach()
install(FILES ${record} DESTINATION dtcwt_torch/backends)

if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(WARNING "MSVC has no vector extensions, so it builds slower kernels. For the fast ones, add "
                  "Visual Studio's Clang tools and run: pip install . -Ccmake.args=-TClangCL")
endif()

# nanobind's own sources compile in a third of the time as one file.
set(CMAKE_UNITY_BUILD ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 0)

# One module for each instruction set. In a shared module the linker could hand the baseline an
# AVX-512 copy of an inline function.
function(add_build name)
  nanobind_add_module(${name} NOMINSIZE STABLE_ABI csrc/module.cpp)
  target_include_directories(${name} PRIVATE csrc)
  target_compile_definitions(${name} PRIVATE DTCWT_BUILD=${name}
                             DTCWT_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  target_compile_options(${name} PRIVATE ${ARGN})
  target_link_libraries(${name} PRIVATE ${CMAKE_DL_LIBS} Threads::Threads)
  if(NOT MSVC)
    # The hot loops are unrolled by hand, so -O3 would only make the build slower.
    target_compile_options(${name} PRIVATE -O2 -ffp-contract=fast -fno-math-errno)
  elseif(CMAKE_CXX_COMPILER_ID STREQUAL "Clang")
    target_compile_options(${name} PRIVATE /clang:-ffp-contract=fast /clang:-fno-math-errno)
  else()
    target_compile_options(${name} PRIVATE /bigobj /Zc:lambda)
  endif()
  if(MINGW)
    # Python does not look for MinGW's runtime on the PATH.
    target_link_options(${name} PRIVATE -static)
  endif()
  if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # On Windows GCC does not align the stack for the wide vectors that it spills.
    target_compile_options(${name} PRIVATE -Wa,-muse-unaligned-vector-move)
  endif()
  if(DTCWT_WARNINGS_AS_ERRORS)
    target_compile_options(${name} PRIVATE -Wall -Wextra -Werror)
  endif()
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    target_compile_options(${name} PRIVATE -ftree-vectorize -fvect-cost-model=dynamic -fno-schedule-insns2)
    # These passes gain nothing on vector code, and collecting garbage saves little memory.
    target_compile_options(${name} PRIVATE -fno-thread-jumps -fno-tree-pre -fno-code-hoisting -fno-gcse
                           -fno-tree-vrp -fno-ipa-icf --param=ggc-min-heapsize=1048576)
  endif()
  if(DTCWT_SANITIZE)
    set(sanitize -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitize} -Og -g1 -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitize})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION dtcwt_torch/backends)
endfunction()

set(flags_avx2 -mavx2 -mfma)
set(flags_avx512 -mavx512f -mavx512vl -mavx512bw -mavx512dq -mfma)
set(instruction_sets baseline)

# Asking the compiler gets cross builds and macOS universal builds right.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__)
  #error not GCC or Clang for x86-64
  #endif
  int main() {}" DTCWT_X86_64)
if(DTCWT_X86_64 AND DTCWT_THIS_PROCESSOR)
  include(CheckCXXSourceRuns)
  foreach(name avx2 avx512)
    list(TRANSFORM flags_${name} REPLACE "-m(.+)" "__builtin_cpu_supports(\"\\1\")" OUTPUT_VARIABLE tests)
    list(JOIN tests " && " has_all)
    check_cxx_source_runs("int main() { return !(${has_all}); }" DTCWT_RUNS_${name})
    if(DTCWT_RUNS_${name})
      set(instruction_sets ${name})
    endif()
  endforeach()
elseif(DTCWT_X86_64 AND DTCWT_X86_SETS)
  string(REPLACE "," ";" instruction_sets "${DTCWT_X86_SETS}")
elseif(DTCWT_X86_64)
  list(APPEND instruction_sets avx2 avx512)
endif()

foreach(name IN LISTS instruction_sets)
  add_build(_native_${name} ${flags_${name}})
endforeach()

if(DTCWT_SANITIZE AND NOT DTCWT_THIS_PROCESSOR)
  # What MSVC compiles, so that it is tested on other systems too.
  add_build(_native_plain -DDTCWT_PLAIN_VECTORS)
endif()
