// A second thread that helps a learning link with work that takes microseconds.

class Partner {
    // With no thread of the pool, the caller does all that it offers to this one.
    Worker unattended{};
    Worker& worker;
    std::atomic<bool> recalled{false};

public:
    explicit Partner(Worker* of_pool) : worker(of_pool ? *of_pool : unattended) {}

    template <class Work> void offer(Work work) { worker.offer(work); }
    void finish() { worker.finish(); }

    // For a task that may be left undone, and that returns once it finds itself recalled.
    bool is_recalled() const { return recalled; }
    void recall() { recalled = true, finish(), recalled = false; }

    // Calls work(first, stop) for the halves of a range, one on each thread. A short range is not
    // worth handing over, and a task that is itself on the other thread has nobody to share with.
    template <class Work> void share(long size, Work work) {
        const long half = size / 32 * 16;
        if (!half || !worker.is_idle()) return work(0, size);
        offer([&work, half, size] { work(half, size); });
        work(0, half);
        finish();
    }
};
