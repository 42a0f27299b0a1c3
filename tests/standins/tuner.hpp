// A receiver's front end. Each sample follows the settings of the moment at which it was taken,
// however long it then waits to be read.
#pragma once

#include <cmath>
#include <cstdint>

#include "world.hpp"

namespace standin {

constexpr double FULL_SCALE_DBM = -22;  // at a gain of 0 dB
constexpr double NOISE_DBM_PER_HZ = -168;
constexpr double CABLE_LOSS_DB = 40;

struct Setting {
  double from_s = 0, frequency_hz = 0, gain_db = 0;
  bool locked = true;
};

inline float amplitude(double level_db) { return std::pow(10, level_db / 20); }

inline Sample turn(double cycles) { return std::polar(1.0f, float(2 * M_PI * (cycles - std::floor(cycles)))); }

// As an RTL2832U sends them.
inline void to_bytes(const std::vector<Sample> &samples, unsigned char *out) {
  auto *parts = reinterpret_cast<const float *>(samples.data());
  for (size_t n = 0; n < 2 * samples.size(); n++) out[n] = int(std::clamp(parts[n] * 128 + 128, 0.0f, 255.0f));
}

class Tuner {
 public:
  // A dongle has the flaws that the settings "passband", "spur" and "clock_ppm" give it.
  explicit Tuner(float converter_noise, bool is_dongle = false)
      : converter_noise_(converter_noise), is_dongle_(is_dongle), normal_(1 << 16) {
    for (auto &value : normal_) {
      double radius = std::sqrt(-2 * std::log((random() >> 11) * 0x1p-53 + 1e-18));
      value = turn((random() >> 11) * 0x1p-53) * float(radius * M_SQRT1_2);
    }
  }

  Setting setting() {
    std::lock_guard<std::mutex> lock(mutex_);
    return history_.back();
  }

  // The old setting lingers for stale_ms after the call has returned.
  void change(Setting next) {
    bool retuned = next.frequency_hz != setting().frequency_hz;
    next.from_s = now() + (number("stale_ms", 2) + retuned * number("lock_ms")) / 1e3;
    next.gain_db = number("stuck_gain_db", next.gain_db);
    std::lock_guard<std::mutex> lock(mutex_);
    if (history_.size() > 1000) history_.erase(history_.begin());
    history_.push_back(next);
  }

  void take(Sample *out, long count, double start_s, double rate_hz) {
    std::unique_lock<std::mutex> lock(mutex_);
    auto history = history_;
    lock.unlock();
    for (size_t at = 0; count; at++) {
      double until_s = at + 1 < history.size() ? history[at + 1].from_s : 1e99;
      long part = std::clamp(std::ceil((until_s - start_s) * rate_hz), 0.0, double(count));
      if (part) render(out, part, start_s, rate_hz, history[at]);
      out += part, count -= part, start_s += part / rate_hz;
    }
  }

 private:
  static constexpr int FRAME = 512;

  uint64_t random() {
    state_ ^= state_ << 13, state_ ^= state_ >> 7, state_ ^= state_ << 17;
    return state_;
  }

  Sample noise() { return normal_[random() >> 48]; }

  void render(Sample *out, long count, double start_s, double rate_hz, const Setting &setting) {
    double to_dbfs = setting.gain_db - FULL_SCALE_DBM;
    float floor = std::hypot(amplitude(NOISE_DBM_PER_HZ + to_dbfs) * std::sqrt(rate_hz), converter_noise_);
    for (long n = 0; n < count; n++) out[n] = noise() * floor;
    if (setting.locked && !number("deaf")) {
      double true_hz = setting.frequency_hz * (1 + (is_dongle_ ? number("clock_ppm") * 1e-6 : 0));
      add_tones("tone", out, count, start_s, rate_hz, true_hz, to_dbfs);
      add_bands(out, count, rate_hz, true_hz, to_dbfs);
      add_air(out, count, start_s, rate_hz, true_hz, to_dbfs);
    }
    if (setting.locked && is_dongle_) add_tones("spur", out, count, start_s, rate_hz, setting.frequency_hz, to_dbfs);
    add_tones("offset_spur", out, count, start_s, rate_hz, 0, to_dbfs);
    if (is_dongle_) apply_passband(out, count);
    if (number("mirrored"))
      for (long n = 0; n < count; n++) out[n] = std::conj(out[n]);
  }

