// A stand-in for librtlsdr, for the real pyrtlsdr, rtl_tcp and rtl_power to load.
// It is like Debian's 0.6.0. With -DFORK it is like the build that pyrtlsdr bundles: it has the dithering
// and GPIO calls, knows the V4, returns an error for an unlocked PLL, and cannot detach the kernel's driver.
#include <atomic>
#include <cstring>
#include <deque>

#include "tuner.hpp"

using namespace standin;

#ifdef FORK
constexpr bool IS_FORK = true;
extern "C" const char *standin_known_model() { return "Blog V4"; }
#else
constexpr bool IS_FORK = false;
#endif

enum { IO = -1, ACCESS = -3, NO_DEVICE = -4, BUSY = -6, OVERFLOWED = -8, PIPE = -9, INVALID = -22 };
enum { IDLE, RUNNING, CANCELLING };
enum { E4000 = 1, R820T = 5 };

struct Dongle {
  Tuner tuner{0.6f / 128, true};
  Sampler sampler;
  int claim = -1, type = R820T, ppm = 0, gain = 0;
  uint32_t rate = 0;
  bool manual = false, agc = true, test_mode = false, reset = false;
  std::atomic<int> state{IDLE};
  long bytes = 0;

  std::vector<int> gains() const {
    if (type == E4000) return {-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420};
    return {0,   9,   14,  27,  37,  77,  87,  125, 144, 157, 166, 197, 207, 229, 254,
            280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496};
  }

  // Either automatic gain spoils the level.
  int apply_gain() {
    if (unplugged()) return NO_DEVICE;
    Setting next = tuner.setting();
    next.gain_db = (manual ? gain / 10.0 : 33) + (agc ? 6 : 0);
    tuner.change(next);
    return 0;
  }

  void fill(unsigned char *out, long length) {
    std::vector<Sample> samples(length / 2);
    tuner.take(samples.data(), samples.size(), sampler.time_s(), sampler.rate_hz);
    to_bytes(samples, out);
    for (long n = 0; test_mode && n < length; n++) out[n] = 2 * sampler.count + n;
    sampler.count += length / 2;
    bytes += length;
  }
};

// "dongle SERIAL TUNER MAKER PRODUCT [denied|dvb]"
static std::vector<Words> dongles() { return unplugged() ? std::vector<Words>{} : lines("dongle"); }

static bool is(const Words &dongle, const char *state) { return dongle.size() > 4 && dongle[4] == state; }

static int note(const char *name, int value) {
  if (unplugged()) return NO_DEVICE;
  event("%s %d", name, value);
  return 0;
}

extern "C" {

uint32_t rtlsdr_get_device_count() { return dongles().size(); }

const char *rtlsdr_get_device_name(uint32_t) { return "Generic RTL2832U OEM"; }

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
  auto all = dongles();
  if (index >= all.size()) return -2;
  if (is(all[index], "denied")) return ACCESS;
  copy_word(serial, all[index][0]), copy_word(maker, all[index][2]), copy_word(product, all[index][3]);
  return 0;
}

int rtlsdr_get_index_by_serial(const char *serial) {
  auto all = dongles();
  for (size_t index = 0; index < all.size(); index++)
    if (all[index][0] == serial) return index;
  return all.empty() ? -2 : -3;
}

int rtlsdr_open(Dongle **out, uint32_t index) {
  auto all = dongles();
  event("try_open %u", index);
  if (index >= all.size()) return IO;
  if (is(all[index], "denied")) return ACCESS;
  int held = is(all[index], "dvb") && IS_FORK ? -1 : claim("dongle" + std::to_string(index));
  if (held < 0) return BUSY;
  *out = new Dongle;
  (*out)->claim = held, (*out)->type = std::stoi(all[index][1]);
  fputs("Found Rafael Micro R820T tuner\n[R82XX] PLL not locked!\n", stderr);
  event("open %u %d", index, getpid());
  return 0;
}

int rtlsdr_close(Dongle *dongle) {
  while (dongle->state != IDLE && !unplugged()) usleep(1000);
  event("close %ld", dongle->bytes);
  close(dongle->claim);
  delete dongle;
  return 0;
}

// The tuner does not lock between the two frequencies of "unlocked LOW_HZ HIGH_HZ".
int rtlsdr_set_center_freq(Dongle *dongle, uint32_t frequency_hz) {
  retune(frequency_hz);
  if (unplugged()) return IO;
  Setting next = dongle->tuner.setting();
  next.frequency_hz = frequency_hz, next.locked = true;
  for (auto &span : lines("unlocked"))
    if (std::stod(span[0]) <= frequency_hz && frequency_hz <= std::stod(span[1])) next.locked = false;
  dongle->tuner.change(next);
  event("frequency %u", frequency_hz);
  if (!next.locked) fputs("[R82XX] PLL not locked!\n", stderr);
  return !next.locked && IS_FORK ? IO : 0;
}

int rtlsdr_set_sample_rate(Dongle *dongle, uint32_t rate) {
  if (rate <= 225000 || rate > 3200000 || (rate > 300000 && rate <= 900000)) return INVALID;
  dongle->rate = rate;
  return note("rate", rate);
}

