// A SoapySDR module, for tests only. Its argument is the serial number of a front end.
//
// As `plutosdr` it follows SoapyPlutoSDR 0.2.2 call for call, since Debian 12 has no such module.
// As `uhd` it is a quick device that takes every setting and plays every fault; like a USRP, it
// leaves its carrier on until a burst is ended.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.h>
#include <SoapySDR/Registry.hpp>

#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <csignal>
#include <mutex>
#include <stdexcept>

#include "front_end.h"

namespace {

using Names = std::vector<std::string>;
using Channels = std::vector<size_t>;
using Text = const std::string &;
using Lock = std::lock_guard<std::mutex>;
using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::Stream;

class StandIn : public SoapySDR::Device {
public:
    StandIn(const Kwargs &args, double rx_unity_db)
        : end(front_end_open(args.at("serial").c_str(), rx_unity_db)) {
        if (!end) throw std::runtime_error("no such device");
    }
    ~StandIn() override { front_end_close(end); }

    size_t getNumChannels(int) const override { return 1; }
    std::string getAntenna(int way, size_t) const override { return antenna[way]; }
    bool hasGainMode(int way, size_t) const override { return way == RX; }
    void setGainMode(int way, size_t, bool on) override { note(way, on ? "agc on" : "agc off"); }
    Names listGains(int, size_t) const override { return {"PGA"}; }
    double getGain(int way, size_t, Text) const override { return front_end_get(end, way, GAIN); }
    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int way, size_t, Text, double hz, const Kwargs &) override {
        front_end_set(end, way, FREQUENCY, std::min(hz, 6e9));
    }
    double getFrequency(int way, size_t, Text) const override {
        return front_end_get(end, way, FREQUENCY);
    }
    void setBandwidth(int way, size_t, double hz) override { front_end_set(end, way, BANDWIDTH, hz); }
    // One clock serves both directions.
    void setSampleRate(int way, size_t, double hz) override {
        for (int each : {RX, TX})
            front_end_set(end, each, RATE, way == TX && has("coarse-tx-rate") ? 1.01 * hz : hz);
    }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{25e6 / 96, 61.44e6}}; }
    double getSampleRate(int way, size_t) const override { return front_end_get(end, way, RATE); }

protected:
    front_end *const end;
    std::string antenna[2] = {"A", "A"};
    bool set_up[2] = {};

    Stream *stream_of(int way) { return reinterpret_cast<Stream *>(&set_up[way]); }
    int way_of(Stream *stream) const { return reinterpret_cast<bool *>(stream) - set_up; }
    bool has(const char *fault) const { return front_end_has(end, fault); }
    void note(int way, Text event) {
        front_end_note(end, "%s %s", way == TX ? "tx" : "rx", event.c_str());
    }
};

class Usrp : public StandIn {
public:
    explicit Usrp(const Kwargs &args) : StandIn(args, MOST_GAIN_DB / 2) {}

