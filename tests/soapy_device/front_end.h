// The hardware of every stand-in: two queues on the simulated air, and the faults that it plays.
//
// A device is a folder in $STAND_IN_BUS, named by its serial number. A test describes it in `plug`
// and writes the names of faults to `faults`. It reads what happened from `journal`, and how many
// of the air's samples left in each block from `played`.
// Like the air, it waits a little for a busy machine, so that it underflows only when told to.
#pragma once

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct { float i, q; } sample;
typedef char serial_number[33];
typedef struct front_end front_end;

enum { TX, RX };  // as SoapySDR numbers them
enum knob { RATE, FREQUENCY, BANDWIDTH, GAIN, KNOBS };
enum { TIMED_OUT = -1, UNPLUGGED = -2, MOST_DEVICES = 32 };

// The transmit gain at which samples reach the air unchanged.
#define UNITY_DB 60
// The air's noise needs this much to fill the lowest bits of a converter.
#define LIFT_DB 52

// Finds the devices that are plugged in, and whose board's name begins so.
int front_end_list(const char *board, serial_number found[MOST_DEVICES]);
// NULL if it is unplugged. At a receive gain of `rx_unity_db`, it delivers what the air does.
front_end *front_end_open(const char *serial, double rx_unity_db);
void front_end_close(front_end *);

const char *front_end_board(const front_end *);
double front_end_air(const front_end *, enum knob);
bool front_end_has(const front_end *, const char *fault);
void front_end_note(const front_end *, const char *format, ...);

// The rate must be a whole multiple of the air's.
void front_end_set(front_end *, int way, enum knob, double value);
double front_end_get(front_end *, int way, enum knob);

void front_end_listen(front_end *, bool on);
// Waits for all `count` samples.
int front_end_read(front_end *, sample *, size_t count, long timeout_ms);
// Whether this happened since the last call.
bool front_end_overflowed(front_end *);
bool front_end_underflowed(front_end *);

// Turns the transmitter, and the carrier that it leaks, on or off. The queue plays regardless.
void front_end_key(front_end *, bool on);
bool front_end_mid_burst(front_end *);
// Waits until no more than `most` samples are queued. Returns 0 then.
int front_end_await_room(front_end *, size_t most, long timeout_ms);
void front_end_write(front_end *, const sample *, size_t count);
// No more samples are awaited. It may also turn itself off after the last.
void front_end_end_burst(front_end *, bool key_off);
void front_end_drop_queue(front_end *);

// Makes `count * factor` samples from `count + TAPS - 1`.
enum { TAPS = 16 };
void interpolate(const sample *in, size_t count, size_t factor, sample *out);
// Makes `count` samples from `(count + TAPS) * factor`.
void decimate(const sample *in, size_t count, size_t factor, sample *out);
// What a converter makes of a value: from -full_scale to full_scale - 1.
static inline int quantise(float value, int full_scale) {
    const float shifted = (value + 1) * full_scale + 0.5f, top = 2 * full_scale - 1;
    return (int)(shifted < 0 ? 0 : shifted > top ? top : shifted) - full_scale;
}

#ifdef __cplusplus
}
#endif
