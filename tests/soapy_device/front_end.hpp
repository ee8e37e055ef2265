// The hardware of a stand-in device: two FIFOs on the simulated air, and the faults that it plays.
//
// A test writes the names of faults to FOLDER/faults, and reads what happened from FOLDER/journal,
// and how many samples left in each block from FOLDER/played.
// Like the air, it waits a little for a busy machine, so that it underflows only when told to.
#pragma once

#include <zmq.h>

#include <atomic>
#include <chrono>
#include <complex>
#include <condition_variable>
#include <cstring>
#include <fstream>
#include <mutex>
#include <set>
#include <string>
#include <thread>
#include <vector>

using Sample = std::complex<float>;
using Lock = std::unique_lock<std::mutex>;
using namespace std::chrono_literals;

inline std::set<std::string> faults_in(const std::string &folder) {
    std::set<std::string> faults;
    std::ifstream file(folder + "/faults");
    for (std::string word; file >> word;) faults.insert(word);
    return faults;
}

struct FrontEnd {
    static constexpr float CARRIER = 0.005f;
    static constexpr unsigned GLITCH_BLOCKS = 20;

    std::mutex mutex;
    std::condition_variable changed;
    std::set<std::string> faults;
    std::vector<Sample> rx, tx;
    size_t rx_capacity = 0;
    float tx_amplitude = 0;
    bool listening = false, playing = false, carrier = false;
    bool in_burst = false, off_when_empty = false, overflowed = false, underflowed = false;

    // A carrier that the last process left on is still on.
    explicit FrontEnd(const std::string &folder) : faults(faults_in(folder)), folder(folder) {
        std::ifstream file(folder + "/journal");
        for (std::string event; std::getline(file, event);)
            if (event == "radiating" || event == "silent") radiating = event == "radiating";
        carrier = radiating;
    }

    ~FrontEnd() {
        stopping = true;
        if (thread.joinable()) thread.join();
        set_radiating(carrier && !off_when_empty && !has("unplugged"));
    }

    bool has(const char *fault) const { return faults.count(fault); }

    bool mid_burst() const { return radiating && carrier && !off_when_empty; }

    void note(const std::string &event) const {
        std::ofstream(folder + "/journal", std::ios::app) << event + "\n";
    }

    void attach(const std::string &air, const std::string &node, double rate) {
        if (!thread.joinable()) thread = std::thread([=] { run(air, node, rate); });
    }

private:
    const std::string folder;
    std::thread thread;
    std::atomic<bool> stopping{false};
    bool radiating = false;
    unsigned blocks = 0;

    void set_radiating(bool now) {
        if (now != radiating) note(now ? "radiating" : "silent");
        radiating = now;
    }

    // The messages are those of guardband_agent.radios.sim.
    void run(const std::string &air, const std::string &node, double rate) {
        void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_DEALER);
        const int linger_ms = 100, timeout_ms = 20;
        zmq_setsockopt(socket, ZMQ_LINGER, &linger_ms, sizeof linger_ms);
        zmq_setsockopt(socket, ZMQ_RCVTIMEO, &timeout_ms, sizeof timeout_ms);
        zmq_connect(socket, air.c_str());
        send(socket, {"attach", node, std::to_string(rate)});
        while (!stopping) {
            const auto frames = receive(socket);
            if (frames.size() == 3) send(socket, {"tx", frames[1], exchange(frames[1], frames[2])});
            if (frames.size() == 2) send(socket, {"attach", node, std::to_string(rate)});
        }
        send(socket, {"detach"});
        zmq_close(socket);
        zmq_ctx_term(context);
    }

    std::string exchange(const std::string &header, const std::string &heard) {
        uint32_t wanted;
        std::memcpy(&wanted, header.data() + 8, sizeof wanted);
        Lock lock(mutex);
        faults = faults_in(folder);
        const bool glitch = ++blocks % GLITCH_BLOCKS == 0;
        if (listening && !has("rx-stall")) {
            const auto first = reinterpret_cast<const Sample *>(heard.data());
            if (rx.size() > rx_capacity || (glitch && has("overflow"))) overflowed = true;
            else rx.insert(rx.end(), first, first + heard.size() / sizeof(Sample));
        }
        changed.notify_all();
        changed.wait_for(lock, 400ms, [&] { return !in_burst || tx.size() >= wanted || stopping; });

        std::vector<Sample> block(wanted, carrier ? CARRIER : 0);
        const size_t count = playing && !has("tx-stall") ? std::min<size_t>(wanted, tx.size()) : 0;
        const bool dropped = glitch && count && has("underflow");
        for (size_t n = 0; n < count && !dropped; n++) block[n] += tx[n] * tx_amplitude;
        tx.erase(tx.begin(), tx.begin() + count);
        if (count) std::ofstream(folder + "/played", std::ios::app) << count << std::endl;
        if (in_burst && (count < wanted || dropped)) underflowed = true, in_burst = false;
        set_radiating((carrier || count) && !has("unplugged"));
        if (off_when_empty && (tx.empty() || has("tx-stall"))) carrier = off_when_empty = false;
        changed.notify_all();
        if (!radiating) return "";
        return {reinterpret_cast<const char *>(block.data()), wanted * sizeof(Sample)};
    }

    static void send(void *socket, const std::vector<std::string> &frames) {
        for (const auto &frame : frames)
            zmq_send(socket, frame.data(), frame.size(), &frame == &frames.back() ? 0 : ZMQ_SNDMORE);
    }

    static std::vector<std::string> receive(void *socket) {
        std::vector<std::string> frames;
        zmq_msg_t message;
        zmq_msg_init(&message);
        while (zmq_msg_recv(&message, socket, 0) >= 0) {
            frames.emplace_back(static_cast<char *>(zmq_msg_data(&message)), zmq_msg_size(&message));
            if (!zmq_msg_more(&message)) break;
        }
        zmq_msg_close(&message);
        return frames;
    }
};
