// A module for the real libSoapySDR. It registers under real drivers' names, and has their known faults.
// "soapy DRIVER SERIAL" attaches a device. None of them touches a network: a search that would have done
// so is only written down.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>
#include <atomic>
#include <map>
#include <numeric>
#include <set>
#include <utility>

#include "tuner.hpp"

using namespace standin;
using SoapySDR::Kwargs;
using SoapySDR::RangeList;

namespace {

constexpr double OUTPUT_DBM = -50;  // at full scale and a gain of 0 dB
constexpr double QUEUE_S = 0.5;
constexpr double LIME_LEAST_CALIBRATION_GAIN_DB = 20;  // assumed: the real figure is not known
constexpr double B200_MAX_CLOCK_HZ = 61.44e6;

std::string model(const char *otherwise = "Stand-in") {
  auto found = lines("model");
  return found.empty() ? otherwise : found[0][0];
}

// Every way to reach a Pluto, as (URI, serial). One on USB is on the network too.
std::vector<Words> pluto_uris(bool unlisted_too) {
  std::vector<Words> usb, network;
  for (auto &words : lines("soapy")) {
    if (words[0] != "plutosdr" || unplugged()) continue;
    network.push_back({usb.empty() ? "ip:pluto.local" : "ip:pluto-2.local", words[1]});
    usb.push_back({"usb:1." + std::to_string(usb.size() + 4) + ".5", words[1]});
  }
  usb.insert(usb.end(), network.begin(), network.end());
  if (unlisted_too)
    for (auto &words : lines("pluto_uri")) usb.push_back(words);
  return usb;
}

std::string serial_of(const Kwargs &arguments) {
  if (arguments.at("driver") != "plutosdr") return arguments.at("serial");
  std::string uri = arguments.count("uri") ? arguments.at("uri") : "ip:" + arguments.at("hostname");
  for (auto &words : pluto_uris(true))
    if (words[0] == uri) return words[1];
  throw std::runtime_error("no device context found");
}

// The gain in dB of an R820T's stage at one of its steps.
double r820t_gain_db(const std::string &stage, int step) {
  static const std::map<std::string, std::vector<double>> gains_db{
      {"LNA", {0, 0.9, 2.2, 6.2, 10, 11.3, 14.4, 16.6, 19.2, 22.3, 24.9, 26.3, 28.2, 28.7, 32.2, 32.2}},
      {"MIX", {0, 0.5, 1.5, 2.5, 4.4, 5.3, 6.3, 8.8, 10.5, 11.5, 12.3, 13.9, 15.2, 15.8, 16.1, 15.3}},
      {"VGA", {-4.7, -2.1, 0.5, 3.5, 7.7, 11.2, 13.6, 14.9, 16.3, 19.5, 23.1, 26.5, 30, 33.7, 37.2, 40.8}}};
  return gains_db.at(stage).at(step);
}

class Radio : public SoapySDR::Device {
 public:
  explicit Radio(const Kwargs &arguments) : driver_(arguments.at("driver")), serial_(serial_of(arguments)) {
    if (arguments.count("mode")) event("mode %s", arguments.at("mode").c_str());
    if (arguments.count("master_clock_rate")) setMasterClockRate(std::stod(arguments.at("master_clock_rate")));
    if ((claim_ = claim(driver_ + serial_)) < 0) throw std::runtime_error("Resource busy");
    event("open %s %d", driver_.c_str(), getpid());
  }
  ~Radio() override { event("close 0"), close(claim_); }

  std::string getHardwareKey() const override { return model(is("uhd") ? "B200" : "Stand-in"); }
  Kwargs getHardwareInfo() const override { return is("plutosdr") ? Kwargs{{"hw_serial", serial_}} : Kwargs{}; }
  size_t getNumChannels(int way) const override { return way == SOAPY_SDR_RX || !(is("airspy") || is("sdrplay")); }
  bool getFullDuplex(int, size_t) const override { return !is("hackrf"); }
  std::string getNativeStreamFormat(int, size_t, double &scale) const override {
    scale = is("hackrf") ? 128 : is("plutosdr") ? 2048 : 32767;
    return is("hackrf") ? "CS8" : "CS16";
  }

