// What the stand-in radios share. The folder named by WSRADIO_STANDIN holds their world:
//   settings  lines of "key value ...", read again whenever the file is replaced
//   events    a line for each thing that a radio was told to do, after the monotonic time
//   air       what the stand-in transmitter is sending, which every stand-in receiver hears
#pragma once

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <complex>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <ctime>
#include <fstream>
#include <mutex>
#include <sstream>
#include <string>
#include <vector>

namespace standin {

using Sample = std::complex<float>;
using Words = std::vector<std::string>;

inline double now() {
  timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec * 1e-9;
}

inline void sleep_until(double time_s) {
  for (double left; (left = time_s - now()) > 0;) usleep(std::min(left, 0.5) * 1e6 + 1);
}

inline std::string path(const std::string &name) {
  const char *folder = getenv("WSRADIO_STANDIN");
  if (!folder) {
    fputs("WSRADIO_STANDIN is not set\n", stderr);
    abort();
  }
  return folder + ("/" + name);
}

inline std::vector<Words> lines(const std::string &key) {
  static std::mutex mutex;
  static std::vector<Words> all;
  static struct stat seen;
  std::lock_guard<std::mutex> lock(mutex);
  struct stat file;
  if (!stat(path("settings").c_str(), &file) &&
      (file.st_ino != seen.st_ino || file.st_mtim.tv_nsec != seen.st_mtim.tv_nsec || file.st_size != seen.st_size)) {
    seen = file;
    all.clear();
    std::ifstream stream(path("settings"));
    for (std::string line; getline(stream, line);) {
      std::istringstream words(line);
      all.emplace_back();
      for (std::string word; words >> word;) all.back().push_back(word);
    }
  }
  std::vector<Words> found;
  for (auto &words : all)
    if (words.size() > 1 && words[0] == key) found.emplace_back(words.begin() + 1, words.end());
  return found;
}

inline double number(const std::string &key, double otherwise = 0) {
  auto found = lines(key);
  return found.empty() ? otherwise : std::stod(found[0][0]);
}

// In a setting, _ stands for a space and - for nothing.
inline void copy_word(char *to, std::string word) {
  std::replace(word.begin(), word.end(), '_', ' ');
  if (to) strcpy(to, word == "-" ? "" : word.c_str());
}

inline void event(const char *format, ...) {
  char text[512];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  int file = open(path("events").c_str(), O_WRONLY | O_APPEND | O_CREAT, 0600);
  dprintf(file, "%.6f %s\n", now(), text);
  close(file);
}

// A descriptor that holds a device for one user, or -1 if it is taken.
inline int claim(const std::string &name) {
  int file = open(path(name + ".claim").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  if (!flock(file, LOCK_EX | LOCK_NB)) return file;
  close(file);
  return -1;
}

inline bool unplugged() { return number("unplugged") || !access(path("pulled").c_str(), F_OK); }

// What every retune goes through.
inline void retune(double frequency_hz) {
  while (number("hang")) usleep(10000);
  if (number("crash")) {
    fputs("stand-in: crashing as asked\n", stderr);
    _exit(70);
  }
  if (frequency_hz > number("unplug_above_hz", 1e99)) close(creat(path("pulled").c_str(), 0600));
  sleep_until(now() + number("retune_ms") / 1e3);
}

struct Air {
  static constexpr long RING = 1 << 22;
  double frequency_hz, rate_hz, full_scale_dbm;
  double start_s, stop_s;  // sample n leaves at start_s + n / rate_hz
  long written;
  Sample ring[RING];
};

inline Air &air() {
  static Air *shared = [] {
    int file = open(path("air").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (ftruncate(file, sizeof(Air))) abort();
    return static_cast<Air *>(mmap(nullptr, sizeof(Air), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
  }();
  return *shared;
}

}  // namespace standin
