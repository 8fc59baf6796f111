// Runs a CUDA kernel on the CPU, strictly. Each thread is a fiber; shuffles and barriers yield.
//
// Kernels are compiled with -fsanitize=thread but linked against this file in place of the
// sanitiser, so the __tsan_* functions below see every access to memory.
#undef _FORTIFY_SOURCE  // its longjmp refuses to change stacks
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <random>
#include <vector>

struct dim3 {
    unsigned x, y, z;
};

// `written` has one byte for each byte of the region.
struct Region {
    char* start;
    size_t size;
    char* written;
};

struct Launch {
    void (*call)(void**);
    void** arguments;
    dim3 grid, block;
    Region* regions;
    int region_count, shared_bytes, order;
};

constexpr size_t MOST_SHARED = 256 << 10, STACK_BYTES = 64 << 10, MOST_THREADS = 1024;
extern "C" {
alignas(16) char shared_memory[MOST_SHARED];
int worst_conflict;
}

namespace {

enum State { READY, AT_SHUFFLE, AT_BARRIER, EXITED };
enum Order { FORWARD, BACKWARD, SHUFFLED };

struct Fiber {
    jmp_buf resume;
    char* stack;
    State state;
    int line, source;
    unsigned mask;
    unsigned long long offered, received;
    std::vector<int> shared_words;  // read singly since the warp last met
};

Fiber fibers[MOST_THREADS];
jmp_buf scheduler, abandon;
Launch launch;
dim3 block_index;
int current;
char shared_written[MOST_SHARED], fault[512];
Region* recent;

[[noreturn]] void fail(const char* what, long detail) {
    const int length = snprintf(fault, sizeof fault, what, detail);
    snprintf(fault + length, sizeof fault - length, " (block %u,%u, thread %d)", block_index.x, block_index.y, current);
    _longjmp(abandon, 1);
}

void yield(State state) {
    fibers[current].state = state;
    if (!_setjmp(fibers[current].resume)) _longjmp(scheduler, 1);
}

void fiber_main() {
    for (;;) {
        yield(EXITED);
        launch.call(launch.arguments);
    }
}

void create_fiber(int index) {
    ucontext_t context;
    getcontext(&context);
    if (!fibers[index].stack) fibers[index].stack = static_cast<char*>(malloc(STACK_BYTES));
    context.uc_stack.ss_sp = fibers[index].stack;
    context.uc_stack.ss_size = STACK_BYTES;
    makecontext(&context, fiber_main, 0);
    current = index;
    if (!_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noinline)) void resume(int index) {
    current = index;
    if (!_setjmp(scheduler)) _longjmp(fibers[index].resume, 1);
}

std::vector<int> in_order(int count) {
    static std::mt19937 random(1);
    std::vector<int> order(count);
    std::iota(order.begin(), order.end(), 0);
    if (launch.order == BACKWARD) std::reverse(order.begin(), order.end());
    if (launch.order == SHUFFLED) std::shuffle(order.begin(), order.end(), random);
    return order;
}

// Between two shuffles, lanes that do any work do the same, so their nth reads happen together.
void count_conflicts(Fiber* warp, int lanes) {
    for (size_t nth = 0;; ++nth) {
        int words[32], count = 0, per_bank[32] = {};
        for (int lane = 0; lane < lanes; ++lane) {
            if (nth >= warp[lane].shared_words.size()) continue;
            const int word = warp[lane].shared_words[nth];
            if (std::find(words, words + count, word) != words + count) continue;
            words[count++] = word;
            worst_conflict = std::max(worst_conflict, ++per_bank[word % 32]);
        }
        if (!count) break;
    }
    for (int lane = 0; lane < lanes; ++lane) warp[lane].shared_words.clear();
}

// Completes every shuffle that all its named lanes have reached.
bool exchange(Fiber* warp, int lanes) {
    count_conflicts(warp, lanes);
    bool any = false;
    for (int lane = 0; lane < lanes; ++lane) {
        if (warp[lane].state != AT_SHUFFLE) continue;
        const unsigned mask = warp[lane].mask;
        bool complete = true;
        for (int other = 0; other < 32 && complete; ++other)
            complete = !(mask >> other & 1) || (other < lanes && warp[other].state == AT_SHUFFLE
                                                && warp[other].mask == mask && warp[other].line == warp[lane].line);
        for (int other = 0; other < lanes && complete; ++other)
            if (mask >> other & 1) warp[other].received = warp[warp[other].source].offered, warp[other].state = READY;
        any |= complete;
    }
    return any;
}

// A warp runs as far as it can before the next starts, which exposes a missing barrier.
void run_block(int threads, const std::vector<int>& warps, const std::vector<int>& lanes) {
    memset(shared_written, 0, launch.shared_bytes);
    for (int thread = 0; thread < threads; ++thread) fibers[thread].state = READY;
    for (;;) {
        for (const int warp : warps) do {
            for (const int lane : lanes)
                if (32 * warp + lane < threads && fibers[32 * warp + lane].state == READY) resume(32 * warp + lane);
        } while (exchange(fibers + 32 * warp, std::min(32, threads - 32 * warp)));

        const Fiber* waiting = nullptr;
        for (current = 0; current < threads; ++current) {
            if (fibers[current].state == AT_SHUFFLE)
                fail("a lane named in the mask does not reach the shuffle on line %ld", fibers[current].line);
            if (fibers[current].state == AT_BARRIER) waiting = fibers + current;
        }
        if (!waiting) return;
        for (current = 0; current < threads; ++current) {
            if (fibers[current].state != AT_BARRIER || fibers[current].line != waiting->line)
                fail("a thread does not reach the barrier on line %ld", waiting->line);
            fibers[current].state = READY;
        }
    }
}

inline bool holds(const Region& region, const char* address, size_t size) {
    return size <= region.size && size_t(address - region.start) <= region.size - size;
}

inline void check(const void* pointer, size_t size, bool is_write, size_t alignment) {
    const char* const address = static_cast<const char*>(pointer);
    if (size_t(address - fibers[current].stack) < STACK_BYTES) return;
    Region shared = {shared_memory, size_t(launch.shared_bytes), shared_written};
    const Region* region = &shared;
    if (!holds(shared, address, size)) {
        if (!recent || !holds(*recent, address, size)) {
            Region* const end = launch.regions + launch.region_count;
            recent = std::find_if(launch.regions, end, [&](const Region& r) { return holds(r, address, size); });
            if (recent == end) fail(is_write ? "write of %ld bytes out of bounds" : "read of %ld bytes out of bounds", size);
        }
        region = recent;
    }
    if (uintptr_t(address) % alignment) fail("misaligned access of %ld bytes", size);
    char* const written = region->written + (address - region->start);
    if (region == &shared && !is_write && size == 4) fibers[current].shared_words.push_back((address - shared_memory) / 4);
    if (is_write) memset(written, 1, size);
    else if (memchr(written, 0, size))
        fail(region == &shared ? "read of %ld bytes of shared memory never written"
                               : "read of %ld bytes of device memory never written", size);
}

}  // namespace

