// As much of CUDA C++ as the kernels use, on a CPU. Anything else fails to compile.
//
// By default a block's threads are coroutines, which is quick. With HOST_THREADS each is a real
// thread, so that the sanitizers see every race and overrun.
#pragma once
#include <pthread.h>
#include <semaphore.h>
#include <setjmp.h>
#include <ucontext.h>

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <thread>
#include <vector>

struct Index {
    unsigned x;
};
inline thread_local Index threadIdx, blockIdx;
inline Index blockDim, gridDim;
// One for each copy of the kernel, of just the size that the launch asks for.
inline std::vector<double> dynamic_shared[2];

// Runs the kernel on the current thread, in one of two copies that share no shared memory.
using Body = std::function<void(int copy)>;

[[noreturn]] inline void fail(const char* message) {
    std::fprintf(stderr, "%s\n", message);
    std::_Exit(1);
}

#ifdef HOST_THREADS
// Two barriers take turns. With one, a quick thread's next arrival would seem to the sanitizer
// to come before a slow thread's departure, and would hide a race between them.
inline thread_local pthread_barrier_t* barriers;
inline thread_local int turn;

inline void __syncthreads() { pthread_barrier_wait(barriers + (turn ^= 1)); }

// With TWO_BLOCKS, even and odd blocks run at the same time, and nothing orders them.
#ifdef TWO_BLOCKS
constexpr unsigned COPIES = 2;
#else
constexpr unsigned COPIES = 1;
#endif

// Threads are costly to start under a sanitizer, so each one serves every launch.
inline sem_t launched[COPIES][1024], returned;
inline pthread_barrier_t meetings[COPIES][2];
inline unsigned started[COPIES];
inline const Body* current;

inline void serve(unsigned copy, unsigned rank) {
    barriers = meetings[copy], threadIdx.x = rank;
    while (!sem_wait(&launched[copy][rank])) {
        turn = 0;
        for (blockIdx.x = copy; blockIdx.x < gridDim.x; blockIdx.x += COPIES) {
            (*current)(copy);
            __syncthreads();
        }
        sem_post(&returned);
    }
    fail("a thread was interrupted");
}

inline void run_grid(const Body& body) {
    const unsigned copies = gridDim.x < COPIES ? gridDim.x : COPIES;
    current = &body;
    if (!started[0]) sem_init(&returned, 0, 0);
    for (unsigned copy = 0; copy < copies; ++copy) {
        for (auto& barrier : meetings[copy]) pthread_barrier_init(&barrier, nullptr, blockDim.x);
        for (unsigned& rank = started[copy]; rank < blockDim.x; ++rank) {
            sem_init(&launched[copy][rank], 0, 0);
            std::thread(serve, copy, rank).detach();
        }
        for (unsigned rank = 0; rank < blockDim.x; ++rank) sem_post(&launched[copy][rank]);
    }
    for (unsigned left = copies * blockDim.x; left; --left) sem_wait(&returned);
    for (unsigned copy = 0; copy < copies; ++copy)
        for (auto& barrier : meetings[copy]) pthread_barrier_destroy(&barrier);
}
#else
inline jmp_buf scheduler, suspended[1024];
inline const Body* current;
inline unsigned started, finished;

inline void __syncthreads() {
    if (!_setjmp(suspended[threadIdx.x])) _longjmp(scheduler, 1);
}

inline void coroutine() {
    for (;; ++finished) {
        __syncthreads();
        (*current)(0);
    }
}

inline void start_coroutine() {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = std::malloc(context.uc_stack.ss_size = 1 << 18);
    makecontext(&context, coroutine, 0);
    if (!_setjmp(scheduler)) setcontext(&context);
}

inline void resume() {
    if (!_setjmp(scheduler)) _longjmp(suspended[threadIdx.x], 1);
}

// Blocks and threads go backwards, since CUDA promises no order.
inline void run_grid(const Body& body) {
    current = &body;
    for (; started < blockDim.x; ++started) threadIdx.x = started, start_coroutine();
    for (blockIdx.x = gridDim.x; blockIdx.x--;) {
        for (finished = 0; !finished;)
            for (threadIdx.x = blockDim.x; threadIdx.x--;) resume();
        if (finished != blockDim.x) fail("some threads of a block skipped a barrier");
    }
}
#endif

inline unsigned atomicAdd(unsigned* to, unsigned x) {
    return __atomic_fetch_add(to, x, __ATOMIC_RELAXED);
}
inline int atomicAdd(int* to, int x) { return __atomic_fetch_add(to, x, __ATOMIC_RELAXED); }
inline unsigned long long atomicAdd(unsigned long long* to, unsigned long long x) {
    return __atomic_fetch_add(to, x, __ATOMIC_RELAXED);
}
inline void atomicMax(unsigned long long* to, unsigned long long x) {
    unsigned long long seen = __atomic_load_n(to, __ATOMIC_RELAXED);
    while (seen < x &&
           !__atomic_compare_exchange_n(to, &seen, x, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
}
inline unsigned atomicOr(unsigned* to, unsigned x) {
    return __atomic_fetch_or(to, x, __ATOMIC_RELAXED);
}
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline unsigned __float_as_uint(float x) { unsigned y; std::memcpy(&y, &x, 4); return y; }
inline float __uint_as_float(unsigned x) { float y; std::memcpy(&y, &x, 4); return y; }
inline long long __double_as_longlong(double x) { long long y; std::memcpy(&y, &x, 8); return y; }
inline double __longlong_as_double(long long x) { double y; std::memcpy(&y, &x, 8); return y; }

#define __CUDACC__ 1
#define __device__
#define __forceinline__ inline
#define __shared__ static
#define DYNAMIC_SHARED(name) [[maybe_unused]] float* name = (float*)dynamic_shared[COPY].data()
#define __launch_bounds__(threads, blocks)
