// The library of one compiled function. The native backend calls it for each vector of paths,
// between drawing their errors and reducing their values.
#include "../cpu/lanes.h"
#include "caller.h"

struct Errors {
    Column held;
    Caller* caller;

    KERNEL_INLINE Real& operator[](int t) const {
        if (STOPS_EARLY && __builtin_expect(t >= caller->drawn, 0)) caller->draw_past(*caller, t);
        return held[t];
    }
};
#include "program.h"

EXPORTED u32 compiled_paths(const int* ints, const float* reals, Real* errors, Real* scratch,
                            Real* values, int must_be_finite, Caller* caller) {
    return compiled::run(ints, reals, Errors{Column{errors}, caller}, (compiled::Number*)scratch,
                         Column{values}, must_be_finite);
}
