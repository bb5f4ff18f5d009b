// What sheets and delays add: competition within a place, and relays of spikes.
#include <numeric>

constexpr long TILE_NEURONS = 1500;

// The margin of a neuron that cannot fire.
constexpr real NO_MARGIN = -std::numeric_limits<real>::infinity();

// The margins of one place. They start on a cache line, and are padded to whole groups of vectors.
struct Margins {
    typedef Simd<32>::Lanes Lanes;
    static constexpr int LANES = Simd<32>::LANES, GROUP = 4 * LANES;
    const long width, padded = (width + GROUP - 1) / GROUP * GROUP;
    Vector room{padded, NO_MARGIN};
    real* const values = room.data();

    // The first of the neurons with the greatest margin.
    int leader() const {
        const Lanes* const all = reinterpret_cast<const Lanes*>(values);
        Lanes best[4] = {all[0], all[1], all[2], all[3]};
        for (int n = 4; n < padded / LANES; n += 4)
            for (int k = 0; k < 4; k++) best[k] = all[n + k] > best[k] ? all[n + k] : best[k];
        real tops[GROUP], top = NO_MARGIN;
        std::memcpy(tops, best, sizeof tops);
        for (int k = 1; k < 4; k++) best[0] = best[k] > best[0] ? best[k] : best[0];
        for (int lane = 0; lane < LANES; lane++) top = best[0][lane] > top ? best[0][lane] : top;
        uint32_t holders = 0;
        for (int n = 0; n < GROUP; n++) holders |= -uint32_t(tops[n] == top) & (1u << n);
        int first = padded;
        for (; holders; holders &= holders - 1)
            for (int n = __builtin_ctz(holders); n < padded; n += GROUP) first = std::min(first, n | (values[n] < top) << 30);
        return first;
    }

    // Adds the winners of the place that begins at neuron `start` to the spikes, in their order.
    APART void add_winners(std::vector<int>& spikes, int start, int winners) {
        const size_t earlier = spikes.size();
        for (int n = 0; winners >= width && n < width; n++)
            if (values[n] > NO_MARGIN) spikes.push_back(start + n);
        for (int n; winners < width && winners-- && values[n = leader()] > NO_MARGIN; values[n] = NO_MARGIN) {
            spikes.push_back(start + n);
            for (size_t at = spikes.size() - 1; at > earlier && spikes[at - 1] > spikes[at]; at--) std::swap(spikes[at - 1], spikes[at]);
        }
    }
};

// Cuts a sheet and its patches into tiles of whole places, which fit a core's nearest cache.
struct Tiles {
    const Matrix& W;
    Population &sheet, &patches;
    const int places = std::max(1L, TILE_NEURONS / (W.height + W.columns)), count = (W.places + places - 1) / places;

    APART void choose(long first, long stop) const {
        stop = std::min(stop, W.places);
        sheet.first = first * W.height, sheet.stop = stop * W.height;
        patches.first = first * W.columns, patches.stop = stop * W.columns;
        sheet.open(nullptr), patches.open(nullptr);
    }
};

// Hands a population's spikes on, at once or after some steps.
struct Relay {
    const Population& source;
    Population& target;
    // The routes of line n from neuron k are targets[starts[n * source.size + k]] and those after.
    const int32_t *const starts, *const targets;
    // Likewise, the neurons from which each target is reached.
    const int32_t *const origin_starts, *const origins;
    // The number of lines, the longest lag, and then each line's lag.
    const int32_t* const lags;
    // A ring with a row of spikes for each of the last steps. Between samples the oldest is first.
    uint8_t* const in_flight;
    const int lines = lags[0], longest = lags[1];
    std::vector<int> first_spike{}, spike_steps{};
    std::vector<std::vector<int>> arrivals{};

    int origin = 0;  // the step before which the oldest row was first

    uint8_t* row(int step) const { return in_flight + long((step - origin + longest) % longest) * source.size; }

    void open(bool reset) const {
        if (reset && longest) std::memset(in_flight, 0, long(longest) * source.size);
    }

    // Where routes merge, `arrived` counts their spikes, and the target fires once.
    void arrive(const int32_t* first, const int32_t* stop, real* arrived) {
        if (!arrived) target.spikes.insert(target.spikes.end(), first, stop);
        else for (const int32_t* to = first; to < stop; to++)
            if (arrived[*to]++ == 0) target.spikes.push_back(*to);
    }

    void send(long origin, real* arrived) { arrive(targets + starts[origin], targets + starts[origin + 1], arrived); }

    // Sorts a whole sample's spikes by neuron.
    APART void open_tiles() {
        first_spike.assign(source.size + 2, 0);
        for (const std::vector<int>& spikes : source.log)
            for (const int k : spikes) first_spike[k + 2]++;
        std::partial_sum(first_spike.begin(), first_spike.end(), first_spike.begin());
        spike_steps.resize(first_spike.back());
        for (size_t step = 0; step < source.log.size(); step++)
            for (const int k : source.log[step]) spike_steps[first_spike[k + 1]++] = step;
        arrivals.resize(source.log.size());
    }

    // Sorts by step those of them that reach one tile.
    APART void open_tile() {
        for (std::vector<int>& of_step : arrivals) of_step.clear();
        for (int to = target.first; to < target.stop; to++)
            for (int route = origin_starts[to]; route < origin_starts[to + 1]; route++)
                for (int n = first_spike[origins[route]], stop = first_spike[origins[route] + 1]; n < stop; n++)
                    arrivals[spike_steps[n]].push_back(to);
    }

    void deliver_to_tile(int step, real* arrived) {
        if (arrived) arrive(arrivals[step].data(), arrivals[step].data() + arrivals[step].size(), arrived);
        else target.spikes.swap(arrivals[step]);
    }

    APART void deliver(int step, real* arrived) {
        const std::vector<int>& spikes = source.log.empty() ? source.spikes : source.log[step];
        for (long line = 0; line < lines; line++) {
            const int lag = lags[2 + line];
            if (!lag) for (const int k : spikes) send(line * source.size + k, arrived);
            const uint8_t *const then = lag ? row(step - lag) : nullptr, *fired = then;
            while (fired && (fired = static_cast<const uint8_t*>(std::memchr(fired, 1, then + source.size - fired))))
                send(line * source.size + (fired++ - then), arrived);
        }
        if (!longest) return;
        std::memset(row(step), 0, source.size);
        for (const int k : spikes) row(step)[k] = 1;
    }

    APART void close(int steps) const {
        if (longest) std::rotate(in_flight, row(steps), in_flight + long(longest) * source.size);
    }

    void sum_back(const real* of_targets, real* of_source) const {
        std::fill_n(of_source, source.size, 0);
        for (long line = 0, origin = 0; line < lines; line++)
            for (int k = 0; k < source.size; k++, origin++)
                for (int n = starts[origin]; n < starts[origin + 1]; n++) of_source[k] += of_targets[targets[n]];
    }
};

static inline void mean_over_place(const real* source, int size, real* target, int places) {
    for (int width = size / places, start = 0; start < size; start += width) mean(source + start, width, target + start);
}

static inline void mean_over_feature(const real* source, int size, real* target, int places) {
    const int width = size / places;
    std::vector<double> sums(width);
    for (int start = 0; start < size; start += width)
        for (int n = 0; n < width; n++) sums[n] += source[start + n];
    for (int n = 0; n < width; n++) target[n] = real(sums[n] / places);
    for (int start = width; start < size; start += width) copy(target, width, target + start);
}
