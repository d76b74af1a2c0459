// A SoapySDR module for the radios of a running `cfosync air`: driver=hackrf,air=DIR,serial=NAME.
//
// It registers under the six real drivers' names and passes each call along the air's Unix socket, where the
// radios and their quirks live. The protocol is described in ../src/live_air/wire.rs.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <complex>
#include <cstring>
#include <memory>
#include <mutex>
#include <stdexcept>

namespace {

using Fields = std::vector<std::string>;
using SoapySDR::Kwargs;

const std::string WIRE_VERSION = "1";
constexpr size_t SAMPLE_BYTES = sizeof(std::complex<float>);

// Numbers are written and read without the locale, which the host program may have set.
std::string text(double value) {
    char buffer[32];
    return {buffer, std::to_chars(buffer, buffer + sizeof buffer, value).ptr};
}

double number(const std::string &field) {
    double value = 0;
    std::from_chars(field.data(), field.data() + field.size(), value);
    return value;
}

std::string side(int direction) { return direction == SOAPY_SDR_RX ? "rx" : "tx"; }

// One connection to the air.
class Line {
public:
    explicit Line(const std::string &folder) {
        sockaddr_un address{};
        address.sun_family = AF_UNIX;
        const std::string path = folder + "/air.sock";
        if (path.size() >= sizeof address.sun_path) throw std::runtime_error("the path is too long: " + path);
        std::strcpy(address.sun_path, path.c_str());
        fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
        if (connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            close(fd);
            throw std::runtime_error("no virtual air answers in " + folder);
        }
    }

    Line(const Line &) = delete;

    ~Line() {
        // Waits for the air to let go, so that the radio can be opened again at once.
        try {
            call({"close"});
        } catch (const std::exception &) {
        }
        close(fd);
    }

    Fields call(const Fields &request, const void *const *buffers = nullptr, size_t channels = 0, size_t count = 0) {
        const std::lock_guard<std::mutex> lock(mutex);
        std::string line;
        for (const auto &field : request) line += field + '\t';
        line.back() = '\n';
        put(line.data(), line.size());
        for (size_t channel = 0; channel < channels; channel++) put(buffers[channel], count * SAMPLE_BYTES);

        Fields reply(1);
        for (char c; take(&c, 1), c != '\n';) {
            if (c == '\t') reply.emplace_back();
            else reply.back() += c;
        }
        if (reply.front() != "ok") throw std::runtime_error(reply.back());
        return {reply.begin() + 1, reply.end()};
    }

    void take(void *data, size_t bytes) {
        for (auto *at = static_cast<char *>(data), *end = at + bytes; at < end;) at += moved(recv(fd, at, end - at, 0));
    }

private:
    void put(const void *data, size_t bytes) {
        for (auto *at = static_cast<const char *>(data), *end = at + bytes; at < end;)
            at += moved(send(fd, at, end - at, MSG_NOSIGNAL));
    }

    static size_t moved(ssize_t result) {
        if (result > 0) return result;
        if (result < 0 && errno == EINTR) return 0;
        throw std::runtime_error("the virtual air has stopped");
    }

    int fd;
    std::mutex mutex;
};

struct Stream {
    explicit Stream(const std::string &folder) : line(folder) {}
    Line line;
    size_t channels = 0, mtu = 0, mostInOneWrite = 0;
};

Stream &ours(SoapySDR::Stream *stream) { return *reinterpret_cast<Stream *>(stream); }

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(const Kwargs &args) : folder(args.at("air")), serial(args.at("serial")), line(folder) {
        const Fields reply = line.call({"open", WIRE_VERSION, serial});
        session = reply.at(0);
        driver = reply.at(1);
        driverKey = reply.at(2);
    }

    std::string getDriverKey() const override { return driverKey; }
    std::string getHardwareKey() const override { return "virtual " + driver; }
    Kwargs getHardwareInfo() const override { return {{"serial", serial}}; }
    size_t getNumChannels(int d) const override { return std::stoul(line.call({"channels", side(d)}).at(0)); }
    bool getFullDuplex(int, size_t) const override { return line.call({"duplex"}).at(0) == "1"; }
    bool hasHardwareTime(const std::string &) const override { return driver != "hackrf" && driver != "plutosdr"; }