extern "C" {

dim3 emulator_index(int which) {
    const unsigned thread = current;
    const dim3 block = launch.block;
    if (which == 0) return {thread % block.x, thread / block.x % block.y, thread / block.x / block.y};
    return which == 1 ? block_index : which == 2 ? block : launch.grid;
}

// For mutants.h. While no mutant is chosen, it notes those that would have changed a value.
int chosen_mutant;
long comparisons_left;
char would_change[1 << 12];
int emulator_mutant() { return chosen_mutant; }
void emulator_would_change(int mutant) { would_change[mutant] = 1; }
void emulator_count_comparison() { if (--comparisons_left < 0) fail("a loop does not end", 0); }
void emulator_divides_by_zero() { fail("a division by zero", 0); }

void emulator_barrier(int line) {
    fibers[current].line = line;
    yield(AT_BARRIER);
}

unsigned long long emulator_shuffle(unsigned mask, unsigned long long value, int delta, int width, bool is_xor, int line) {
    Fiber& self = fibers[current];
    const int lane = current % 32, base = lane / width * width, source = is_xor ? lane ^ delta : lane - delta;
    self.source = (is_xor ? source < base + width : source >= base) ? source : lane;
    if (!(mask >> lane & mask >> self.source & 1)) fail("the shuffle on line %ld uses a lane outside its mask", line);
    self.mask = mask, self.offered = value, self.line = line;
    yield(AT_SHUFFLE);
    return self.received;
}

// Returns what went wrong, or null.
const char* emulator_launch(const Launch* requested) {
    static int created = 0;
    launch = *requested;
    recent = nullptr;
    worst_conflict = 0;
    const dim3 grid = launch.grid;
    const int threads = launch.block.x * launch.block.y * launch.block.z;
    for (; created < threads; ++created) create_fiber(created);
    const auto blocks = in_order(grid.x * grid.y * grid.z), warps = in_order((threads + 31) / 32), lanes = in_order(32);
    if (_setjmp(abandon)) {
        created = 0;  // the fibers were left in mid-kernel
        return fault;
    }
    for (const unsigned block : blocks) {
        block_index = {block % grid.x, block / grid.x % grid.y, block / grid.x / grid.y};
        run_block(threads, warps, lanes);
    }
    return nullptr;
}

#define ACCESSES_OF(size)                                                                   \
    void __tsan_read##size(void* address) { check(address, size, false, size < 8 ? size : 8); }  \
    void __tsan_write##size(void* address) { check(address, size, true, size < 8 ? size : 8); }  \
    void __tsan_unaligned_read##size(void* address) { check(address, size, false, 1); }     \
    void __tsan_unaligned_write##size(void* address) { check(address, size, true, 1); }
ACCESSES_OF(1) ACCESSES_OF(2) ACCESSES_OF(4) ACCESSES_OF(8) ACCESSES_OF(16)
void __tsan_read_range(void* address, size_t size) { check(address, size, false, 1); }
void __tsan_write_range(void* address, size_t size) { check(address, size, true, 1); }
void __tsan_init() {}

}
