// The number by which a plan names each process. `ProcessCode` in
// gpu_cusum/_models/processes/__init__.py is the same list, and a test holds the two together.
#pragma once

enum ProcessCode {
    CUSUM,
    CUSUMSQ,
    OLS_CUSUM,
    FLUCTUATION,
    U_INTERCEPT,
    U_SLOPE,
    U_SIMULTANEOUS,
    RESIDUALS,
    COEFFICIENT_CHECK,
    VARIANCE_CHECK,
    SUP_F,
    AVE_F,
    EXP_F,
    CHOW,
    MOSUM,
    OLS_MOSUM,
    MOVING_ESTIMATES,
    NYBLOM_HANSEN,
    HARVEY_COLLIER,
    BACKWARD_CUSUM,
    STACKED_CUSUM,
    FORWARD_DETECTOR,
    BACKWARD_DETECTOR,
    SQUARES_DETECTOR,
    SUPPLIED,  // by a function of the user's
    PROCESS_COUNT,
};
static_assert(PROCESS_COUNT <= 32, "a build names its processes by the bits of one word");