    void setSampleRate(int d, size_t c, double hz) override { set(d, c, "rate", "", hz); }
    double getSampleRate(int d, size_t c) const override { return get(d, c, "rate", ""); }
    SoapySDR::RangeList getSampleRateRange(int d, size_t c) const override { return ranges(d, c, "rate", ""); }

    void setBandwidth(int d, size_t c, double hz) override { set(d, c, "bandwidth", "", hz); }
    double getBandwidth(int d, size_t c) const override { return get(d, c, "bandwidth", ""); }
    SoapySDR::RangeList getBandwidthRange(int d, size_t c) const override { return ranges(d, c, "bandwidth", ""); }

    void setFrequency(int d, size_t c, double hz, const Kwargs &) override { set(d, c, "frequency", "", hz); }
    double getFrequency(int d, size_t c) const override { return get(d, c, "frequency", ""); }
    SoapySDR::RangeList getFrequencyRange(int d, size_t c) const override { return ranges(d, c, "frequency", ""); }

    Fields listFrequencies(int d, size_t c) const override { return on("list", d, c, {"component"}); }
    void setFrequency(int d, size_t c, const std::string &name, double hz, const Kwargs &) override {
        set(d, c, "component", name, hz);
    }
    double getFrequency(int d, size_t c, const std::string &name) const override { return get(d, c, "component", name); }
    SoapySDR::RangeList getFrequencyRange(int d, size_t c, const std::string &name) const override {
        return ranges(d, c, "component", name);
    }

    void setGain(int d, size_t c, double db) override { set(d, c, "gain", "", db); }
    double getGain(int d, size_t c) const override { return get(d, c, "gain", ""); }
    SoapySDR::Range getGainRange(int d, size_t c) const override { return ranges(d, c, "gain", "").at(0); }

    Fields listGains(int d, size_t c) const override { return on("list", d, c, {"stage"}); }
    void setGain(int d, size_t c, const std::string &name, double db) override { set(d, c, "stage", name, db); }
    double getGain(int d, size_t c, const std::string &name) const override { return get(d, c, "stage", name); }
    SoapySDR::Range getGainRange(int d, size_t c, const std::string &name) const override {
        return ranges(d, c, "stage", name).at(0);
    }

    Fields listAntennas(int d, size_t c) const override { return on("list", d, c, {"antenna"}); }
    void setAntenna(int d, size_t c, const std::string &name) override { on("choose", d, c, {"antenna", name}); }
    std::string getAntenna(int d, size_t c) const override { return on("chosen", d, c, {"antenna"}).at(0); }

    Fields listClockSources() const override { return on("list", SOAPY_SDR_RX, 0, {"clock"}); }
    void setClockSource(const std::string &name) override { on("choose", SOAPY_SDR_RX, 0, {"clock", name}); }
    std::string getClockSource() const override { return on("chosen", SOAPY_SDR_RX, 0, {"clock"}).at(0); }

    Fields getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    std::string getNativeStreamFormat(int, size_t, double &fullScale) const override {
        fullScale = 1.0;
        return SOAPY_SDR_CF32;
    }

    SoapySDR::Stream *setupStream(int d, const std::string &format, const std::vector<size_t> &channels,
                                  const Kwargs &) override {
        if (format != SOAPY_SDR_CF32) throw std::runtime_error("virtual radios offer only CF32");
        for (size_t index = 0; index < channels.size(); index++)
            if (channels[index] != index) throw std::runtime_error("virtual radios stream their first channels only");
        auto stream = std::make_unique<Stream>(folder);
        stream->channels = std::max<size_t>(channels.size(), 1);
        const Fields reply =
            stream->line.call({"stream", WIRE_VERSION, serial, session, side(d), std::to_string(stream->channels)});
        stream->mtu = std::stoul(reply.at(0));
        stream->mostInOneWrite = std::stoul(reply.at(1));
        return reinterpret_cast<SoapySDR::Stream *>(stream.release());
    }

    void closeStream(SoapySDR::Stream *stream) override { delete &ours(stream); }
    size_t getStreamMTU(SoapySDR::Stream *stream) const override { return ours(stream).mtu; }

