// liquid-dsp's ofdmflexframe on guardband's default band, for benchmarks/modem_speed.py.
// Usage: liquid_ofdm PACKETS PACKET_BYTES BLOCK_SAMPLES GAP_SAMPLES SNR_DB

#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <liquid/liquid.h>

enum { FFT = 1024, PREFIX = 256, TAPER = 96, SYMBOL = FFT + PREFIX, EDGE = 400, MAX_SYMBOLS = 64 };

struct expected {
    unsigned char *payloads;
    unsigned bytes, packets, received;
};

static double cpu_s(void) { return (double)clock() / CLOCKS_PER_SEC; }

static int check(unsigned char *header, int header_valid, unsigned char *payload, unsigned bytes,
                 int payload_valid, framesyncstats_s stats, void *context) {
    struct expected *sent = context;
    unsigned index;
    if (!header_valid || !payload_valid || bytes != sent->bytes) return 0;
    memcpy(&index, header, sizeof index);
    if (index < sent->packets && !memcmp(payload, sent->payloads + (size_t)index * bytes, bytes))
        sent->received++;
    return 0;
}

int main(int argc, char **argv) {
    if (argc != 6) return 2;
    struct expected sent = {.packets = atoi(argv[1]), .bytes = atoi(argv[2])};
    size_t block = atoi(argv[3]), gap = atoi(argv[4]);
    float noise = powf(10, -atof(argv[5]) / 20) / sqrtf(2);

    sent.payloads = malloc((size_t)sent.packets * sent.bytes);
    for (size_t n = 0; n < (size_t)sent.packets * sent.bytes; n++) sent.payloads[n] = rand();

    unsigned char allocation[FFT] = {OFDMFRAME_SCTYPE_NULL};
    for (int k = -EDGE; k < EDGE; k++)
        if (k) allocation[(k + FFT) % FFT] = (k + EDGE) % 16 == 7 ? OFDMFRAME_SCTYPE_PILOT
                                                                  : OFDMFRAME_SCTYPE_DATA;
    ofdmflexframegenprops_s scheme = {.check = LIQUID_CRC_32, .fec0 = LIQUID_FEC_NONE,
                                      .fec1 = LIQUID_FEC_NONE, .mod_scheme = LIQUID_MODEM_QPSK};
    ofdmflexframegen generator = ofdmflexframegen_create(FFT, PREFIX, TAPER, allocation, &scheme);
    ofdmflexframesync receiver =
        ofdmflexframesync_create(FFT, PREFIX, TAPER, allocation, check, &sent);

    static float complex frame[MAX_SYMBOLS * SYMBOL];
    float complex *stream = calloc(sent.packets * (MAX_SYMBOLS * SYMBOL + gap) + gap, sizeof *stream);
    size_t sent_samples = 0, length = gap;
    double transmit_s = 0;
    for (unsigned index = 0; index < sent.packets; index++) {
        unsigned char header[8] = {0};
        memcpy(header, &index, sizeof index);
        size_t count = 0;
        double start = cpu_s();
        ofdmflexframegen_assemble(generator, header, sent.payloads + (size_t)index * sent.bytes,
                                  sent.bytes);
        for (int done = 0; !done; count += SYMBOL) {
            if (count == MAX_SYMBOLS * SYMBOL) return 2;
            done = ofdmflexframegen_write(generator, frame + count, SYMBOL);
        }
        transmit_s += cpu_s() - start;
        memcpy(stream + length, frame, count * sizeof *frame);
        sent_samples += count;
        length += count + gap;
    }
    for (size_t n = 0; n < length; n++) stream[n] += noise * (randnf() + I * randnf());

    double start = cpu_s();
    for (size_t n = 0; n < length; n += block)
        ofdmflexframesync_execute(receiver, stream + n, length - n < block ? length - n : block);
    printf("{\"sent_samples\": %zu, \"transmit_s\": %f, \"received_samples\": %zu, "
           "\"receive_s\": %f, \"intact\": %u}\n",
           sent_samples, transmit_s, length, cpu_s() - start, sent.received);
    return 0;
}
