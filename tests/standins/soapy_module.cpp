// A module for the real libSoapySDR. It registers under real drivers' names, and has their known faults.
// "soapy DRIVER SERIAL" attaches a device. None of them touches a network: a search that would have done
// so is only written down.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <atomic>
#include <map>

#include "tuner.hpp"

using namespace standin;
using SoapySDR::Kwargs;
using SoapySDR::RangeList;

namespace {

constexpr double OUTPUT_DBM = -50;  // at full scale and a gain of 0 dB
constexpr double QUEUE_S = 0.5;

class Radio : public SoapySDR::Device {
 public:
  explicit Radio(const Kwargs &arguments) : driver_(arguments.at("driver")), serial_(arguments.at("serial")) {
    if ((claim_ = claim(driver_ + serial_)) < 0) throw std::runtime_error("Resource busy");
    event("open %s %d", driver_.c_str(), getpid());
  }
  ~Radio() override { event("close 0"), close(claim_); }

  std::string getHardwareKey() const override { return "Stand-in"; }
  size_t getNumChannels(int way) const override { return way == SOAPY_SDR_RX || !is("airspy"); }
  bool getFullDuplex(int, size_t) const override { return !is("hackrf"); }
  std::string getNativeStreamFormat(int, size_t, double &scale) const override {
    scale = is("hackrf") ? 128 : is("plutosdr") ? 2048 : 32767;
    return is("hackrf") ? "CS8" : "CS16";
  }

  SoapySDR::ArgInfoList getSettingInfo() const override {
    SoapySDR::ArgInfoList settings(2);
    settings[0].key = "led", settings[1].key = is("hackrf") ? "bias_tx" : is("airspy") ? "biastee" : "other";
    return settings;
  }
  void writeSetting(const std::string &, const std::string &value) override { event("bias_tee %d", value == "true"); }

  Words listAntennas(int, size_t) const override { return {"LNAL", "LNAW"}; }
  void setAntenna(int, size_t, const std::string &name) override { event("antenna %s", name.c_str()); }

  bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX && !is("hackrf"); }
  void setGainMode(int, size_t, bool automatic) override { agc_ = automatic; }
  SoapySDR::Range getGainRange(int way, size_t) const override { return {0, way == SOAPY_SDR_RX ? 70.0 : 61.0}; }
  double getGain(int way, size_t) const override { return gain_db_[way] + number("gain_misread_db"); }
  void setGain(int way, size_t, double gain_db) override {
    check_plugged_in();
    gain_db_[way] = gain_db;
    if (way == SOAPY_SDR_TX) return air().full_scale_dbm = OUTPUT_DBM + gain_db, event("tx_gain %g", gain_db);
    Setting next = tuner_.setting();
    next.gain_db = gain_db + (agc_ && !is("hackrf") ? 6 : 0);
    tuner_.change(next);
  }
  // A HackRF's stages round down to their own steps.
  void setGain(int way, size_t, const std::string &stage, double gain_db) override {
    int step = stage == "AMP" ? 14 : stage == "LNA" ? 8 : way == SOAPY_SDR_RX ? 2 : 1;
    int most = stage == "AMP" ? 14 : stage == "LNA" ? 40 : way == SOAPY_SDR_RX ? 62 : 47;
    auto &stages = stages_[way];
    stages[stage] = std::clamp(int(gain_db), 0, most) / step * step;
    setGain(way, 0, stages["AMP"] + stages["LNA"] + stages["VGA"]);
  }

  RangeList getFrequencyRange(int, size_t) const override { return {{24e6, 6e9}}; }
  double getFrequency(int way, size_t) const override { return frequency_hz_[way]; }
  void setFrequency(int way, size_t, double frequency_hz, const Kwargs &) override {
    retune(frequency_hz);
    check_plugged_in();
    frequency_hz_[way] = std::min(frequency_hz, number("highest_hz", 1e99));
    event("%sfrequency %.0f", way == SOAPY_SDR_TX ? "tx_" : "", frequency_hz);
    if (way == SOAPY_SDR_TX) return;
    Setting next = tuner_.setting();
    next.frequency_hz = frequency_hz_[way];
    tuner_.change(next);
  }