    std::string getHardwareKey() const override { return "stand-in uhd"; }
    Names listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int way, size_t, Text name) override {
        if (!has("stuck-antenna")) antenna[way] = name;
        note(way, "antenna " + antenna[way]);
    }
    bool hasDCOffsetMode(int, size_t) const override { return true; }
    void setDCOffsetMode(int way, size_t, bool on) override { note(way, on ? "dc on" : "dc off"); }
    Range getGainRange(int, size_t, Text) const override { return {0, MOST_GAIN_DB}; }
    void setGain(int way, size_t, Text, double db) override {
        use();
        front_end_set(end, way, GAIN, GAIN_STEP_DB * std::round(db / GAIN_STEP_DB));
    }

    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(Text name) override { front_end_note(end, "clock %s", (clock = name).c_str()); }
    std::string getClockSource() const override { return clock; }
    Names listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(Text) const override {
        return clock == "external" && !has("no-reference") ? "true" : "false";
    }
    void writeSetting(Text key, Text value) override {
        front_end_note(end, "setting %s=%s", key.c_str(), value.c_str());
    }

    Stream *setupStream(int way, Text format, const Channels &, const Kwargs &args) override {
        use();
        if (format != "CF32" || set_up[way]) throw std::runtime_error("cannot set up that stream");
        note(way, "stream " + SoapySDR::KwargsToString(args));
        return set_up[way] = true, stream_of(way);
    }
    void closeStream(Stream *stream) override { use(), set_up[way_of(stream)] = false; }
    // As long at any rate as a B210's packet at 2 MS/s.
    size_t getStreamMTU(Stream *) const override { return getSampleRate(RX, 0) * 2040 / 2e6; }

    int activateStream(Stream *stream, int, long long, size_t) override { return listen(stream, true); }
    int deactivateStream(Stream *stream, int, long long) override { return listen(stream, false); }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &, long long &,
                   long timeout_us) override {
        if (has("crash") && front_end_mid_burst(end)) std::raise(SIGKILL);
        if (has("abort") && front_end_mid_burst(end)) std::abort();
        if (has("rx-hang")) hang();
        if (front_end_overflowed(end)) return SOAPY_SDR_OVERFLOW;
        if (hiccup(RX, count)) return SOAPY_SDR_TIMEOUT;
        count = std::min(count, getStreamMTU(stream));
        return code_of(front_end_read(end, (sample *)buffers[0], count, timeout_us / 1000));
    }

    int writeStream(Stream *stream, const void *const *buffers, size_t offered, int &flags,
                    long long, long timeout_us) override {
        if (has("tx-hang") && front_end_mid_burst(end)) hang();
        if (has("tx-throw") && !flags) throw std::runtime_error("usb tx transfer failed");
        size_t count = std::min(offered, getStreamMTU(stream));
        if (hiccup(TX, count)) return SOAPY_SDR_TIMEOUT;
        // Ending a burst takes no room.
        const size_t most = flags ? SIZE_MAX : 128 * getStreamMTU(stream);
        if (const int result = front_end_await_room(end, most, timeout_us / 1000)) return code_of(result);
        front_end_key(end, true);
        front_end_write(end, (const sample *)buffers[0], count);
        if (flags & SOAPY_SDR_END_BURST && count == offered) front_end_end_burst(end, true);
        return count;
    }

    int readStreamStatus(Stream *stream, size_t &, int &, long long &, long) override {
        if (way_of(stream) == RX) return SOAPY_SDR_NOT_SUPPORTED;
        return front_end_underflowed(end) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

private:
    static constexpr double MOST_GAIN_DB = 60, GAIN_STEP_DB = 5;
    std::string clock = "internal";
    unsigned calls[2] = {};

    static int code_of(int result) {
        return result == TIMED_OUT ? SOAPY_SDR_TIMEOUT : result < 0 ? SOAPY_SDR_STREAM_ERROR : result;
    }

    void use() const {
        if (has("unplugged")) throw std::runtime_error("no such device");
    }

    int listen(Stream *stream, bool on) {
        use();
        if (way_of(stream) == RX) front_end_listen(end, on);
        return 0;
    }

    // Cuts calls short, and lets every seventh time out.
    bool hiccup(int way, size_t &count) {
        if (!has("short")) return false;
        count = std::min<size_t>(count, 1 + ++calls[way] * 613 % 997);
        return calls[way] % 7 == 0;
    }

    [[noreturn]] static void hang() {
        for (;;) pause();
    }
};

// It has no clock sources, no DC correction and no stream status. Its calls ignore their timeouts
// and wait for libiio's. Calls on the transmit stream, but for writes, wait for a read to end.
class Pluto : public StandIn {
public:
    explicit Pluto(const Kwargs &args) : StandIn(args, 36) { antenna[RX] = "A_BALANCED"; }

