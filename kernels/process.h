// What a header in processes/ defines: `Process<code>`, for the code of its Python class. Most
// processes have no header, since gpu_cusum/_backends/generated.py prints theirs from array code.
#pragma once
#include "models/paths.h"

// `ProcessCode` in gpu_cusum/_models/processes/__init__.py starts with the same list.
enum ProcessCode {
    CUSUM,
    CUSUMSQ,
    SUPPLIED,  // by a function of the user's
    COEFFICIENT_CHECK,
    MOVING_ESTIMATES,
    NYBLOM_HANSEN,
    STACKED_CUSUM,
    FORWARD_DETECTOR,
    BACKWARD_DETECTOR,
    SQUARES_DETECTOR,
};
// A build names its processes by the bits of one word.
constexpr int PROCESS_COUNT = 32;

template <int CODE>
struct Process {
    static constexpr bool WALKS = false, FILLS = false;
};

// Its `fill(job, track, paths)` leaves the path in `paths.spare`, in passes that are `due`.
struct Filled {
    static constexpr bool WALKS = false, FILLS = true;
};

// Its `walk(job, track, paths, visit)` calls visit(step, value) once for every step, in any order.
// That saves a pass, but is compiled into every reduction, so it is for the default processes.
struct Walked {
    static constexpr bool WALKS = true, FILLS = false;
};

// The model's own search for breaks has found its value.
template <>
struct Process<COEFFICIENT_CHECK> : Filled {
    KERNEL_INLINE static void fill(const Job&, const Track&, const Paths& paths) {
        if (paths.due()) paths.spare[0] = paths.search_statistic();
    }
};