  SoapySDR::ArgInfoList getSettingInfo() const override {
    SoapySDR::ArgInfoList settings(2);
    settings[0].key = "led", settings[1].key = is("hackrf") ? "bias_tx" : is("airspy") ? "biastee" : "other";
    if (is("bladerf")) settings[0].key = "biastee_tx", settings[1].key = "biastee_rx";
    return settings;
  }
  void writeSetting(const std::string &key, const std::string &value) override {
    if (model() == "bladerf1") throw std::runtime_error("writeSetting(" + key + ") -8");
    event("bias_tee %d", value == "true");
  }
  void writeSetting(int way, size_t, const std::string &key, const std::string &) override {
    if (!is("lime") || key != (way == SOAPY_SDR_TX ? "CALIBRATE_TX" : "CALIBRATE_RX")) return;
    if (!calibrate(way)) throw std::runtime_error("Tx Calibration: MCU error 5");
    to_calibrate_.erase(way);
  }

  Words listAntennas(int, size_t) const override { return {"LNAL", "LNAW"}; }
  void setAntenna(int way, size_t, const std::string &name) override {
    event("antenna %s", name.c_str());
    to_calibrate_.insert(way);
  }

  bool hasGainMode(int way, size_t) const override { return way == SOAPY_SDR_RX && !is("hackrf"); }
  void setGainMode(int, size_t, bool automatic) override { agc_ = automatic; }
  SoapySDR::Range getGainRange(int way, size_t) const override {
    return {0, is("airspy") ? 45.0 : way == SOAPY_SDR_RX ? 70.0 : 61.0};
  }
  double getGain(int way, size_t) const override { return gain_db_[way] + number("gain_misread_db"); }
  // An Airspy's overall gain is a count of steps, which fill its stages in order.
  void setGain(int way, size_t, double gain) override {
    if (!is("airspy")) return apply_gain(way, gain);
    for (auto stage : {"LNA", "MIX", "VGA"}) setGain(way, 0, stage, std::clamp(gain, 0.0, 15.0)), gain -= 15;
    gain_db_[way] = gain + 45;
  }
  void apply_gain(int way, double gain_db) {
    check_plugged_in();
    gain_db_[way] = gain_db;
    if (way == SOAPY_SDR_TX) return air().full_scale_dbm = OUTPUT_DBM + gain_db, event("tx_gain %g", gain_db);
    Setting next = tuner_.setting();
    next.gain_db = gain_db + (agc_ && !is("hackrf") ? 6 : 0);
    tuner_.change(next);
  }
  // A HackRF's stages round down to their own steps.
  void setGain(int way, size_t, const std::string &stage, double gain_db) override {
    auto &stages = stages_[way];
    if (is("sdrplay")) return apply_gain(way, 59 - gain_db);
    if (is("airspy")) {
      event("%s %d", stage.c_str(), stages[stage] = int(gain_db));
      double total_db = 0;
      for (auto name : {"LNA", "MIX", "VGA"}) total_db += r820t_gain_db(name, stages[name]);
      return apply_gain(way, total_db - r820t_gain_db("VGA", 4));
    }
    int step = stage == "AMP" ? 14 : stage == "LNA" ? 8 : way == SOAPY_SDR_RX ? 2 : 1;
    int most = stage == "AMP" ? 14 : stage == "LNA" ? 40 : way == SOAPY_SDR_RX ? 62 : 47;
    stages[stage] = std::clamp(int(gain_db), 0, most) / step * step;
    apply_gain(way, stages["AMP"] + stages["LNA"] + stages["VGA"]);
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
    if (is("sdrplay")) return {{1e6, 1e6}, {2e6, 10.66e6}};
    RangeList rates;
    if (is("hackrf"))
      for (double rate_hz = 1e6; rate_hz <= 20e6; rate_hz += 1e6) rates.emplace_back(rate_hz, rate_hz);
    if (is("uhd"))
      for (int divisor = 512; divisor; divisor--) rates.emplace_back(clock_hz_ / divisor, clock_hz_ / divisor);
    return rates.empty() ? RangeList{{250e3, 20e6}} : rates;
  }
  double getSampleRate(int way, size_t) const override { return rate_hz_[way]; }
  void setSampleRate(int way, size_t, double rate_hz) override {
    check_plugged_in();
    if (is("uhd")) rate_hz = b200_rate_hz(way, rate_hz);
    rate_hz_[way] = rate_hz * number("rate_factor", 1);
    if (!is("generic") && !is("uhd")) rate_hz_[!way] = rate_hz_[way];
    if (!is("sdrplay")) return;
    for (double width_hz : {200e3, 300e3, 600e3, 1536e3, 5e6, 6e6, 7e6, 8e6})
      if (width_hz <= rate_hz) width_hz_ = width_hz;
  }
  void setMasterClockRate(double clock_hz) override { clock_hz_ = clock_hz, clock_is_fixed_ = true; }
  double getBandwidth(int, size_t) const override { return width_hz_; }
  RangeList getBandwidthRange(int, size_t) const override { return {{1.5e6, 30e6}}; }
  void setBandwidth(int way, size_t, double width_hz) override {
    event("bandwidth %.0f", width_hz);
    width_hz_ = std::min(width_hz, number("widest_filter_hz", 1e99));
    to_calibrate_.insert(way);
  }

