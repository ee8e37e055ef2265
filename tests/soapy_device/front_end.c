#define _GNU_SOURCE
#include "front_end.h"

#include <dirent.h>
#include <math.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <zmq.h>

static const float CARRIER = 0.005f;
enum { GLITCH_BLOCKS = 20, PATIENCE_MS = 400 };

typedef struct { sample *data; size_t first, count, capacity; } queue;

struct front_end {
    serial_number serial;
    char board[32], air[128], node[64];
    char window[512];  // its plan as JSON, if the air has bands
    double wanted_hz;  // where the air is to be told that it is
    unsigned retunes_under_way;
    double air_knobs[KNOBS], knobs[2][KNOBS], unity_db[2];
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    pthread_t thread;
    // `heard` and `leaving` hold what the filters still need of the last block.
    queue rx, tx, heard, leaving, sent;
    unsigned blocks;
    bool attached, stopping, listening, keyed, radiating;
    bool in_burst, off_when_empty, overflowed, underflowed;
};

static sample *head(const queue *q) { return q->data + q->first; }

static void drop(queue *q, size_t count) { q->first += count, q->count -= count; }

// Adds `count` zeros, and returns the first.
static sample *grow(queue *q, size_t count) {
    if (q->first + q->count + count >= q->capacity) {
        if (q->count) memmove(q->data, head(q), q->count * sizeof(sample));
        q->first = 0;
        if (2 * (q->count + count) >= q->capacity)
            q->data = realloc(q->data, (q->capacity = 2 * (q->count + count) + 1) * sizeof(sample));
    }
    q->count += count;
    return memset(head(q) + q->count - count, 0, count * sizeof(sample));
}

static FILE *open_file(const char *serial, const char *name, const char *mode) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s/%s", getenv("STAND_IN_BUS"), serial, name);
    return fopen(path, mode);
}

// The last word of a file that is one of these two, or NULL.
static const char *last_of(const char *serial, const char *name, const char *one, const char *other) {
    const char *found = NULL;
    FILE *file = open_file(serial, name, "r");
    for (char word[64]; file && fscanf(file, "%63s", word) == 1;)
        found = !strcmp(word, one) ? one : !strcmp(word, other) ? other : found;
    if (file) fclose(file);
    return found;
}

static bool plays(const char *serial, const char *fault) { return last_of(serial, "faults", fault, ""); }

static bool read_plug(const char *serial, front_end *end) {
    FILE *file = open_file(serial, "plug", "r");
    if (!file) return false;
    const int fields = fscanf(file, "%31s %127s %63s %lf %lf", end->board, end->air, end->node,
                              &end->air_knobs[RATE], &end->air_knobs[FREQUENCY]);
    if (fscanf(file, "%511s", end->window) != 1) end->window[0] = 0;
    end->wanted_hz = end->air_knobs[FREQUENCY];
    fclose(file);
    return fields == 5 && !plays(serial, "unplugged");
}

int front_end_list(const char *board, serial_number found[MOST_DEVICES]) {
    int count = 0;
    DIR *bus = opendir(getenv("STAND_IN_BUS"));
    for (struct dirent *entry; count < MOST_DEVICES && (entry = readdir(bus));) {
        front_end end;
        if (read_plug(entry->d_name, &end) && !strncmp(end.board, board, strlen(board)))
            memcpy(found[count++], entry->d_name, sizeof(serial_number));
    }
    closedir(bus);
    return count;
}

const char *front_end_board(const front_end *end) { return end->board; }
double front_end_air(const front_end *end, enum knob knob) { return end->air_knobs[knob]; }
bool front_end_has(const front_end *end, const char *fault) { return plays(end->serial, fault); }

void front_end_note(const front_end *end, const char *format, ...) {
    FILE *file = open_file(end->serial, "journal", "a");
    if (!file) return;  // the test is over
    va_list values;
    va_start(values, format);
    vfprintf(file, format, values);
    va_end(values);
    fputc('\n', file);
    fclose(file);
}

static void unlock(front_end **end) {
    pthread_cond_broadcast(&(*end)->changed);
    pthread_mutex_unlock(&(*end)->mutex);
}

