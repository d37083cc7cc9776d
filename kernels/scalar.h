// One lane: the arithmetic of a CUDA thread, and of the CPU's scalar clean-up loops.
// NVRTC has no standard headers, so nothing here or in the shared headers includes one.
#pragma once

#ifdef __CUDACC__
// Code that the CPU and the GPU share.
#define KERNEL_INLINE __device__ __forceinline__
// Calls would spill registers.
#define OUTLINED KERNEL_INLINE
#define UNROLLED _Pragma("unroll")
#define KEEP_ROLLED _Pragma("unroll 1")
#ifdef FIXED_LENGTH
// Only with every step spelt out can a path stay in registers.
#define UNROLL_IF_FIXED UNROLLED
#else
// For loops that are inlined many times over: unrolled, they would triple the time to compile.
#define UNROLL_IF_FIXED KEEP_ROLLED
#endif
#define STEP_LOOP UNROLL_IF_FIXED
#else
#define KERNEL_INLINE inline __attribute__((always_inline))
// For long routines, which are compiled once and keep the registers to themselves.
#define OUTLINED inline __attribute__((noinline, flatten))
#define UNROLLED _Pragma("GCC unroll 16")
#define KEEP_ROLLED
#define UNROLL_IF_FIXED
// A step takes so few instructions that counting them off is a third of the work.
#define STEP_LOOP _Pragma("GCC unroll 4")
#endif

typedef unsigned int u32;
typedef unsigned long long u64;
typedef long long i64;

// Added to sums of squares, so that a degenerate path gives zeros and never NaN.
constexpr float TINY = 1e-30f;

#ifdef __CUDACC__
KERNEL_INLINE u32 bits_of(float x) { return __float_as_uint(x); }
KERNEL_INLINE float from_bits(u32 x) { return __uint_as_float(x); }
KERNEL_INLINE float multiply_add(float a, float b, float c) { return fmaf(a, b, c); }
KERNEL_INLINE float root(float x) { return sqrtf(x); }
#else
KERNEL_INLINE u32 bits_of(float x) { u32 y; __builtin_memcpy(&y, &x, 4); return y; }
KERNEL_INLINE float from_bits(u32 x) { float y; __builtin_memcpy(&y, &x, 4); return y; }
KERNEL_INLINE float root(float x) { return __builtin_sqrtf(x); }
// Contraction is off in every build, so these are the only fused operations, and every
// target that has them rounds alike.
#if defined(__FMA__) || defined(__aarch64__) || defined(__FP_FAST_FMAF)
#define HAS_FMA 1
KERNEL_INLINE float multiply_add(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
#else
KERNEL_INLINE float multiply_add(float a, float b, float c) { return a * b + c; }
#endif
#endif

KERNEL_INLINE float signed_to_real(u32 x) { return (float)(int)x; }
KERNEL_INLINE u32 truncated(float x) { return (u32)(int)x; }
KERNEL_INLINE float gather(const float* table, u32 index) { return table[index]; }
KERNEL_INLINE float larger(float a, float b) { return a > b ? a : b; }
