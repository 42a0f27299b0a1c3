// A stand-in for libusb, to be preloaded under a real librtlsdr. It emulates the registers of an RTL2832U and
// an R820T, so frequency, rate and gain follow from what the library writes, and not from what it was asked.
// It shows the first "dongle" of the settings.
#include <cstring>
#include <deque>

#include "tuner.hpp"

using namespace standin;

namespace {

constexpr double CRYSTAL_HZ = 28.8e6;
constexpr int TUNER_ADDRESS = 0x34, SYSTEM_BLOCK = 2, I2C_BLOCK = 6, GPIO_OUTPUT = 0x3001;
enum { NO_DEVICE = -4, NOT_FOUND = -5, BUSY = -6, PIPE = -9 };
enum { COMPLETED = 0, CANCELLED = 3, GONE = 5 };

struct Transfer {
  void *handle;
  uint8_t flags, endpoint, type;
  unsigned timeout;
  int status, length, actual_length;
  void (*callback)(Transfer *);
  void *user_data;
  uint8_t *buffer;
  int packets;
};

struct Chips {
  std::recursive_mutex mutex;
  uint8_t tuner[256] = {}, demodulator[16][260] = {}, gpio = 0;
  Tuner front_end{0.6f / 128, true};
  Sampler sampler;
  std::deque<Transfer *> waiting, cancelled;
  int claim = -1;

  uint32_t field(int page, int first, int bytes) const {
    uint32_t value = 0;
    while (bytes--) value = value << 8 | demodulator[page][first++];
    return value;
  }

  double rate_hz() const {
    uint32_t ratio = field(1, 0x9f, 4);
    return CRYSTAL_HZ * (1 << 22) / (ratio | (ratio & 1 << 27) << 1);
  }

  double oscillator_hz() const {
    int whole = 13 + 4 * (tuner[0x14] & 0x3f) + (tuner[0x14] >> 6);
    double fraction = tuner[0x12] & 8 ? 0 : (tuner[0x16] << 8 | tuner[0x15]) / 65536.0;
    return 2 * CRYSTAL_HZ * (whole + fraction) / (2 << (tuner[0x10] >> 5));
  }

  bool locked() const {
    for (auto &span : lines("unlocked"))
      if (std::stod(span[0]) <= frequency_hz() && frequency_hz() <= std::stod(span[1])) return false;
    return true;
  }

  double frequency_hz() const {
    return oscillator_hz() - ((1 << 22) - (field(1, 0x19, 3) & 0x3fffff)) * CRYSTAL_HZ / (1 << 22);
  }

  // The steps are made even. An AGC in any of the three stages, or in the demodulator, spoils the level.
  double gain_db() const {
    bool automatic = !(tuner[5] & 0x10) || tuner[7] & 0x10 || tuner[0x0c] & 0x10 || demodulator[0][0x19] & 0x20;
    return 2.2 * (tuner[5] & 15) + 1.2 * (tuner[7] & 15) + 3.5 * ((tuner[0x0c] & 15) - 8) + 20 * automatic;
  }

  void apply() {
    Setting last = front_end.setting(), next{0, frequency_hz(), gain_db(), locked()};
    if (next.frequency_hz != last.frequency_hz || next.gain_db != last.gain_db) front_end.change(next);
  }

  int write(int address, int index, const uint8_t *data, int length) {
    if (index >> 8 == I2C_BLOCK) {
      if (address != TUNER_ADDRESS) return PIPE;
      int if_gain = tuner[0x0c] & 0x1f;
      std::copy(data + 1, data + length, tuner + data[0]);
      if (if_gain != (tuner[0x0c] & 0x1f)) event("if_gain %s", tuner[0x0c] & 0x10 ? "automatic" : "fixed");
    } else if (index >> 8 == SYSTEM_BLOCK && address == GPIO_OUTPUT) {
      if ((gpio ^ data[0]) & 1) event("bias_tee %d", data[0] & 1);
      gpio = data[0];
    } else if (index >> 8 == 0) {
      std::copy_n(data, length, demodulator[index & 15] + (address >> 8));
    }
    return apply(), length;
  }