  RangeList getSampleRateRange(int, size_t) const override {
    if (is("airspy")) return {{10e6, 10e6}, {2.5e6, 2.5e6}};
    if (!is("hackrf")) return {{250e3, 20e6}};
    RangeList whole_mhz;
    for (double rate_hz = 1e6; rate_hz <= 20e6; rate_hz += 1e6) whole_mhz.emplace_back(rate_hz, rate_hz);
    return whole_mhz;
  }
  double getSampleRate(int way, size_t) const override { return rate_hz_[way]; }
  void setSampleRate(int way, size_t, double rate_hz) override {
    check_plugged_in();
    rate_hz_[way] = rate_hz * number("rate_factor", 1);
    if (!is("generic")) rate_hz_[!way] = rate_hz_[way];
  }
  RangeList getBandwidthRange(int, size_t) const override { return {{1.5e6, 30e6}}; }
  void setBandwidth(int, size_t, double width_hz) override { event("bandwidth %.0f", width_hz); }

  SoapySDR::Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &,
                                const Kwargs &arguments) override {
    check_plugged_in();
    if (format != "CF32" || open_[way]) throw std::runtime_error("wrong format, or the stream is already open");
    open_[way] = true;
    if (way == SOAPY_SDR_TX) event("carrier 1");
    mtu_ = is("hackrf") || is("rtlsdr") ? 131072 : is("remote") ? 178 : 4096;
    if (arguments.count("bufflen")) mtu_ = std::stoi(arguments.at("bufflen")) / 2;
    return reinterpret_cast<SoapySDR::Stream *>(&open_[way]);
  }
  // The carrier lasts until the stream is closed, and only closing it forgets a buffer that is partly read.
  void closeStream(SoapySDR::Stream *stream) override {
    open_[way_of(stream)] = false;
    if (way_of(stream) == SOAPY_SDR_TX) event("carrier 0");
    else unread_ = 0;
  }
  size_t getStreamMTU(SoapySDR::Stream *) const override { return mtu_; }

  int activateStream(SoapySDR::Stream *stream, int, long long, size_t) override {
    int way = way_of(stream);
    sleep_until(now() + number("activate_ms") / 1e3);
    if (is("hackrf")) active_[!way] = false;
    active_[way] = true;
    if (way == SOAPY_SDR_RX) return event("stream 0"), sampler_ = {now(), rate_hz_[way]}, 0;
    air().written = accepted_ = 0;
    air().frequency_hz = frequency_hz_[way], air().rate_hz = rate_hz_[way], air().stop_s = 1e99;
    return 0;
  }
  int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
    if (active_[way_of(stream)].exchange(false) && way_of(stream) == SOAPY_SDR_TX) air().stop_s = now();
    return 0;
  }

  // Retuning flushes nothing, and reads are short.
  int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags, long long &,
                 long timeout_us) override {
    flags = 0;
    if (!unread_)
      if (int error = fill(now() + timeout_us / 1e6)) return error;
    count = std::min({count, unread_, mtu_ / 3 + 1});
    std::copy_n(buffer_.end() - unread_, count, static_cast<Sample *>(buffers[0]));
    unread_ -= count;
    return count;
  }

  // Writes are short too. A HackRF starts four buffers late, loses its first four, sends only whole ones, and
  // wraps round.
  int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t count, int &flags, long long,
                  long timeout_us) override {
    while (number("hang_writes")) usleep(10000);
    if (unplugged() || !active_[SOAPY_SDR_TX]) return SOAPY_SDR_STREAM_ERROR;
    Air &sent = air();
    double late_s = is_hackrf_ ? 4 * mtu_ / sent.rate_hz : 0;
    if (!accepted_) sent.start_s = now() + late_s;
    double room_s = sent.start_s - late_s + accepted_ / sent.rate_hz - std::min(QUEUE_S, Air::RING / 2 / sent.rate_hz);
    sleep_until(std::min(room_s, now() + timeout_us / 1e6));
    if (now() < room_s) return SOAPY_SDR_TIMEOUT;
    size_t taken = std::min(count, mtu_ / 2 + 1);
    for (size_t n = 0; n < taken; n++, accepted_++) {
      Sample sample = static_cast<const Sample *>(buffers[0])[n];
      if (is_hackrf_ && sample.real() > 1) sample -= 2;
      sent.ring[accepted_ % Air::RING] = is_hackrf_ && accepted_ < 4 * long(mtu_) ? 0 : sample;
    }
    sent.written = is_hackrf_ ? accepted_ / mtu_ * mtu_ : accepted_;
    if (flags & SOAPY_SDR_END_BURST && taken == count) event("end_burst %ld", accepted_);
    flags = 0;
    return taken;
  }

  int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
    return !is("uhd") ? SOAPY_SDR_NOT_SUPPORTED : number("underflowing") ? SOAPY_SDR_UNDERFLOW : SOAPY_SDR_TIMEOUT;
  }

 private:
  bool is(const char *driver) const { return driver_ == driver; }
  int way_of(SoapySDR::Stream *stream) const { return reinterpret_cast<bool *>(stream) - open_; }
  void check_plugged_in() const {
    if (unplugged()) throw std::runtime_error("no such device");
  }

  // A Pluto does not report its overflows.
  int fill(double until_s) {
    if (unplugged()) return SOAPY_SDR_STREAM_ERROR;
    if (sampler_.rate_hz != rate_hz_[SOAPY_SDR_RX]) sampler_ = {sampler_.time_s(), rate_hz_[SOAPY_SDR_RX]};
    long before = sampler_.count;
    sampler_.skip_losses();
    if (now() > sampler_.time_s(mtu_) + QUEUE_S) sampler_.skip_to(now());
    bool flowing = active_[SOAPY_SDR_RX] && !number("stalled");
    if (flowing && sampler_.count != before && !is("plutosdr")) return SOAPY_SDR_OVERFLOW;
    sleep_until(flowing ? std::min(sampler_.time_s(mtu_), until_s) : until_s);
    if (!flowing || now() < sampler_.time_s(mtu_)) return SOAPY_SDR_TIMEOUT;
    buffer_.resize(unread_ = mtu_);
    tuner_.take(buffer_.data(), mtu_, sampler_.time_s(), sampler_.rate_hz);
    sampler_.count += mtu_;
    float codes = is_hackrf_ ? 128 : 2048, *parts = reinterpret_cast<float *>(buffer_.data());
    for (size_t n = 0; n < 2 * mtu_; n++)
      parts[n] = int(std::clamp(parts[n] * codes + codes + 0.5f, 0.0f, 2 * codes - 1)) / codes - 1;
    return 0;
  }

  std::string driver_, serial_;
  bool is_hackrf_ = is("hackrf");
  Tuner tuner_{is_hackrf_ ? 0.6f / 128 : 0.6f / 2048};
  Sampler sampler_;
  int claim_;
  bool agc_ = true, open_[2] = {};
  std::atomic<bool> active_[2] = {};
  double gain_db_[2] = {40, 0}, frequency_hz_[2] = {}, rate_hz_[2] = {1e6, 1e6};
  std::map<std::string, int> stages_[2];
  std::vector<Sample> buffer_;
  size_t mtu_ = 0, unread_ = 0;
  long accepted_ = 0;
};

