// The library of one compiled function. The native backend calls it for each vector of paths,
// between drawing their errors and reducing their values.
#include "../cpu/lanes.h"
#include "drawer.h"

struct Errors {
    Column held;
    Drawer* drawer;

    KERNEL_INLINE Real& operator[](int t) const {
        if (STOPS_EARLY && __builtin_expect(t >= drawer->drawn, 0)) drawer->draw_past(*drawer, t);
        return held[t];
    }
};
#include "program.h"

EXPORTED u32 compiled_paths(const int* ints, const float* reals, Real* errors, Real* scratch,
                            Real* values, int must_be_finite, Drawer* drawer) {
    return compiled::run(ints, reals, Errors{Column{errors}, drawer}, (compiled::Number*)scratch,
                         Column{values}, must_be_finite);
}
