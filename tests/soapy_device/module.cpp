// A SoapySDR module, for tests only. It answers to the names of six real drivers, and streams with
// the habits that their source shows. Arguments: air=URL, node=NAME, folder=PATH.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <csignal>
#include <map>
#include <stdexcept>
#include <utility>

#include "front_end.hpp"

namespace {

// What turns the transmitter's carrier off; its counterpart turns it on.
enum Switch { NO_TRANSMITTER, END_BURST, DEACTIVATE, CLOSE_STREAM };

struct Habits {
    Switch off;
    size_t rx_mtu, tx_mtu, tx_buffers;  // at 2 MS/s; scaled, so that they last as long at any rate
    bool full_duplex, has_status, overflow_in_status;
};

const std::map<std::string, Habits> HABITS = {
    {"uhd", {END_BURST, 2040, 2040, 128, true, true, false}},
    {"lime", {END_BURST, 1020, 1020, 4096, true, true, true}},
    {"bladerf", {CLOSE_STREAM, 4096, 4096, 32, true, true, false}},
    {"plutosdr", {CLOSE_STREAM, 65536, 4096, 8, true, false, false}},
    {"hackrf", {DEACTIVATE, 131072, 131072, 15, false, true, false}},
    {"rtlsdr", {NO_TRANSMITTER, 131072, 0, 0, false, false, false}},
};

constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
constexpr double MAX_GAIN_DB = 60, GAIN_STEP_DB = 5;
using Names = std::vector<std::string>;
using Stream = SoapySDR::Stream;
using Kwargs = SoapySDR::Kwargs;

class StandIn : public SoapySDR::Device {
public:
    explicit StandIn(const Kwargs &args)
        : args(args), habits(HABITS.at(args.at("driver"))), end(args.at("folder")) {
        end.note("opened");
    }
    ~StandIn() override { end.note("closed"); }

    std::string getHardwareKey() const override { return "stand-in " + args.at("driver"); }
    size_t getNumChannels(int way) const override { return way == RX || habits.off; }
    bool getFullDuplex(int, size_t) const override { return habits.full_duplex; }

    Names listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int way, size_t, const std::string &name) override {
        if (!has("stuck-antenna")) antenna[way] = name;
        note(way, "antenna " + antenna[way]);
    }
    std::string getAntenna(int way, size_t) const override { return antenna[way]; }