    std::string getHardwareKey() const override { return "ADALM-PLUTO"; }
    Names listAntennas(int way, size_t) const override { return {antenna[way]}; }
    Range getGainRange(int way, size_t, Text) const override { return {0, way == RX ? 73.0 : 89.0}; }
    void setGain(int way, size_t, Text, double db) override { front_end_set(end, way, GAIN, int(db)); }
    std::vector<double> listBandwidths(int, size_t) const override {
        return {0.2e6, 1e6, 2e6, 3e6, 4e6, 5e6, 6e6, 7e6, 8e6, 9e6, 10e6};
    }

    // This powers the direction's oscillator up, and closing the stream powers it down.
    Stream *setupStream(int way, Text, const Channels &, const Kwargs &) override {
        if (has("unplugged")) throw std::runtime_error("Unable to create buffer!");
        if (way == TX) front_end_key(end, true);
        else heard.resize(1 << int(std::ceil(std::log2(std::round(getSampleRate(RX, 0) / 60)))));
        return set_up[way] = true, stream_of(way);
    }

    void closeStream(Stream *stream) override {
        await_read();
        set_up[way_of(stream)] = false;
        if (way_of(stream) == RX) return front_end_listen(end, false);
        front_end_drop_queue(end), front_end_key(end, false), staged.clear();
    }

    size_t getStreamMTU(Stream *stream) const override {
        await_read();
        return way_of(stream) == RX ? heard.size() : TX_BUFFER;
    }

    int activateStream(Stream *stream, int, long long, size_t) override {
        await_read();
        if (way_of(stream) == RX) unread = 0, front_end_listen(end, true);
        return 0;
    }

    int deactivateStream(Stream *stream, int, long long) override {
        await_read();
        if (way_of(stream) == RX) front_end_listen(end, false);
        else if (!staged.empty()) push();
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t count, int &, long long &, long) override {
        waiting.lock(), waiting.unlock();  // the driver's lock spins, so whoever waits goes first
        const Lock lock(reading);
        return read(static_cast<sample *>(buffers[0]), count);
    }

    // A failure returns the log level SOAPY_SDR_ERROR, which is 3, and so looks like a count.
    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags, long long,
                    long) override {
        const size_t count = std::min(offered, TX_BUFFER - staged.size());
        const auto first = static_cast<const sample *>(buffers[0]);
        staged.insert(staged.end(), first, first + count);
        const bool ends = flags & SOAPY_SDR_END_BURST && count == offered;
        if ((staged.size() == TX_BUFFER || ends) && !push()) return SOAPY_SDR_ERROR;
        if (ends) front_end_end_burst(end, false);
        return count;
    }

private:
    // The kernel holds four buffers, of a size that no rate or argument changes.
    static constexpr size_t TX_BUFFER = 4096, TX_BUFFERS = 4;
    static constexpr long IIO_TIMEOUT_MS = 1000;
    mutable std::mutex waiting, reading;
    std::vector<sample> heard, staged;
    size_t unread = 0;

    void await_read() const { const Lock turn(waiting), lock(reading); }

    int read(sample *samples, size_t count) {
        if (!unread && front_end_read(end, heard.data(), heard.size(), IIO_TIMEOUT_MS) < 0)
            return SOAPY_SDR_TIMEOUT;
        if (!unread) unread = heard.size();
        count = std::min(count, unread);
        std::copy_n(heard.end() - unread, count, samples);
        return unread -= count, count;
    }

    bool push() {
        staged.resize(TX_BUFFER);
        const bool room = !front_end_await_room(end, (TX_BUFFERS - 1) * TX_BUFFER, IIO_TIMEOUT_MS);
        if (room) front_end_write(end, staged.data(), TX_BUFFER);
        return staged.clear(), room;
    }
};

SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
template <typename Kind> SoapySDR::Device *make(const Kwargs &args) { return new Kind(args); }

const SoapySDR::Registry usrp("uhd", find, make<Usrp>, SOAPY_SDR_ABI_VERSION);
const SoapySDR::Registry pluto("plutosdr", find, make<Pluto>, SOAPY_SDR_ABI_VERSION);

}  // namespace
