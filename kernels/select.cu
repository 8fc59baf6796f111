// Pick out of a tile's values those that reach their floors, so that only they leave the device.
#include "values.cuh"

struct Selection {
    long long room;
    int targets, queries, value_bytes, rule, top, top_of_targets;
};
struct Chosen {
    long long place, value;
};

// A warp for each target, or each query: raise its floor to its `top`-th best value, by bisection.
extern "C" __global__ void raise_floors(Selection selection, const void* values, const long long* first_queries,
                                        long long* floors) {
    const int owner = (blockIdx.x * blockDim.x + threadIdx.x) / 32, lane = threadIdx.x % 32;
    if (owner >= (selection.top_of_targets ? selection.targets : selection.queries)) return;
    const int partners = selection.top_of_targets ? selection.queries : selection.targets;

    // At least `top` values reach `low`, unless it is still the old floor; fewer reach `high`.
    const long long reach = selection.value_bytes == 8 ? 1ll << 62 : 1ll << (8 * selection.value_bytes - 1);
    long long low = floors[owner] > -reach ? floors[owner] : -reach, high = reach;
    while (low + 1 < high) {
        const long long middle = (low + high) >> 1;
        int count = 0;
        for (int partner = lane; partner < partners; partner += 32) {
            const int target = selection.top_of_targets ? owner : partner;
            const int query = selection.top_of_targets ? partner : owner;
            if (query >= first_queries[target])
                count += load_value(values, selection.value_bytes, (long long)target * selection.queries + query) >= middle;
        }
        for (int distance = 1; distance < 32; distance *= 2) count += __shfl_xor_sync(0xffffffffu, count, distance);
        if (count >= selection.top) low = middle;
        else high = middle;
    }
    if (lane == 0) floors[owner] = low;
}

// A thread for each value. `count` goes on counting once there is no more room.
extern "C" __global__ void choose(Selection selection, const void* values, const long long* first_queries,
                                  const long long* target_floors, const long long* query_floors,
                                  unsigned long long* count, Chosen* chosen) {
    const long long place = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    const long long target = place / selection.queries, query = place % selection.queries;
    if (target >= selection.targets || query < first_queries[target]) return;
    const long long floor = pair_floor(selection.rule, target_floors[target], query_floors[query]);
    const long long value = load_value(values, selection.value_bytes, place);
    if (value < floor) return;
    const long long slot = atomicAdd(count, 1ull);
    if (slot < selection.room) chosen[slot] = {place, value};
}
