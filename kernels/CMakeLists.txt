# Builds the native backend once for each instruction set. With no usable compiler it installs
# a note for `gpu-cusum doctor` instead, and the package runs on NumPy.
cmake_minimum_required(VERSION 3.18)
project(gpu_cusum LANGUAGES NONE)

set(destination gpu_cusum/_native)

function(skip_native reason)
  message(WARNING "The native backend is left out: ${reason}")
  file(WRITE "${CMAKE_BINARY_DIR}/missing.txt" "${reason}")
  install(FILES "${CMAKE_BINARY_DIR}/missing.txt" DESTINATION ${destination})
endfunction()

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  skip_native("no working C++ compiler was found when gpu-cusum was installed")
  return()
endif()
enable_language(CXX)
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  skip_native("it needs GCC or Clang, and the compiler found was ${CMAKE_CXX_COMPILER_ID}")
  return()
endif()

# The library reports the sources that it was built from, so a stale build is never used.
file(GLOB_RECURSE sources RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" *.h *.cpp)
list(FILTER sources EXCLUDE REGEX "^cuda/")
list(SORT sources)
set(digests "")
foreach(source ${sources})
  file(SHA256 "${CMAKE_CURRENT_SOURCE_DIR}/${source}" digest)
  string(APPEND digests ${digest})
endforeach()
string(SHA256 digest "${digests}")

function(add_build name)
  add_library(${name} MODULE cpu/native.cpp)
  set_target_properties(${name} PROPERTIES PREFIX "" SUFFIX .so CXX_STANDARD 17
                        CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  target_compile_definitions(${name} PRIVATE SOURCE_DIGEST="${digest}")
  target_compile_options(${name} PRIVATE
                         -O3 -ffp-contract=off -fno-math-errno -fno-exceptions ${ARGN})
  install(TARGETS ${name} DESTINATION ${destination})
endfunction()

add_build(portable)
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("#ifndef __x86_64__\n#error\n#endif\nint main() {}" targets_x86_64)
if(targets_x86_64)
  add_build(avx2 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt)
  add_build(avx512 -mavx2 -mfma -mbmi -mbmi2 -mpopcnt -mavx512f -mavx512dq -mavx512vl)
endif()
