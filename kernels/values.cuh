// A tile's values, as (targets, queries), in the fewest bytes that hold them: 2, 4 or 8.
#pragma once

__device__ inline void store_value(void* values, int bytes, long long place, long long value) {
    if (bytes == 2) static_cast<short*>(values)[place] = short(value);
    else if (bytes == 4) static_cast<int*>(values)[place] = int(value);
    else static_cast<long long*>(values)[place] = value;
}

__device__ inline long long load_value(const void* values, int bytes, long long place) {
    if (bytes == 2) return static_cast<const short*>(values)[place];
    if (bytes == 4) return static_cast<const int*>(values)[place];
    return static_cast<const long long*>(values)[place];
}

// How a pair's floor follows from those of its two sequences.
enum Rule { LESSER, GREATER, MEAN };

__device__ inline long long pair_floor(int rule, long long one, long long other) {
    if (rule == MEAN) return (one + other) >> 1;
    return (one < other) == (rule == LESSER) ? one : other;
}
