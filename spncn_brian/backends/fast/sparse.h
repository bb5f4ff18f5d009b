// A pathway's queue, which between runs is stored as the last spikes of its source.

struct PathwayQueue : Queue {
    const Population& source;
    // A row of spikes for each of the last steps, oldest first. It is whole only between runs.
    uint8_t* const in_flight;
    // The most steps that a spike takes.
    const int64_t longest = slots - 1;
    std::vector<Arrivals> ring = std::vector<Arrivals>(slots * tiles);
    // A ring of who fired in each of the last steps.
    std::vector<std::vector<int>> sent = std::vector<std::vector<int>>(slots);

    PathwayQueue(const Queue& routes, const Population& source, uint8_t* in_flight)
        : Queue(routes), source(source), in_flight(in_flight) {
        due = ring.data();
    }
    ~PathwayQueue() { release(); }

    void note(int k, int age) {
        sent[slot(age ? slots - age : 0)].push_back(k);
        Queue::send(first + k, age);
    }

    void open(bool reset) {
        for (Arrivals& arrivals : ring) arrivals.count = 0;
        for (std::vector<int>& neurons : sent) neurons.clear();
        for (int age = reset ? 0 : longest; age > 0; age--)
            for (int k = 0; k < count; k++)
                if (in_flight[(longest - age) * count + k]) note(k, age);
    }

    void send() {
        for (const int i : source.spikes)
            if (uint64_t(i - first) < uint64_t(count)) note(i - first, 0);
    }

    void next_step() {
        Queue::next_step();
        sent[now].clear();
    }

    void close() const {
        if (longest) std::memset(in_flight, 0, longest * count);
        for (int age = longest; age > 0; age--)
            for (const int k : sent[slot(slots - age)]) in_flight[(longest - age) * count + k] = 1;
    }
};
