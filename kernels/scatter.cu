// Put a tile's values at their places in a matrix that stays on the device.
#include "values.cuh"

enum Kind { INTEGERS, SCALED, OVER_SHORTEST, OVER_LONGEST, OVER_MEAN };

// `place` is the sequence's row or column, times that axis's stride.
struct Member {
    long long id, length, place, mirrored_place, first_query;
};
struct Layout {
    double scale;
    int queries, targets, kind, mirrored, value_bytes;
};

extern "C" __global__ void scatter(Layout layout, const Member* queries, const Member* targets,
                                   const void* values, long long* matrix) {
    const long long index = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= (long long)layout.queries * layout.targets) return;
    const Member query = queries[index % layout.queries], target = targets[index / layout.queries];
    if (index % layout.queries < target.first_query) return;

    long long value = load_value(values, layout.value_bytes, index);
    if (layout.kind == SCALED) value = __double_as_longlong(value / layout.scale);
    if (layout.kind >= OVER_SHORTEST) {
        const bool query_counts = (query.length < target.length) == (layout.kind == OVER_SHORTEST);
        const double size = layout.kind == OVER_MEAN ? (query.length + target.length) / 2.0
                            : query_counts           ? query.length
                                                     : target.length;
        value = __double_as_longlong(query.id == target.id ? 0.0 : size ? 1.0 - value / size : 1.0);
    }
    matrix[query.place + target.place] = value;
    if (layout.mirrored) matrix[query.mirrored_place + target.mirrored_place] = value;
}