// Holds the lock to the end of the scope, and then wakes whoever waits.
#define LOCKED(end) \
    pthread_mutex_lock(&(end)->mutex); \
    front_end *held __attribute__((cleanup(unlock))) = (end)

static struct timespec in_ms(long ms) {
    struct timespec at;
    clock_gettime(CLOCK_MONOTONIC, &at);
    const long ns = at.tv_nsec + ms % 1000 * 1000000;
    return (struct timespec){at.tv_sec + ms / 1000 + ns / 1000000000, ns % 1000000000};
}

#define WAIT_FOR(end, ready, timeout_ms) \
    for (const struct timespec by = in_ms(timeout_ms); \
         !(ready) && !pthread_cond_clockwait(&(end)->changed, &(end)->mutex, CLOCK_MONOTONIC, &by);)

static void set_radiating(front_end *end, bool now) {
    if (now != end->radiating) front_end_note(end, now ? "radiating" : "silent");
    end->radiating = now;
}

static size_t factor_of(const front_end *end, int way) {
    return fmax(1, round(end->knobs[way][RATE] / end->air_knobs[RATE]));
}

// Nothing passes between the air and a chain that is tuned elsewhere, or runs at another rate.
static float amplitude(const front_end *end, int way) {
    const double *knobs = end->knobs[way], *air = end->air_knobs;
    const bool tuned = fabs(knobs[FREQUENCY] - air[FREQUENCY]) < air[RATE] / 100 &&
                       fabs(knobs[RATE] / factor_of(end, way) / air[RATE] - 1) < 1e-4;
    return tuned ? pow(10, (knobs[GAIN] - end->unity_db[way]) / 20) : 0;
}

static void hear(front_end *end, const sample *block, size_t count) {
    const size_t factor = factor_of(end, RX);
    const float gain = amplitude(end, RX);
    if (!end->heard.count) grow(&end->heard, TAPS - 1);
    sample *scaled = grow(&end->heard, count), *out = grow(&end->rx, count * factor);
    for (size_t n = 0; n < count; n++) scaled[n] = (sample){block[n].i * gain, block[n].q * gain};
    if (factor > 1) interpolate(head(&end->heard), count, factor, out);
    else memcpy(out, scaled, count * sizeof *out);
    drop(&end->heard, count);
}

// Takes `taken` samples from the queue, and makes `wanted` of the air's in `sent`.
static void play(front_end *end, size_t taken, size_t wanted, bool lost) {
    const size_t factor = factor_of(end, TX);
    const float gain = lost ? 0 : amplitude(end, TX);
    if (!end->leaving.count) grow(&end->leaving, TAPS * factor);
    sample *block = grow(&end->leaving, wanted * factor), *out = grow(&end->sent, wanted);
    if (taken) memcpy(block, head(&end->tx), taken * sizeof *block);
    if (factor > 1 && taken) decimate(head(&end->leaving), wanted, factor, out);
    else memcpy(out, block, wanted * sizeof *out);
    for (size_t n = 0; n < wanted; n++) out[n] = (sample){out[n].i * gain + CARRIER, out[n].q * gain};
    drop(&end->leaving, end->leaving.count - TAPS * factor);
    drop(&end->tx, taken);
    FILE *played = taken ? open_file(end->serial, "played", "a") : NULL;
    if (played) fprintf(played, "%zu\n", taken / factor), fclose(played);
}

