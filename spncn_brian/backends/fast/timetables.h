// What happens when in a trial that is no plain sample. `timetables.py` has the same layouts.

struct Cue {
    char* variable;
    const char* rows;
    const int32_t* at;  // or null for all its values
    // A start of -1 is before the trial, and a stop of -1 is never.
    int64_t count, width, row_count, start, every, stop;
    int64_t population;  // the one whose pass it belongs to, or -1 for the last pass
};

struct Timetable {
    const Cue* cues;
    int64_t count, steps, first_row;
    double count_limit;
};

class CuePlayer {
    const Cue *first = nullptr, *stop = nullptr;
    std::vector<std::vector<char>> saved{};

    static void write(const Cue& cue, const char* values) {
        if (!cue.at) std::memcpy(cue.variable, values, cue.count * cue.width);
        else for (long n = 0; n < cue.count; n++) std::memcpy(cue.variable + cue.at[n] * cue.width, values + n * cue.width, cue.width);
    }

    SELDOM void save(const Cue& cue) {
        std::vector<char>& values = saved[&cue - first];
        values.resize(cue.count * cue.width);
        for (long n = 0; n < cue.count; n++) std::memcpy(&values[n * cue.width], cue.variable + (cue.at ? cue.at[n] : n) * cue.width, cue.width);
    }

public:
    SELDOM void open(const Timetable& timetable) {
        first = timetable.cues, stop = first + timetable.count;
        saved = std::vector<std::vector<char>>(timetable.count);
        for (const Cue* cue = first; cue < stop; cue++)
            if (cue->start < 0) write(*cue, cue->rows);
    }

    // What ends at a step is undone before anything begins at it.
    APART void undo(long step) const {
        for (const Cue* cue = first; cue < stop; cue++)
            if (cue->stop == step) write(*cue, saved[cue - first].data());
    }

    APART void play(long step, int population) {
        if (population < 0) undo(step);
        for (const Cue* cue = first; cue < stop; cue++) {
            const long since = step - cue->start;
            if (cue->population != population || cue->start < 0 || since < 0) continue;
            if (since >= cue->row_count * cue->every || since % cue->every) continue;
            if (cue->stop >= 0) save(*cue);
            write(*cue, cue->rows + since / cue->every * cue->count * cue->width);
        }
    }
};
