// The library of one compiled function. The native backend calls it for each vector of paths,
// between drawing their errors and reducing their values.
#include "../cpu/lanes.h"

typedef Column Errors;
#include "program.h"

EXPORTED u32 compiled_paths(const int* ints, const float* reals, Real* errors, Real* scratch,
                            Real* values, int must_be_finite) {
    return compiled::run(ints, reals, Column{errors}, (compiled::Number*)scratch, Column{values}, must_be_finite);
}
