// A second thread for work that takes microseconds, which is too short to wake a sleeping one.
#include <atomic>
#include <functional>
#include <system_error>
#include <thread>

class Partner {
    enum State { IDLE, OFFERED, TAKEN, DISMISSED };
    alignas(64) std::atomic<State> state{IDLE};
    std::function<void()> task{};
    alignas(64) std::thread thread{};

    void do_task_if_offered() {
        State expected = OFFERED;
        if (state != OFFERED || !state.compare_exchange_strong(expected, TAKEN)) return;
        task();
        state = IDLE;
    }

    // Gives way now and then, so that a busy machine loses little to the waiting.
    void work_until(State wanted) {
        for (unsigned tries = 1; state != wanted; tries++) {
            do_task_if_offered();
            if (tries % 4096 == 0) std::this_thread::yield();
        }
    }

public:
    explicit Partner(bool wanted) {
        if (!wanted) return;
        try {
            thread = std::thread([this] {
                const FlushDenormals while_running;
                work_until(DISMISSED);
            });
        } catch (const std::system_error&) {}  // `finish` then does every task itself
    }

    ~Partner() {
        state = DISMISSED;
        if (thread.joinable()) thread.join();
    }

    void offer(std::function<void()> work) { task = std::move(work), state = OFFERED; }

    // Does the task here if the other thread has not begun it.
    void finish() { work_until(IDLE); }
};
