// A second thread for work that takes microseconds, which is too short to wake a sleeping one.

class Partner {
    enum State { IDLE, OFFERED, TAKEN, DISMISSED };
    alignas(64) std::atomic<State> state{IDLE};
    void (*task)(void*) = nullptr;
    alignas(void*) char captures[4 * sizeof(void*)];
    alignas(64) Thread thread{};

    void do_task_if_offered() {
        State expected = OFFERED;
        if (state != OFFERED || !state.compare_exchange_strong(expected, TAKEN)) return;
        task(captures);
        state = IDLE;
    }

    // Gives way now and then, so that a busy machine loses little to the waiting.
    void work_until(State wanted) {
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
};
