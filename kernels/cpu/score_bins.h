// Counts a batch of scores into the bins of their track.
#pragma once
#include <algorithm>

#include "../reductions.h"
#include "lane_list.h"

// `count_at_most`, given a guess at which of 16 items it will end on. Those must exist.
KERNEL_INLINE u32 count_near(const float* items, u32 count, u32 guess, float x) {
    u32 within = 0;
    UNROLLED for (int i = 0; i < 16; i += LANES)
        within += lane_count(lanes_at_most(from_lanes(items + guess + i), splat(x)));
    if (__builtin_expect(within - 1 < 15, 1)) return guess + within;
    return count_at_most(items, count, x);
}

class ScoreBins {
  public:
    ScoreBins(const Job& job, const Track& track, i64* all_bins)
        : edges(job.reals + track.edges_at), edge_count(track.edge_count),
          bins(all_bins + track.output_at), origin(edges[0]),
          scale((CELLS - 1) / (edges[edge_count - 1] - origin + TINY)) {
        for (int cell = 0, edge = 0; cell < CELLS; ++cell) {
            while (edge + 1 < edge_count && edges[edge + 1] < origin + cell / scale) ++edge;
            guesses[cell] = edge;
        }
    }

    // `scores` is padded to a whole vector.
    KERNEL_INLINE void add(const float* scores, int count) const {
        for (; count > 0; count -= LaneList::SIZE, scores += LaneList::SIZE) {
            LaneList past;
            for (int done = 0; done < std::min(count, LaneList::SIZE); done += LANES) {
                const u32 live = (1u << std::min(LANES, count - done)) - 1;
                past.add(done, live & ~lanes_at_most(from_lanes(scores + done), splat(origin)));
            }
            for (const u32 path : past) {
                const float x = just_below(scores[path]);
                const u32 guess = guesses[(int)std::min((x - origin) * scale, CELLS - 1.0f)];
                ++bins[count_near(edges, edge_count, guess, x) - 1];
            }
        }
    }

  private:
    // A score's bin is guessed from its place between the first and the last edge.
    static constexpr int CELLS = 1024;

    const float* const edges;
    const int edge_count;
    i64* const bins;
    const float origin, scale;
    unsigned short guesses[CELLS];
};
