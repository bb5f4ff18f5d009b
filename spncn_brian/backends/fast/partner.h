// A second thread for work that takes microseconds, which is too short to wake a sleeping one.

class Partner {
    enum State { IDLE, OFFERED, TAKEN, DISMISSED };
    // The gaps give what both threads watch its own cache lines. Unlike alignas, they need no
    // `new` from the C++ library.
    char gap_before[64];
    std::atomic<State> state{IDLE};
    void (*task)(void*) = nullptr;
    alignas(void*) char captures[4 * sizeof(void*)];
    std::atomic<bool> recalled{false};
    char gap_after[64];
    Thread thread{};

    void do_task_if_offered() {
        State expected = OFFERED;
        if (state != OFFERED || !state.compare_exchange_strong(expected, TAKEN)) return;
        task(captures);
        state = IDLE;
    }

    // Gives way now and then, so that a busy machine loses little to the waiting.
    APART void work_until(State wanted) {
        for (unsigned tries = 1; state != wanted; tries++) {
            do_task_if_offered();
            if (tries % 4096 == 0) give_way();
        }
    }

public:
    explicit Partner(bool wanted) {
        if (wanted) thread.start([](void* self, long) { static_cast<Partner*>(self)->work_until(DISMISSED); }, this);
    }

    ~Partner() {
        state = DISMISSED;
        thread.join();
    }

    template <class Work> void offer(Work work) {
        static_assert(sizeof work <= sizeof captures && std::is_trivially_destructible_v<Work>);
        new (captures) Work(work);
        task = [](void* held) { (*static_cast<Work*>(held))(); };
        state = OFFERED;
    }

    // Does the task here if the other thread has not begun it.
    void finish() { work_until(IDLE); }

    // For a task that may be left undone, and that returns once it finds itself recalled.
    bool is_recalled() const { return recalled; }
    void recall() { recalled = true, finish(), recalled = false; }

    // Calls work(first, stop) for the halves of a range, one on each thread. A short range is not
    // worth handing over, and a task that is itself on the other thread has nobody to share with.
    template <class Work> void share(long size, Work work) {
        const long half = size / 32 * 16;
        if (!half || state != IDLE) return work(0, size);
        offer([&work, half, size] { work(half, size); });
        work(0, half);
        finish();
    }
};