    int activateStream(SoapySDR::Stream *stream, int flags, long long, size_t) override {
        if (flags != 0 && driver != "hackrf") return SOAPY_SDR_NOT_SUPPORTED;
        ours(stream).line.call({"activate"});
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        ours(stream).line.call({"deactivate"});
        return 0;
    }

    int readStream(SoapySDR::Stream *handle, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        Stream &stream = ours(handle);
        const Fields reply = stream.line.call({"read", std::to_string(wanted), std::to_string(std::max(timeoutUs, 0L))});
        const int count = std::stoi(reply.at(0));
        flags = count == SOAPY_SDR_OVERFLOW && driver == "hackrf" ? SOAPY_SDR_END_ABRUPT : 0;
        if (reply.size() > 1) {
            flags |= SOAPY_SDR_HAS_TIME;
            timeNs = std::stoll(reply[1]);
        }
        if (count > 0 && size_t(count) > wanted) throw std::runtime_error("the air sent too much");
        for (size_t channel = 0; count > 0 && channel < stream.channels; channel++)
            stream.line.take(buffers[channel], count * SAMPLE_BYTES);
        return count;
    }

    int writeStream(SoapySDR::Stream *handle, const void *const *buffers, size_t offered, int &flags, long long,
                    long timeoutUs) override {
        Stream &stream = ours(handle);
        const size_t count = std::min(offered, stream.mostInOneWrite);
        const bool endBurst = (flags & SOAPY_SDR_END_BURST) && count == offered;
        const Fields request{"write", std::to_string(count), std::to_string(std::max(timeoutUs, 0L)), endBurst ? "1" : "0"};
        return std::stoi(stream.line.call(request, buffers, stream.channels, count).at(0));
    }

private:
    Fields on(const std::string &verb, int direction, size_t channel, Fields rest) const {
        rest.insert(rest.begin(), {verb, side(direction), std::to_string(channel)});
        return line.call(rest);
    }

    void set(int d, size_t c, const std::string &quantity, const std::string &name, double value) {
        on("set", d, c, {quantity, name, text(value)});
    }

    double get(int d, size_t c, const std::string &quantity, const std::string &name) const {
        return number(on("get", d, c, {quantity, name}).at(0));
    }

    SoapySDR::RangeList ranges(int d, size_t c, const std::string &quantity, const std::string &name) const {
        const Fields ends = on("ranges", d, c, {quantity, name});
        SoapySDR::RangeList list;
        for (size_t at = 0; at + 1 < ends.size(); at += 2) list.emplace_back(number(ends[at]), number(ends[at + 1]));
        return list;
    }

    const std::string folder, serial;
    mutable Line line;
    std::string session, driver, driverKey;
};

// Each result holds its air and serial, since SoapySDR gives equal results one and the same device.
template <const char *DRIVER> SoapySDR::KwargsList find(const Kwargs &args) {
    SoapySDR::KwargsList found;
    if (!args.count("air")) return found;
    const Fields radios = Line(args.at("air")).call({"find", WIRE_VERSION});
    for (size_t at = 0; at + 1 < radios.size(); at += 2) {
        if (radios[at + 1] != DRIVER || (args.count("serial") && args.at("serial") != radios[at])) continue;
        found.push_back({{"air", args.at("air")}, {"serial", radios[at]}, {"label", "virtual " + radios[at + 1]}});
    }
    return found;
}

template <const char *DRIVER> SoapySDR::Device *make(const Kwargs &args) {
    const SoapySDR::KwargsList found = find<DRIVER>(args);
    if (found.empty()) throw std::runtime_error("no such radio is plugged in");
    return new VirtualRadio(found.front());
}

template <const char *DRIVER> struct Registration : SoapySDR::Registry {
    Registration() : Registry(DRIVER, find<DRIVER>, make<DRIVER>, SOAPY_SDR_ABI_VERSION) {}
};

constexpr char HACKRF[] = "hackrf", UHD[] = "uhd", LIME[] = "lime", RTLSDR[] = "rtlsdr", PLUTO[] = "plutosdr",
               BLADERF[] = "bladerf";
const Registration<HACKRF> hackrf;
const Registration<UHD> uhd;
const Registration<LIME> lime;
const Registration<RTLSDR> rtlsdr;
const Registration<PLUTO> pluto;
const Registration<BLADERF> bladerf;

} // namespace
