// The engine's pool of threads. `threads.py` starts them, and has the same layouts.
//
// Work is only offered to a worker. If the worker has not begun it when its result is needed, the
// caller does it. So nobody waits for a thread that has no core, is asleep or was lost in a fork.
#include <time.h>

#if defined(_WIN32)
// windows.h would define hundreds of names that a population may have too.
extern "C" __declspec(dllimport) int __stdcall SwitchToThread();
extern "C" __declspec(dllimport) void __stdcall Sleep(unsigned long);
static inline void yield_core() { SwitchToThread(); }
static inline void sleep_briefly() { Sleep(1); }
#else
#include <sched.h>
static inline void yield_core() { sched_yield(); }
static inline void sleep_briefly() {
    const timespec duration{0, 100000};
    nanosleep(&duration, nullptr);
}
#endif

static inline double seconds_now() {
    timespec time;
    timespec_get(&time, TIME_UTC);
    return time.tv_sec % 1000000 + 1e-9 * time.tv_nsec;
}

// Spins for some microseconds, then leaves the core to any other process, and finally sleeps.
static inline void back_off(int64_t tries) {
    if (tries > 4000) sleep_briefly();
    else if (tries > 200) yield_core();
#if defined(__SSE2__)
    else __builtin_ia32_pause();
#endif
}

// The work that is offered to one thread. Each worker has a cache line of its own.
class Worker {
    enum : int32_t { IDLE, OFFERED, TAKEN };
    int32_t state = IDLE, is_dismissed = false;
    void (*task)(const void*) = nullptr;
    alignas(void*) char captures[48];
    char padding[64];

    bool take_offer() {
        int32_t expected = OFFERED;
        if (__atomic_load_n(&state, __ATOMIC_RELAXED) != OFFERED) return false;
        if (!__atomic_compare_exchange_n(&state, &expected, TAKEN, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED)) return false;
        task(captures);
        __atomic_store_n(&state, IDLE, __ATOMIC_RELEASE);
        return true;
    }

public:
    bool is_idle() const { return __atomic_load_n(&state, __ATOMIC_ACQUIRE) == IDLE; }

    template <class Work> void offer(Work work) {
        static_assert(sizeof work <= sizeof captures && __is_trivially_copyable(Work));
        __builtin_memcpy(captures, &work, sizeof work);
        task = [](const void* copy) { (*static_cast<const Work*>(copy))(); };
        __atomic_store_n(&state, OFFERED, __ATOMIC_RELEASE);
    }

    // Returns when the offered work is done, by this thread if the worker has not begun it.
    APART void finish() {
        for (int64_t tries = 0; !is_idle() && !take_offer(); tries++) back_off(tries);
    }

    // The worker's own thread stays in this function.
    void serve() {
        for (int64_t tries = 0; !__atomic_load_n(&is_dismissed, __ATOMIC_RELAXED); tries++) {
            if (take_offer()) tries = 0;
            back_off(tries);
        }
    }

    void dismiss() { __atomic_store_n(&is_dismissed, true, __ATOMIC_RELAXED); }
};

// Decides whether the workers are used, by timing the steps with them and without.
//
// Threads can lose: on a busy machine, or if each step moves its arrays from one core's cache to
// another's. So the other choice is tried for a window of steps, more rarely each time it loses.
struct SpeedTrial {
    static constexpr double WINDOW = 1e-3;  // seconds
    int64_t uses_workers, is_trying, interval;
    // The windows since the last change, their steps, and the time of that change.
    int64_t windows, steps;
    double started, window_started, usual_seconds_per_step;

    void count_step() {
        if (steps++ % 16 == 0) read_clock();
    }

    APART void read_clock() {
        const double now = seconds_now();
        if (!started || now < window_started) started = window_started = now;
        if (now - window_started < WINDOW) return;
        window_started = now;
        const double seconds_per_step = (now - started) / (steps - 1);
        // The workers take cores from other programs, so they must win by a margin.
        if (is_trying && seconds_per_step < (uses_workers ? 0.95 : 1.05) * usual_seconds_per_step) {
            interval = 4;
        } else if (is_trying) {
            uses_workers = !uses_workers;
            if (interval < 256) interval *= 2;
        } else if (++windows >= interval) {
            uses_workers = !uses_workers;
            usual_seconds_per_step = seconds_per_step;
        } else {
            return;
        }
        is_trying = !is_trying, windows = 0, steps = 1, started = now;
    }
};

struct ThreadPool {
    // The calling thread counts too, so there is one worker fewer than there are threads.
    Worker* workers;
    int64_t threads;
    // The fewest elements for which a loop that runs by itself is worth sharing.
    int64_t shortest_loop;
    // Whether the workers are used only while that is quicker.
    int64_t is_adaptive;
    SpeedTrial trial;
    // Null, or for a benchmark a row of the seconds that each share has taken in each stage.
    double* times;

    // Calls work(share) for each thread's share, and returns when all are done.
    template <class Work> void run(Work work) {
        const int32_t count = threads;
        const auto run_share = [work, count, times = times](int32_t number) {
            const double started = times ? seconds_now() : 0;
            work(Share{number, count});
            if (times) times[number] = seconds_now() - started;
        };
        const double started = times ? seconds_now() : 0;
        if (trial.uses_workers) {
            for (int32_t number = 1; number < count; number++) workers[number - 1].offer([=] { run_share(number); });
            run_share(0);
            for (int32_t number = 1; number < count; number++) workers[number - 1].finish();
        } else {
            for (int32_t number = 0; number < count; number++) run_share(number);
        }
        // The row ends with the seconds of the whole stage.
        if (times) times[count] = seconds_now() - started, times += count + 1;
    }

    void count_step() {
        if (is_adaptive) trial.count_step();
    }
};
