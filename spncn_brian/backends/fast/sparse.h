// A pathway's queue, which between runs is stored as the last spikes of its source.

struct PathwayQueue : Queue {
    const Population& source;
    // A row of spikes for each of the last steps, oldest first. It is up to date only between runs.
    uint8_t* const in_flight;
    // The most steps that a spike takes.
    const int64_t longest = slots - 1;
    // A ring of the neurons that fired in each of the last steps.
    std::vector<std::vector<int>> sent = std::vector<std::vector<int>>(slots);

    PathwayQueue(const Queue& routes, const Population& source, uint8_t* in_flight)
        : Queue(routes), source(source), in_flight(in_flight) {
        allocate();
    }
    ~PathwayQueue() { release(); }

    std::vector<int>& sent_before(int age) { return sent[slot(tiles[0], age ? slots - age : 0)]; }

    void open(bool reset) {
        for (Tile& tile : tiles_of(WHOLE))
            for (int64_t n = 0; n < slots; n++) tile.due[n].count = 0;
        for (std::vector<int>& neurons : sent) neurons.clear();
        for (int age = reset ? 0 : longest; age > 0; age--) {
            for (int k = 0; k < count; k++)
                if (in_flight[(longest - age) * count + k]) sent_before(age).push_back(first + k);
            Queue::send(sent_before(age), WHOLE, age);
        }
    }

    void send(Share share) {
        Queue::send(source.spikes, share);
        if (share.number) return;
        for (const int i : source.spikes)
            if (uint64_t(i - first) < uint64_t(count)) sent_before(0).push_back(i);
    }

    void next_step() {
        Queue::next_step(WHOLE);
        sent_before(0).clear();
    }

    void close() {
        if (longest) std::memset(in_flight, 0, longest * count);
        for (int age = longest; age > 0; age--)
            for (const int i : sent_before(age)) in_flight[(longest - age) * count + i - first] = 1;
    }
};