int rtlsdr_get_tuner_gains(Dongle *dongle, int *out) {
  auto gains = dongle->gains();
  if (out) std::copy(gains.begin(), gains.end(), out);
  return gains.size();
}

int rtlsdr_set_freq_correction(Dongle *dongle, int ppm) {
  if (ppm == dongle->ppm) return -2;
  return note("ppm", dongle->ppm = ppm);
}

int rtlsdr_set_tuner_gain(Dongle *dongle, int gain) { return note("gain", dongle->gain = gain), dongle->apply_gain(); }
int rtlsdr_set_tuner_gain_mode(Dongle *dongle, int on) { return dongle->manual = on, dongle->apply_gain(); }
int rtlsdr_set_agc_mode(Dongle *dongle, int on) { return dongle->agc = on, dongle->apply_gain(); }
int rtlsdr_set_testmode(Dongle *dongle, int on) { return note("test_mode", dongle->test_mode = on); }
int rtlsdr_set_bias_tee(Dongle *, int on) { return note("bias_tee", on), 0; }
int rtlsdr_set_direct_sampling(Dongle *, int on) { return note("direct_sampling", on); }
int rtlsdr_set_offset_tuning(Dongle *, int on) { return note("offset_tuning", on); }
int rtlsdr_set_tuner_bandwidth(Dongle *, uint32_t) { return 0; }
int rtlsdr_set_tuner_if_gain(Dongle *, int, int) { return 0; }
int rtlsdr_set_xtal_freq(Dongle *, uint32_t, uint32_t) { return 0; }
int rtlsdr_get_xtal_freq(Dongle *, uint32_t *chip, uint32_t *tuner) { return *chip = *tuner = 28800000, 0; }
uint32_t rtlsdr_get_center_freq(Dongle *dongle) { return dongle->tuner.setting().frequency_hz; }
uint32_t rtlsdr_get_sample_rate(Dongle *dongle) { return dongle->rate; }
int rtlsdr_get_freq_correction(Dongle *dongle) { return dongle->ppm; }
int rtlsdr_get_tuner_gain(Dongle *dongle) { return dongle->gain; }
int rtlsdr_get_tuner_type(Dongle *dongle) { return dongle->type; }
int rtlsdr_reset_buffer(Dongle *dongle) { return dongle->reset = true, 0; }

int rtlsdr_read_sync(Dongle *dongle, unsigned char *out, int length, int *filled) {
  *filled = 0;
  while (number("stalled")) usleep(10000);
  if (unplugged()) return NO_DEVICE;
  if (!dongle->reset) return PIPE;
  if (length % 512) return OVERFLOWED;
  dongle->sampler = {now(), double(dongle->rate)};
  sleep_until(dongle->sampler.time_s(length / 2));
  dongle->fill(out, *filled = length);
  return 0;
}

// A buffer can be filled only after it has been handed back, so a slow callback loses samples.
int rtlsdr_read_async(Dongle *dongle, void (*callback)(unsigned char *, uint32_t, void *), void *context,
                      uint32_t buffers, uint32_t length) {
  if (dongle->state != IDLE) return -2;
  if (!dongle->reset) return PIPE;
  dongle->state = RUNNING;
  std::vector<unsigned char> buffer(length && length % 512 == 0 ? length : 262144);
  std::deque<double> handed_back_s(buffers ? buffers : 15, now());
  double factor = number("true_rate_factor", 1);
  Sampler &sampler = dongle->sampler = {now(), dongle->rate * factor};
  event("stream %zu %zu", handed_back_s.size(), buffer.size());
  while (dongle->state == RUNNING && !unplugged()) {
    if (sampler.rate_hz != dongle->rate * factor) sampler = {sampler.time_s(), dongle->rate * factor};
    sampler.skip_to(number("stalled") ? now() : handed_back_s.front());
    sampler.skip_losses();
    double full_s = sampler.time_s(buffer.size() / 2);
    sleep_until(std::min(full_s, now() + 0.02));
    if (now() < full_s || number("stalled")) continue;
    dongle->fill(buffer.data(), buffer.size());
    callback(buffer.data(), buffer.size(), context);
    handed_back_s.pop_front(), handed_back_s.push_back(now());
  }
  dongle->state = IDLE;
  return 0;
}

int rtlsdr_wait_async(Dongle *dongle, void (*callback)(unsigned char *, uint32_t, void *), void *context) {
  return rtlsdr_read_async(dongle, callback, context, 0, 0);
}

int rtlsdr_cancel_async(Dongle *dongle) {
  int running = RUNNING;
  return dongle->state.compare_exchange_strong(running, CANCELLING) ? 0 : -2;
}

#ifdef FORK
int rtlsdr_set_dithering(Dongle *, int) { return 0; }
int rtlsdr_set_gpio_output(Dongle *, uint8_t) { return 0; }
int rtlsdr_set_gpio_input(Dongle *, uint8_t) { return 0; }
int rtlsdr_set_gpio_bit(Dongle *, uint8_t, int) { return 0; }
int rtlsdr_get_gpio_bit(Dongle *, uint8_t, int *) { return 0; }
int rtlsdr_set_gpio_byte(Dongle *, int) { return 0; }
int rtlsdr_get_gpio_byte(Dongle *, int *) { return 0; }
int rtlsdr_set_gpio_status(Dongle *, int *) { return 0; }
#endif
}