static void exchange(front_end *end, const sample *heard, size_t count, size_t wanted) {
    LOCKED(end);
    const bool glitch = ++end->blocks % GLITCH_BLOCKS == 0, stalled = front_end_has(end, "tx-stall");
    const bool settled = !end->retunes_under_way && end->wanted_hz == end->air_knobs[FREQUENCY];
    if (end->listening && settled && !front_end_has(end, "rx-stall")) {
        const bool full = end->rx.count > end->knobs[RX][RATE];
        if (full || (glitch && front_end_has(end, "overflow"))) end->overflowed = true;
        else hear(end, heard, count);
    }
    pthread_cond_broadcast(&end->changed);
    const size_t needed = wanted * factor_of(end, TX);
    WAIT_FOR(end, !end->in_burst || end->tx.count >= needed || end->stopping, PATIENCE_MS);

    const size_t taken = stalled ? 0 : end->tx.count < needed ? end->tx.count : needed;
    const bool lost = glitch && taken && front_end_has(end, "underflow");
    drop(&end->sent, end->sent.count);
    set_radiating(end, end->keyed && !front_end_has(end, "unplugged"));
    if (taken || end->radiating) play(end, taken, wanted, lost);
    if (!end->radiating) drop(&end->sent, end->sent.count);
    if (end->in_burst && (taken < needed || lost)) end->underflowed = true, end->in_burst = false;
    if (end->off_when_empty && (!end->tx.count || stalled)) end->keyed = end->off_when_empty = false;
}

static void send_text(void *socket, const char *text, int flags) {
    zmq_send(socket, text, strlen(text), flags);
}

static void send_attach(const front_end *end, void *socket) {
    char rate[32];
    snprintf(rate, sizeof rate, "%f", end->air_knobs[RATE]);
    send_text(socket, "attach", ZMQ_SNDMORE);
    send_text(socket, end->node, ZMQ_SNDMORE);
    send_text(socket, rate, *end->window ? ZMQ_SNDMORE : 0);
    if (*end->window) send_text(socket, end->window, 0);
}

static void send_tune(front_end *end, void *socket) {
    LOCKED(end);
    if (end->wanted_hz == end->air_knobs[FREQUENCY]) return;
    char center[32];
    snprintf(center, sizeof center, "%f", end->air_knobs[FREQUENCY] = end->wanted_hz);
    send_text(socket, "tune", ZMQ_SNDMORE);
    send_text(socket, center, 0);
    end->retunes_under_way++;
}

// The messages are those of guardband_agent.radios.sim.
static void *run(void *argument) {
    front_end *end = argument;
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_DEALER);
    const int linger_ms = 100, timeout_ms = 20;
    zmq_setsockopt(socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
    zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
    zmq_connect(socket, end->air);
    send_attach(end, socket);
    zmq_msg_t frames[3];
    for (int n = 0; n < 3; n++) zmq_msg_init(&frames[n]);
    while (!__atomic_load_n(&end->stopping, __ATOMIC_SEQ_CST)) {
        int count = 0;
        while (count < 3 && zmq_msg_recv(&frames[count], socket, 0) >= 0)
            if (!zmq_msg_more(&frames[count++])) break;
        if (count == 2 && !strncmp(zmq_msg_data(&frames[0]), "refused", 4))
            send_attach(end, socket);  // its name is still taken
        if (count == 1 && !strncmp(zmq_msg_data(&frames[0]), "tuned", 4)) end->retunes_under_way--;
        if (count < 3) continue;
        uint32_t wanted;
        memcpy(&wanted, (char *)zmq_msg_data(&frames[1]) + 8, sizeof wanted);
        exchange(end, zmq_msg_data(&frames[2]), zmq_msg_size(&frames[2]) / sizeof(sample), wanted);
        send_tune(end, socket);
        send_text(socket, "tx", ZMQ_SNDMORE);
        zmq_send(socket, zmq_msg_data(&frames[1]), zmq_msg_size(&frames[1]), ZMQ_SNDMORE);
        zmq_send(socket, head(&end->sent), end->sent.count * sizeof(sample), 0);
    }
    for (int n = 0; n < 3; n++) zmq_msg_close(&frames[n]);
    send_text(socket, "detach", 0);
    zmq_close(socket);
    zmq_ctx_term(context);
    return NULL;
}

static void attach(front_end *end) {
    if (!end->attached) end->attached = !pthread_create(&end->thread, NULL, run, end);
}