const char *const DRIVERS[] = {"hackrf", "lime", "plutosdr", "uhd", "airspy", "rtlsdr", "remote", "generic"};

template <int N>
SoapySDR::KwargsList find(const Kwargs &arguments) {
  std::string driver = DRIVERS[N];
  if (driver == "plutosdr" || driver == "remote" || (driver == "uhd" && !arguments.count("type")))
    event("network_search %s", driver.c_str());
  SoapySDR::KwargsList found;
  int index = 0;
  for (auto &words : lines("soapy")) {
    if (words[0] != driver || unplugged()) continue;
    Kwargs device{{"serial", words[1]}, {"index", std::to_string(index++)}};
    auto differs = [&](const char *key) { return arguments.count(key) && arguments.at(key) != device[key]; };
    if (!differs("serial") && !differs("index")) found.push_back(device);
  }
  return found;
}

SoapySDR::Device *make(const Kwargs &arguments) { return new Radio(arguments); }

#define REGISTER(N) SoapySDR::Registry registry##N(DRIVERS[N], find<N>, make, SOAPY_SDR_ABI_VERSION);
REGISTER(0) REGISTER(1) REGISTER(2) REGISTER(3) REGISTER(4) REGISTER(5) REGISTER(6) REGISTER(7)

}  // namespace