    bool hasGainMode(int way, size_t) const override { return way == RX; }
    void setGainMode(int way, size_t, bool on) override { note(way, on ? "agc on" : "agc off"); }
    bool hasDCOffsetMode(int, size_t) const override { return true; }
    void setDCOffsetMode(int way, size_t, bool on) override { note(way, on ? "dc on" : "dc off"); }
    Names listGains(int, size_t) const override { return {"PGA"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &) const override {
        return {0, MAX_GAIN_DB};
    }
    void setGain(int way, size_t, const std::string &, double db) override {
        const Lock lock = use();
        gain[way] = GAIN_STEP_DB * std::round(db / GAIN_STEP_DB);
        if (way == TX) end.tx_amplitude = std::pow(10, (gain[TX] - MAX_GAIN_DB) / 20);
        note(way, "gain " + std::to_string(int(gain[way])));
    }
    double getGain(int way, size_t, const std::string &) const override { return gain[way]; }

    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    void setFrequency(int way, size_t, const std::string &, double hz, const Kwargs &) override {
        frequency[way] = std::min(hz, 6e9);
        note(way, "frequency " + std::to_string(std::llround(frequency[way])));
    }
    double getFrequency(int way, size_t, const std::string &) const override {
        return frequency[way];
    }
    void setBandwidth(int way, size_t, double hz) override {
        note(way, "bandwidth " + std::to_string(std::llround(hz)));
    }
    // One clock serves both directions.
    void setSampleRate(int way, size_t, double hz) override {
        rate = way == TX && has("coarse-tx-rate") ? 1.01 * hz : hz;
    }
    double getSampleRate(int, size_t) const override { return rate; }

    Names listClockSources() const override { return {"internal", "external"}; }
    void setClockSource(const std::string &name) override { end.note("clock " + (clock = name)); }
    std::string getClockSource() const override { return clock; }
    Names listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string &) const override {
        return clock == "external" && !has("no-reference") ? "true" : "false";
    }
    void writeSetting(const std::string &key, const std::string &value) override {
        end.note("setting " + key + "=" + value);
    }

    Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &,
                        const Kwargs &stream_args) override {
        const Lock lock = use();
        if (format != "CF32" || set_up[way]) throw std::runtime_error("cannot set up that stream");
        note(way, "stream " + SoapySDR::KwargsToString(stream_args));
        set_up[way] = true;
        if (way == TX && habits.off == CLOSE_STREAM) end.carrier = true;
        end.rx_capacity = rate;
        end.attach(args.at("air"), args.at("node"), rate);
        return reinterpret_cast<Stream *>(&set_up[way]);
    }

    void closeStream(Stream *stream) override {
        const Lock lock = use();
        set_up[way_of(stream)] = false;
        if (way_of(stream) == RX) return;
        end.tx.clear(), staged.clear();
        end.in_burst = false;
        if (habits.off == CLOSE_STREAM) end.carrier = false;
    }

    size_t getStreamMTU(Stream *stream) const override {
        return (way_of(stream) == RX ? habits.rx_mtu : habits.tx_mtu) * rate / 2e6;
    }

    int activateStream(Stream *stream, int, long long, size_t) override {
        const Lock lock = use();
        switch_on(way_of(stream));
        return 0;
    }

    int deactivateStream(Stream *stream, int, long long) override {
        const Lock lock = use();
        if (way_of(stream) == RX) end.listening = false, end.rx.clear(), refilled = 0;
        else if (habits.off == DEACTIVATE) end.playing = end.carrier = end.in_burst = false;
        return 0;
    }

    int readStream(Stream *stream, void *const *buffers, size_t count, int &, long long &,
                   long timeout_us) override {
        Lock lock(end.mutex);
        if (end.has("crash") && end.mid_burst()) std::raise(SIGKILL);
        if (end.has("rx-hang")) hang(lock);
        if (end.has("unplugged"))
            return args.at("driver") == "plutosdr" ? SOAPY_SDR_TIMEOUT : SOAPY_SDR_STREAM_ERROR;
        if (!habits.full_duplex) switch_on(RX);
        if (!habits.overflow_in_status && std::exchange(end.overflowed, false))
            return SOAPY_SDR_OVERFLOW;
        if (hiccup(RX, count)) return SOAPY_SDR_TIMEOUT;
        if (!refilled) {
            const size_t mtu = getStreamMTU(stream);
            if (!wait(lock, timeout_us, [&] { return end.rx.size() >= mtu; }))
                return SOAPY_SDR_TIMEOUT;
            refilled = mtu;
        }
        count = std::min(count, refilled);
        std::copy_n(end.rx.begin(), count, static_cast<Sample *>(buffers[0]));
        end.rx.erase(end.rx.begin(), end.rx.begin() + count);
        refilled -= count;
        return count;
    }

    int writeStream(Stream *stream, const void *const *buffers, size_t offered, int &flags,
                    long long, long timeout_us) override {
        Lock lock(end.mutex);
        if (end.has("tx-hang") && end.mid_burst()) hang(lock);
        if (end.has("unplugged") || !set_up[TX]) return SOAPY_SDR_STREAM_ERROR;
        if (end.has("tx-throw") && !flags) throw std::runtime_error("usb tx transfer failed");
        if (!habits.full_duplex) switch_on(TX);
        const size_t mtu = getStreamMTU(stream);
        size_t count = std::min(offered, mtu - staged.size());
        // Ending a burst takes no room.
        const auto has_room = [&] { return end.tx.size() < habits.tx_buffers * mtu || flags; };
        if (hiccup(TX, count) || !wait(lock, timeout_us, has_room)) return SOAPY_SDR_TIMEOUT;
        const auto first = static_cast<const Sample *>(buffers[0]);
        staged.insert(staged.end(), first, first + count);
        const bool last = flags & SOAPY_SDR_END_BURST && count == offered;
        if (staged.size() == mtu || (last && habits.off != DEACTIVATE)) {
            end.tx.insert(end.tx.end(), staged.begin(), staged.end());
            staged.clear();
        }
        if (habits.off == END_BURST) end.carrier = true, end.off_when_empty = last;
        end.in_burst = !last;
        end.changed.notify_all();
        return count;
    }

    int readStreamStatus(Stream *stream, size_t &, int &, long long &, long) override {
        const Lock lock(end.mutex);
        if (way_of(stream) == RX && habits.overflow_in_status)
            return std::exchange(end.overflowed, false) ? SOAPY_SDR_OVERFLOW : SOAPY_SDR_TIMEOUT;
        if (way_of(stream) == RX || !habits.has_status) return SOAPY_SDR_NOT_SUPPORTED;
        return std::exchange(end.underflowed, false) ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
    }

private:
    const Kwargs args;
    const Habits habits;
    mutable FrontEnd end;
    std::string antenna[2] = {"A", "A"}, clock = "internal";
    double gain[2] = {}, frequency[2] = {}, rate = 0;
    bool set_up[2] = {};
    unsigned calls[2] = {};
    size_t refilled = 0;
    std::vector<Sample> staged;  // a buffer leaves only when it is full

    int way_of(Stream *stream) const { return reinterpret_cast<bool *>(stream) - set_up; }
    void note(int way, const std::string &event) { end.note((way == TX ? "tx " : "rx ") + event); }

    bool has(const char *fault) const {
        const Lock lock(end.mutex);
        return end.has(fault);
    }

    Lock use() {
        Lock lock(end.mutex);
        if (end.has("unplugged")) throw std::runtime_error("no such device");
        return lock;
    }

    void switch_on(int way) {
        if (!habits.full_duplex && (way == RX ? end.playing : end.listening)) end.note("clash");
        (way == RX ? end.listening : end.playing) = true;
        if (habits.off != DEACTIVATE) return;
        (way == RX ? end.playing : end.listening) = false;
        end.carrier = way == TX;
    }

    // Cuts calls short, and lets every seventh time out.
    bool hiccup(int way, size_t &count) {
        if (!end.has("short")) return false;
        count = std::min<size_t>(count, 1 + ++calls[way] * 613 % 997);
        return calls[way] % 7 == 0;
    }

    template <typename Ready> bool wait(Lock &lock, long timeout_us, Ready ready) {
        return end.changed.wait_for(lock, std::chrono::microseconds(timeout_us), ready);
    }

    void hang(Lock &lock) { end.changed.wait(lock, [] { return false; }); }
};

SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }

SoapySDR::Device *make(const Kwargs &args) {
    while (faults_in(args.at("folder")).count("slow-open")) std::this_thread::sleep_for(10ms);
    if (faults_in(args.at("folder")).count("unplugged")) throw std::runtime_error("no such device");
    return new StandIn(args);
}

const bool registered = [] {
    for (const auto &driver : HABITS)
        new SoapySDR::Registry(driver.first, find, make, SOAPY_SDR_ABI_VERSION);
    return true;
}();

}  // namespace