front_end *front_end_open(const char *serial, double rx_unity_db) {
    while (plays(serial, "slow-open")) usleep(10000);
    front_end *end = calloc(1, sizeof *end);
    if (!read_plug(serial, end)) return free(end), NULL;
    snprintf(end->serial, sizeof end->serial, "%s", serial);
    end->unity_db[TX] = UNITY_DB, end->unity_db[RX] = rx_unity_db;
    pthread_mutex_init(&end->mutex, NULL);
    pthread_cond_init(&end->changed, NULL);
    // A carrier that the last process left on is still on.
    const char *left = last_of(serial, "journal", "radiating", "silent");
    end->keyed = end->radiating = left && !strcmp(left, "radiating");
    front_end_note(end, "opened");
    return end;
}

void front_end_close(front_end *end) {
    {
        LOCKED(end);
        __atomic_store_n(&end->stopping, true, __ATOMIC_SEQ_CST);
    }
    if (end->attached) pthread_join(end->thread, NULL);
    set_radiating(end, end->keyed && !end->off_when_empty && !front_end_has(end, "unplugged"));
    front_end_note(end, "closed");
    free(end->rx.data), free(end->tx.data), free(end->heard.data), free(end->leaving.data);
    free(end->sent.data), free(end);
}

void front_end_set(front_end *end, int way, enum knob knob, double value) {
    static const char *const names[] = {"rate", "frequency", "bandwidth", "gain"};
    LOCKED(end);
    end->knobs[way][knob] = value;
    const bool is_away = fabs(value - end->wanted_hz) >= end->air_knobs[RATE] / 100;
    if (knob == FREQUENCY && is_away && (end->attached || *end->window)) end->wanted_hz = value;
    if (way == TX && knob == RATE) drop(&end->leaving, end->leaving.count);
    front_end_note(end, "%s %s %.0f", way == TX ? "tx" : "rx", names[knob], value);
}

double front_end_get(front_end *end, int way, enum knob knob) {
    LOCKED(end);
    return end->knobs[way][knob];
}

void front_end_listen(front_end *end, bool on) {
    LOCKED(end);
    if (on != end->listening) drop(&end->rx, end->rx.count), end->overflowed = false;
    if ((end->listening = on)) attach(end);
}

int front_end_read(front_end *end, sample *samples, size_t count, long timeout_ms) {
    if (front_end_has(end, "unplugged")) return UNPLUGGED;
    LOCKED(end);
    WAIT_FOR(end, end->rx.count >= count, timeout_ms);
    if (end->rx.count < count) return TIMED_OUT;
    memcpy(samples, head(&end->rx), count * sizeof *samples);
    drop(&end->rx, count);
    return count;
}

static bool take(front_end *end, bool *flag) {
    LOCKED(end);
    return __atomic_exchange_n(flag, false, __ATOMIC_SEQ_CST);
}

bool front_end_overflowed(front_end *end) { return take(end, &end->overflowed); }
bool front_end_underflowed(front_end *end) { return take(end, &end->underflowed); }

void front_end_key(front_end *end, bool on) {
    LOCKED(end);
    end->off_when_empty = false;
    if ((end->keyed = on)) attach(end);
}

bool front_end_mid_burst(front_end *end) {
    LOCKED(end);
    return end->radiating && end->keyed && !end->off_when_empty;
}

int front_end_await_room(front_end *end, size_t most, long timeout_ms) {
    if (front_end_has(end, "unplugged")) return UNPLUGGED;
    LOCKED(end);
    // The air takes whole blocks, which may be longer than the device's queue.
    const size_t block = 0.0125 * end->knobs[TX][RATE];
    WAIT_FOR(end, end->tx.count <= most || end->tx.count < block, timeout_ms);
    return end->tx.count <= most || end->tx.count < block ? 0 : TIMED_OUT;
}

void front_end_write(front_end *end, const sample *samples, size_t count) {
    LOCKED(end);
    memcpy(grow(&end->tx, count), samples, count * sizeof *samples);
    end->in_burst = true;
}

void front_end_end_burst(front_end *end, bool key_off) {
    LOCKED(end);
    end->in_burst = false, end->off_when_empty = key_off;
}

void front_end_drop_queue(front_end *end) {
    LOCKED(end);
    drop(&end->tx, end->tx.count);
    end->in_burst = false;
}
