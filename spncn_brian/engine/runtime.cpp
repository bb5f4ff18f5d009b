// What the engine does besides kernels. It holds no equation, and is compiled once.

template <class T> static T* as(Argument argument) { return static_cast<T*>(argument.data); }

EXPORTED int64_t run(Schedule* schedule) {
    const FlushDenormals while_running;
    return schedule->run();
}

// Runs one task outside a schedule, with the same treatment of denormal numbers.
EXPORTED void run_task(void (*function)(void*, Share), void* arguments) {
    const FlushDenormals while_running;
    function(arguments, WHOLE);
}

EXPORTED void serve(Worker* worker) {
    const FlushDenormals while_running;
    worker->serve();
}

EXPORTED void dismiss(Worker* worker) { worker->dismiss(); }

// The arguments are an event list and the number of shares that have written to it.
EXPORTED void join_events(const Argument* arguments, Share) { EventList(arguments[0]).join(*as<int64_t>(arguments[1])); }

// The arguments are a queue and an event list.
EXPORTED void send(const Argument* arguments, Share share) { as<Queue>(arguments[0])->send(EventList(arguments[1]), share); }

EXPORTED void next_step(const Argument* arguments, Share share) { as<Queue>(arguments[0])->next_step(share); }

// Fires a list of spikes. The arguments are an event list; the neuron and the step of each spike, in
// the order of time; the steps after which they repeat, or 0; the next spike; and the present step.
EXPORTED void replay(const Argument* arguments, Share) {
    EventWriter events{EventList(arguments[0]), WHOLE};
    const int32_t *neurons = as<int32_t>(arguments[1]), *steps = as<int32_t>(arguments[2]);
    const int64_t room = arguments[0].length - 1, period = *as<int32_t>(arguments[3]);
    const int64_t count = arguments[1].length < arguments[2].length ? arguments[1].length : arguments[2].length;
    int32_t& next = *as<int32_t>(arguments[4]);
    int64_t step = *as<int64_t>(arguments[5]);
    if (period > 0) {
        step %= period;
        if (next > 0 && next <= count && steps[next - 1] >= step) next = 0;
    }
    for (; next < count && steps[next] <= step; next++)
        if (events.next < room) events.push_back(neurons[next]);
    events.close();
}

// Each row holds a tile, and then an arrival there.
EXPORTED void add_arrivals(Queue* queue, int64_t wait, const int32_t (*rows)[4], int64_t count) {
    for (int64_t n = 0; n < count; n++) {
        Tile& tile = queue->tiles[rows[n][0]];
        tile.due[queue->slot(tile, wait)].add({rows[n][1], rows[n][2], rows[n][3]});
    }
}

// Returns the number of arrivals that are due after so many steps, and copies them unless `copies` is null.
EXPORTED int64_t list_arrivals(const Queue* queue, int64_t wait, Arrival* copies) {
    int64_t count = 0;
    for (const Tile& tile : queue->tiles_of(WHOLE))
        for (const Arrival& arrival : tile.due[queue->slot(tile, wait)]) {
            if (copies) copies[count] = arrival;
            count++;
        }
    return count;
}

EXPORTED void allocate(Queue* queue) { queue->allocate(); }

EXPORTED void release(Queue* queue) { queue->release(); }

// A hash that is as quick as reading the memory. Each step is one to one, so a change of a single
// word always shows.
EXPORTED uint64_t fingerprint(const unsigned char* bytes, int64_t size) {
    constexpr int LANES = 64;
    uint32_t lanes[LANES] = {};
    int64_t done = 0;
    for (; done + 4 * LANES <= size; done += 4 * LANES) {
        #pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            uint32_t word;
            __builtin_memcpy(&word, bytes + done + 4 * lane, 4);
            const uint32_t mixed = (lanes[lane] ^ word) * 0x9E3779B1U;
            lanes[lane] = mixed ^ mixed >> 15;
        }
    }
    uint64_t hash = size;
    const auto add = [&](uint64_t word) {
        hash = (hash ^ word) * 0x9E3779B97F4A7C15ULL;
        hash ^= hash >> 32;
    };
    for (const uint32_t lane : lanes) add(lane);
    for (; done < size; done++) add(bytes[done]);
    return hash;
}