  // Each "passband REAL IMAGINARY" is a tap of an FIR filter.
  void apply_passband(Sample *out, long count) {
    auto taps = lines("passband");
    if (taps.empty()) return;
    long delay = taps.size() - 1;
    unfiltered_.resize(delay);
    unfiltered_.insert(unfiltered_.end(), out, out + count);
    std::fill(out, out + count, Sample());
    for (long tap = 0; tap <= delay; tap++) {
      Sample weight(std::stod(taps[tap][0]), std::stod(taps[tap][1]));
      const Sample *in = unfiltered_.data() + delay - tap;
      for (long n = 0; n < count; n++) out[n] += weight * in[n];
    }
    unfiltered_.erase(unfiltered_.begin(), unfiltered_.end() - delay);
  }

  // "KEY HZ DBM [FROM_S UNTIL_S]"
  void add_tones(const char *key, Sample *out, long count, double start_s, double rate_hz, double frequency_hz,
                 double to_dbfs) {
    for (auto &tone : lines(key)) {
      double offset_hz = std::stod(tone[0]) - frequency_hz;
      if (std::abs(offset_hz) >= rate_hz / 2) continue;
      auto index = [&](size_t word, long otherwise) -> long {
        if (word >= tone.size()) return otherwise;
        return std::clamp(std::ceil((std::stod(tone[word]) - start_s) * rate_hz), 0.0, double(count));
      };
      long first = index(2, 0), last = index(3, count);
      std::complex<double> step = std::polar(1.0, 2 * M_PI * offset_hz / rate_hz);
      std::complex<double> value = turn(offset_hz * (start_s - epoch_s_ + first / rate_hz));
      value *= amplitude(std::stod(tone[1]) + to_dbfs);
      for (long n = first; n < last; n++, value *= step) out[n] += Sample(value);
    }
  }

  // "band LOW_HZ HIGH_HZ DBM" is flat noise, made of overlapping windowed frames of random spectra.
  void add_bands(Sample *out, long count, double rate_hz, double frequency_hz, double to_dbfs) {
    std::vector<float> shape;
    for (auto &band : lines("band")) {
      double low_hz = std::stod(band[0]) - frequency_hz, high_hz = std::stod(band[1]) - frequency_hz;
      float level = amplitude(std::stod(band[2]) + to_dbfs) * std::sqrt(rate_hz / FRAME / (high_hz - low_hz));
      for (int bin = -FRAME / 2; bin < FRAME / 2; bin++) {
        if (bin * rate_hz / FRAME < low_hz || bin * rate_hz / FRAME > high_hz) continue;
        shape.resize(FRAME);
        shape[bin & (FRAME - 1)] = level;
      }
    }
    if (shape != shape_) shape_ = shape, frame_.assign(FRAME, 0), used_ = FRAME / 2;
    for (long n = 0; n < count && !shape.empty(); n++) {
      if (used_ == FRAME / 2) next_frame();
      out[n] += frame_[used_++];
    }
  }