  SoapySDR::Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &,
                                const Kwargs &arguments) override {
    check_plugged_in();
    if (format != "CF32" || open_[way]) throw std::runtime_error("wrong format, or the stream is already open");
    open_[way] = true;
    to_calibrate_.insert(way);
    skips_calibration_[way] = arguments.count("skipCal") && arguments.at("skipCal") == "true";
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
    // A Lime calibrates every direction that waits for it, and returns 0 even if that fails.
    if (is("lime") && !skips_calibration_[way])
      for (int waiting : std::exchange(to_calibrate_, {})) calibrate(waiting);
    if (is("hackrf")) active_[!way] = false;
    active_[way] = true;
    if (way == SOAPY_SDR_RX) return event("stream 0"), sampler_ = {now() + number("start_ms") / 1e3, rate_hz_[way]}, 0;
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

  bool calibrate(int way) {
    if (way == SOAPY_SDR_RX) return event("rx_calibration 1"), true;
    event("tx_calibration %g@%.0f", gain_db_[way], frequency_hz_[way]);
    if (gain_db_[way] >= LIME_LEAST_CALIBRATION_GAIN_DB) return true;
    SoapySDR::log(SOAPY_SDR_ERROR, "Tx Calibration: MCU error 5 (Loopback signal weak)");
    return false;
  }

  // A B200 moves its clock to a multiple of both rates that have been set, if one fits. Otherwise it rounds.
  double b200_rate_hz(int way, double rate_hz) {
    double common_hz = std::lcm(std::lround(rate_hz), rate_is_set_[!way] ? std::lround(rate_hz_[!way]) : 1);
    rate_is_set_[way] = true;
    if (!clock_is_fixed_ && common_hz <= B200_MAX_CLOCK_HZ)
      for (clock_hz_ = common_hz; 2 * clock_hz_ <= B200_MAX_CLOCK_HZ;) clock_hz_ *= 2;
    return clock_hz_ / std::max(std::round(clock_hz_ / rate_hz), 1.0);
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
    if (is("sdrplay") || number("widest_filter_hz")) filter_.apply(buffer_, width_hz_, sampler_.rate_hz);
    float codes = is_hackrf_ ? 128 : 2048, *parts = reinterpret_cast<float *>(buffer_.data());
    for (size_t n = 0; n < 2 * mtu_; n++)
      parts[n] = int(std::clamp(parts[n] * codes + codes + 0.5f, 0.0f, 2 * codes - 1)) / codes - 1;
    // An Airspy's real samples become I and Q of half their size.
    if (is("airspy"))
      for (auto &sample : buffer_) sample *= 0.5f;
    return 0;
  }

  std::string driver_, serial_;
  bool is_hackrf_ = is("hackrf");
  Tuner tuner_{is_hackrf_ ? 0.6f / 128 : 0.6f / 2048};
  IfFilter filter_;
  Sampler sampler_;
  std::set<int> to_calibrate_;
  bool skips_calibration_[2] = {}, rate_is_set_[2] = {}, clock_is_fixed_ = false;
  double clock_hz_ = 16e6, width_hz_ = 0;
  int claim_;
  bool agc_ = true, open_[2] = {};
  std::atomic<bool> active_[2] = {};
  double gain_db_[2] = {40, 0}, frequency_hz_[2] = {}, rate_hz_[2] = {1e6, 1e6};
  std::map<std::string, int> stages_[2];
  std::vector<Sample> buffer_;
  size_t mtu_ = 0, unread_ = 0;
  long accepted_ = 0;
};

const char *const DRIVERS[] = {"hackrf", "lime",   "plutosdr", "uhd",     "airspy",
                               "rtlsdr", "remote", "generic",  "bladerf", "sdrplay"};

// It gives no serial, and the first list that is not empty is the answer from then on.
SoapySDR::KwargsList find_plutos(const Kwargs &arguments) {
  static SoapySDR::KwargsList found;
  if (!found.empty()) return found;
  if (arguments.count("hostname"))
    for (auto &words : pluto_uris(true))
      if (words[0] == "ip:" + arguments.at("hostname")) found.assign(2, {{"hostname", arguments.at("hostname")}});
  for (auto &words : pluto_uris(false))
    if (!arguments.count("uri") || arguments.at("uri") == words[0] || number("old_pluto_module"))
      found.push_back({{"uri", words[0]}, {"label", "PlutoSDR #0 " + words[0]}});
  return found;
}

template <int N>
SoapySDR::KwargsList find(const Kwargs &arguments) {
  std::string driver = DRIVERS[N];
  if (driver == "plutosdr" || driver == "remote" || (driver == "uhd" && !arguments.count("type")))
    event("network_search %s", driver.c_str());
  if (driver == "plutosdr") return find_plutos(arguments);
  SoapySDR::KwargsList found;
  int index = 0;
  for (auto &words : lines("soapy")) {
    if (words[0] != driver || unplugged()) continue;
    Kwargs device{{"serial", words[1]}, {"index", std::to_string(index++)}};
    auto differs = [&](const char *key) { return arguments.count(key) && arguments.at(key) != device[key]; };
    if (driver == "sdrplay" && model() == "RSPduo") {
      for (std::string mode : {"ST", "DT", "MA", "MA8"}) {
        device = {{"serial", words[1]}, {"mode", mode}, {"label", "RSPduo " + words[1] + " - " + mode}};
        if (!differs("serial") && !differs("mode")) found.push_back(device);
      }
    } else if (!differs("serial") && !differs("index")) found.push_back(device);
  }
  return found;
}

SoapySDR::Device *make(const Kwargs &arguments) { return new Radio(arguments); }

#define REGISTER(N) SoapySDR::Registry registry##N(DRIVERS[N], find<N>, make, SOAPY_SDR_ABI_VERSION);
REGISTER(0) REGISTER(1) REGISTER(2) REGISTER(3) REGISTER(4) REGISTER(5) REGISTER(6) REGISTER(7)
REGISTER(8) REGISTER(9)

}  // namespace
