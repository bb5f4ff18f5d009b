// Clocks, and the tasks that run on them. `schedule.py` has the same layouts.

struct Clock {
    int64_t* step;
    double* t;
    // A clock has a dt, or else a time for each of its steps.
    const double *dt, *times;
    // The step at which the run ends, and whether the present step is one of this clock's.
    int64_t end, is_due;

    void advance() const {
        ++*step;
        *t = dt ? *step * *dt : times[*step];
    }

    // Brian2's rule for two times that differ by rounding.
    bool agrees_with(const Clock& other) const {
        const double own = dt ? *dt : __builtin_inf(), theirs = other.dt ? *other.dt : own;
        const double margin = dt || other.dt ? 1e-4 * (own < theirs ? own : theirs) : 1e-14;
        return __builtin_fabs(*t - *other.t) < margin;
    }
};

// A task with no function is a return to Python.
struct Task {
    void (*function)(void*, Share);
    void* arguments;
    int64_t clock;
    // If threads share it, the number of the first task after its stage.
    int64_t stage_end;
};

// Decaying traces pass through denormal numbers, on which many processors are very slow.
struct FlushDenormals {
#if defined(__SSE__)
    static unsigned get() { return __builtin_ia32_stmxcsr(); }
    static void set(unsigned mode) { __builtin_ia32_ldmxcsr(mode); }
    static constexpr unsigned FLUSH = 0x8040;
#elif defined(__aarch64__)
    static uint64_t get() {
        uint64_t mode;
        asm volatile("mrs %0, fpcr" : "=r"(mode));
        return mode;
    }
    static void set(uint64_t mode) { asm volatile("msr fpcr, %0" : : "r"(mode) : "memory"); }
    static constexpr uint64_t FLUSH = 1 << 24;
#else
    static int get() { return 0; }
    static void set(int) {}
    static constexpr int FLUSH = 0;
#endif
    const decltype(get()) saved = get();
    FlushDenormals() { set(saved | FLUSH); }
    ~FlushDenormals() { set(saved); }
};

constexpr int64_t FINISHED = -1, PAUSED = -2;

struct Schedule {
    const Task* tasks;
    int64_t task_count;
    Clock* clocks;
    int64_t clock_count;
    // Null if no task is shared.
    ThreadPool* pool = nullptr;
    // Counts all steps, and is never turned back. Null if nothing reads it.
    int64_t* ticks = nullptr;
    // The steps that may begin before the next pause.
    int64_t steps_left = INT64_MAX;
    // The task to go on with, or 0 between two steps, and the time of that step.
    int64_t next = 0;
    double now = 0;

    // Marks the clocks whose turn it is, and says whether the run goes on.
    bool find_next_step() {
        Clock* earliest = clocks;
        for (Clock* clock = clocks + 1; clock < clocks + clock_count; clock++)
            if (*clock->t < *earliest->t) earliest = clock;
        for (Clock* clock = clocks; clock < clocks + clock_count; clock++) {
            // A needless write would take the clock out of the other threads' caches.
            const bool is_due = clock == earliest || clock->agrees_with(*earliest);
            if (clock->is_due != is_due) clock->is_due = is_due;
        }
        now = *earliest->t;
        return *earliest->step < earliest->end;
    }

    APART void run_stage(const Task* first, const Task* stop) const {
        pool->run([first, stop, clocks = clocks](Share share) {
            for (const Task* task = first; task < stop; task++)
                if (clocks[task->clock].is_due) task->function(task->arguments, share);
        });
    }

    // Runs until the clocks end, a pause is due, or a task is a return to Python. In the last case
    // it gives that task's number. The next call goes on from there.
    APART int64_t run() {
        for (;;) {
            if (!next) {
                if (!find_next_step()) return FINISHED;
                if (steps_left <= 0) return PAUSED;
                steps_left--;
            }
            while (next < task_count) {
                const Task& task = tasks[next++];
                if (!clocks[task.clock].is_due) continue;
                if (!task.function) return next - 1;
                if (task.stage_end) run_stage(&task, tasks + (next = task.stage_end));
                else task.function(task.arguments, WHOLE);
            }
            for (Clock* clock = clocks; clock < clocks + clock_count; clock++)
                if (clock->is_due) clock->advance();
            if (ticks) ++*ticks;
            if (pool) pool->count_step();
            next = 0;
        }
    }
};
