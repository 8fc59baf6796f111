// Numbered functions that stand in for CUDA's, and hand their arguments to one Python callback.
// Every argument of those is an integer or a pointer, so twelve longs cover them all.
#include <utility>

extern "C" {
// Null once Python shuts down, when CuPy still frees what it holds.
int (*handler)(int number, const long* arguments);
void* entry_points[128];
}

template <int NUMBER>
int entry(long a, long b, long c, long d, long e, long f, long g, long h, long i, long j, long k, long l) {
    const long arguments[] = {a, b, c, d, e, f, g, h, i, j, k, l};
    return handler ? handler(NUMBER, arguments) : 0;
}

template <int... NUMBERS>
bool list_entries(std::integer_sequence<int, NUMBERS...>) {
    ((entry_points[NUMBERS] = reinterpret_cast<void*>(entry<NUMBERS>)), ...);
    return true;
}

static const bool listed = list_entries(std::make_integer_sequence<int, 128>());