  void next_frame() {
    static const std::vector<Sample> roots = [] {
      std::vector<Sample> made;
      for (int n = 0; n < FRAME; n++) made.push_back(turn(0.5 * n / FRAME));
      return made;
    }();
    Sample first[FRAME], second[FRAME], *from = first, *to = second;
    for (int bin = 0; bin < FRAME; bin++) from[bin] = noise() * shape_[bin];
    for (int half = FRAME / 2, stride = 1; half; half /= 2, stride *= 2, std::swap(from, to))
      for (int p = 0; p < half; p++)
        for (int q = 0; q < stride; q++) {
          Sample a = from[q + stride * p], b = from[q + stride * (p + half)];
          to[q + stride * 2 * p] = a + b;
          to[q + stride * (2 * p + 1)] = (a - b) * roots[2 * p * stride];
        }
    for (int n = 0; n < FRAME; n++)
      frame_[n] = from[n] * roots[n].imag() + (n < FRAME / 2 ? frame_[n + FRAME / 2] : 0);
    used_ = 0;
  }

  void add_air(Sample *out, long count, double start_s, double rate_hz, double frequency_hz, double to_dbfs) {
    const Air &sent = air();
    double offset_hz = sent.frequency_hz - frequency_hz;
    if (!sent.written || start_s > sent.stop_s || std::abs(offset_hz) >= rate_hz / 2) return;
    std::complex<double> step = std::polar(1.0, 2 * M_PI * offset_hz / rate_hz);
    std::complex<double> mixer = turn(offset_hz * (start_s - epoch_s_));
    mixer *= amplitude(sent.full_scale_dbm - CABLE_LOSS_DB + to_dbfs);
    double end = std::min(sent.written - 1.0, (sent.stop_s - sent.start_s) * sent.rate_hz);
    for (long n = 0; n < count; n++, mixer *= step) {
      double place = (start_s - sent.start_s + n / rate_hz) * sent.rate_hz;
      if (place < 0 || place >= end) continue;
      long whole = place;
      Sample before = sent.ring[whole % Air::RING], after = sent.ring[(whole + 1) % Air::RING];
      out[n] += Sample(mixer) * (before + (after - before) * float(place - whole));
    }
  }

  std::mutex mutex_;
  std::vector<Setting> history_{Setting{}};
  float converter_noise_;
  bool is_dongle_;
  uint64_t state_ = 0x9e3779b97f4a7c15;
  std::vector<Sample> normal_, frame_, unfiltered_;
  std::vector<float> shape_;
  int used_ = 0;
  double epoch_s_ = now();
};

// An IF filter: a Butterworth low-pass of order 12, which is 3 dB down at 0.55 of its width from the centre.
class IfFilter {
 public:
  void apply(std::vector<Sample> &samples, double width_hz, double rate_hz) {
    if (width_hz > 0.85 * rate_hz) return;
    float k = std::tan(M_PI * 0.55 * width_hz / rate_hz);
    for (int stage = 0; stage < STAGES; stage++) {
      float damping = 2 * std::sin(M_PI * (2 * stage + 1) / (4 * STAGES)), norm = 1 / (1 + damping * k + k * k);
      float b = k * k * norm, a1 = 2 * (k * k - 1) * norm, a2 = (1 - damping * k + k * k) * norm;
      auto [first, second] = state_[stage];
      for (auto &sample : samples) {
        Sample in = sample * b;
        sample = in + first;
        first = 2.0f * in - a1 * sample + second, second = in - a2 * sample;
      }
      state_[stage] = {first, second};
    }
  }

 private:
  static constexpr int STAGES = 6;
  std::pair<Sample, Sample> state_[STAGES];
};

// A converter's clock. Samples are lost, without a word, between the two times of "lose FROM_S UNTIL_S".
struct Sampler {
  double start_s = 0, rate_hz = 1;
  long count = 0;

  double time_s(long ahead = 0) const { return start_s + (count + ahead) / rate_hz; }

  void skip_to(double later_s) { count += std::max(0.0, std::ceil((later_s - time_s()) * rate_hz)); }

  void skip_losses() {
    for (auto &loss : lines("lose"))
      if (time_s() >= std::stod(loss[0])) skip_to(std::stod(loss[1]));
  }
};

}  // namespace standin
