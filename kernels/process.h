// What a header in processes/ defines: `Process<code>`, for the code of its Python class.
#pragma once
#include "models/paths.h"
#include "process_codes.h"

template <int CODE>
struct Process {
    static constexpr bool WALKS = false, FILLS = false;
};

// Its `fill(job, track, paths)` leaves the path in `paths.spare`, in passes that are `due`.
struct Filled {
    static constexpr bool WALKS = false, FILLS = true;
    KERNEL_INLINE static constexpr bool serves(int code, int process) { return process == code; }
};

// Another of its family `serves` it, so that what they share is compiled once.
struct FilledByAnother {
    static constexpr bool WALKS = false, FILLS = false;
};

// Its `walk(job, track, paths, visit)` calls visit(step, value) once for every step, in any order.
// That saves a pass, but is compiled into every reduction, so it is for the default processes.
struct Walked {
    static constexpr bool WALKS = true, FILLS = false;
};

// No test: it lets the self-check compare the backends' draws themselves.
template <>
struct Process<RESIDUALS> : Filled {
    KERNEL_INLINE static void fill(const Job&, const Track& track, const Paths& paths) {
        if (!paths.due()) return;
        UNROLL_IF_FIXED for (int t = 0; t < track.steps; ++t) paths.spare[t] = paths.recursive[t];
    }
};
