cmake_minimum_required(VERSION 3.20...4.0)
file(STRINGS python/cfmimo_fast/_version.py version_line REGEX "^__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(cfcore VERSION ${version} LANGUAGES CXX)

option(CFCORE_WERROR "Treat compiler warnings as errors" OFF)
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release)
endif()

include(cmake/Eigen.cmake)
find_package(Threads REQUIRED)

set(core ${PROJECT_SOURCE_DIR}/src/cfcore_cpp)
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS ${core}/*.cpp)
list(FILTER core_sources EXCLUDE REGEX "/(isa/kernels|python/[a-z_]+)\\.cpp$")

function(set_common_options target)
  target_include_directories(${target} PRIVATE ${core} ${core}/include)
  target_compile_features(${target} PUBLIC cxx_std_17)
  target_compile_definitions(${target} PRIVATE EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  target_link_libraries(${target} PRIVATE Eigen3::Eigen Threads::Threads)
  set_target_properties(${target} PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  if(MSVC)
    target_compile_options(${target} PRIVATE /fp:contract /bigobj /permissive- /Zc:lambda)
    # Or std::mutex crashes in a process that has loaded an msvcp140.dll from before Visual Studio 17.10.
    target_compile_definitions(${target} PRIVATE _DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
    return()
  endif()
  target_compile_options(${target} PRIVATE -ffp-contract=fast -fno-math-errno -Wall -Wextra
                                           -Wpedantic -Wshadow $<$<BOOL:${CFCORE_WERROR}>:-Werror>)
  if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
    # The kernels are unrolled by hand, so -O3 would only take longer to compile.
    target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O2>)
    # No complex number is ever divided by another, or expected to recover from a NaN.
    target_compile_options(${target} PRIVATE -fcx-limited-range)
  endif()
endfunction()

# Everything but the kernels. Parsing Eigen is much of the compile time, so its files share that.
function(add_solver target)
  target_sources(${target} PRIVATE ${core_sources})
  set_source_files_properties(${core_sources} PROPERTIES UNITY_GROUP solver)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
endfunction()

# The kernels, and the flags of the instruction set "baseline", "avx2" or "avx512" for the whole target.
function(add_kernels target instruction_set)
  target_sources(${target} PRIVATE ${core}/isa/kernels.cpp)
  if(MSVC)
    set(avx2_flags /arch:AVX2)
    set(avx512_flags /arch:AVX512)
  else()
    set(avx2_flags -mavx2 -mfma)
    if(MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL GNU)
      # There GCC spills wide registers to a stack that it has not aligned for them.
      list(APPEND avx2_flags -Wa,-muse-unaligned-vector-move)
    endif()
    set(avx512_flags ${avx2_flags} -mavx512f -mavx512dq -mavx512vl)
    # GCC 12 warns about its own AVX-512 header. The other builds keep these warnings.
    if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
      list(APPEND avx512_flags -Wno-uninitialized -Wno-maybe-uninitialized)
    endif()
  endif()
  target_compile_options(${target} PRIVATE ${${instruction_set}_flags})
endfunction()

if(SKBUILD)
  include(cmake/PythonModules.cmake)
else()
  include(cmake/Library.cmake)
endif()