  int read(int address, int index, uint8_t *data, int length) const {
    memset(data, 0, length);
    if (index >> 8 == I2C_BLOCK) {
      if (address != TUNER_ADDRESS) return PIPE;
      // The tuner sends each byte backwards: its identity, the PLL's lock, and a VCO in mid-range.
      const uint8_t status[] = {0x69, 0, uint8_t(locked() ? 0x02 : 0), 0, 0x14};
      std::copy_n(status, std::min(length, 5), data);
    } else if (index >> 8 == SYSTEM_BLOCK && address == GPIO_OUTPUT) {
      data[0] = gpio;
    } else if (index >> 8 == 0) {
      std::copy_n(demodulator[index & 15] + (address >> 8), length, data);
    }
    return length;
  }

  // The next transfer that has ended, if any has.
  Transfer *finish() {
    auto &queue = cancelled.empty() ? waiting : cancelled;
    if (queue.empty()) return nullptr;
    Transfer *transfer = queue.front();
    transfer->status = !cancelled.empty() ? CANCELLED : unplugged() ? GONE : COMPLETED;
    if (transfer->status == COMPLETED) {
      if (now() < sampler.time_s(transfer->length / 2)) return nullptr;
      std::vector<Sample> samples(transfer->length / 2);
      front_end.take(samples.data(), samples.size(), sampler.time_s(), sampler.rate_hz);
      to_bytes(samples, transfer->buffer);
      sampler.count += samples.size();
      transfer->actual_length = transfer->length;
    }
    return queue.pop_front(), transfer;
  }
};

Chips &chips() {
  static Chips *only = new Chips;
  return *only;
}

using Lock = std::lock_guard<std::recursive_mutex>;

}  // namespace

extern "C" {

int libusb_init(void **context) { return *context = &chips(), 0; }
void libusb_exit(void *) {}
void libusb_free_device_list(void **, int) {}
void *libusb_get_device(void *handle) { return handle; }
int libusb_open(void *device, void **handle) { return *handle = device, 0; }
void libusb_close(void *) {}
int libusb_kernel_driver_active(void *, int) { return 0; }
int libusb_reset_device(void *) { return 0; }
void *libusb_dev_mem_alloc(void *, size_t) { return nullptr; }
Transfer *libusb_alloc_transfer(int) { return new Transfer{}; }
void libusb_free_transfer(Transfer *transfer) { delete transfer; }

ssize_t libusb_get_device_list(void *, void ***list) {
  static void *devices[] = {&chips(), nullptr};
  return *list = devices, !unplugged() && !lines("dongle").empty();
}

int libusb_get_device_descriptor(void *, uint8_t *descriptor) {
  const uint8_t realtek[18] = {18, 1, 0, 2, 0, 0, 0, 64, 0xda, 0x0b, 0x38, 0x28, 0, 1, 1, 2, 3, 1};
  return memcpy(descriptor, realtek, sizeof realtek), 0;
}

int libusb_get_string_descriptor_ascii(void *, uint8_t index, char *text, int) {
  const int maker_product_serial[] = {2, 3, 0};
  return copy_word(text, lines("dongle")[0][maker_product_serial[index - 1]]), strlen(text);
}

int libusb_claim_interface(void *, int) {
  if ((chips().claim = claim("dongle0")) < 0) return BUSY;
  return event("open 0 %d", getpid()), 0;
}

int libusb_release_interface(void *, int) { return event("close 0"), close(chips().claim); }

int libusb_control_transfer(void *, uint8_t kind, uint8_t, uint16_t address, uint16_t index, uint8_t *data,
                            uint16_t length, unsigned) {
  if (unplugged()) return NO_DEVICE;
  usleep(250);
  Lock lock(chips().mutex);
  return kind & 0x80 ? chips().read(address, index, data, length) : chips().write(address, index, data, length);
}

int libusb_submit_transfer(Transfer *transfer) {
  if (unplugged()) return NO_DEVICE;
  Lock lock(chips().mutex);
  if (chips().waiting.empty()) chips().sampler = {now(), chips().rate_hz()};
  return chips().waiting.push_back(transfer), 0;
}

int libusb_cancel_transfer(Transfer *transfer) {
  Lock lock(chips().mutex);
  auto &waiting = chips().waiting;
  auto place = std::find(waiting.begin(), waiting.end(), transfer);
  if (place == waiting.end()) return NOT_FOUND;
  return waiting.erase(place), chips().cancelled.push_back(transfer), 0;
}

int libusb_handle_events_timeout_completed(void *, timeval *timeout, int *) {
  std::unique_lock<std::recursive_mutex> lock(chips().mutex);
  Transfer *transfer = chips().finish();
  lock.unlock();
  if (transfer) transfer->callback(transfer);
  else if (timeout->tv_sec) usleep(500);
  return 0;
}
}
