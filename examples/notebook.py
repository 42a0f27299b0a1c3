# %% [markdown]
# # wsradio in a notebook
#
# Run this from the top of the repository: cell by cell in VS Code, Spyder or Jupyter (with jupytext), or
# whole with `python examples/notebook.py`. It needs pandas, and no radio. A notebook shows the last value
# of each cell.

# %%
import numpy as np
import pandas as pd

import wsradio

# %% [markdown]
# ## Which channels are free?
# The radio stays open between measurements. Write "rtlsdr" here for a real one.

# %%
with wsradio.open_radio("sim#wideband") as radio:
    sensed = wsradio.sense(radio, channels="27-34")
    radio.tune(569e6, sample_rate_hz=20e6)
    capture = radio.capture_unclipped(0.02)
sensed  # noqa: B018

# %%
sensed.plot()

# %%
channels = sensed.to_dataframe()
print(channels.loc[channels.usable, ["channel", "level", "max_eirp_dbm"]])

# %% [markdown]
# ## Samples that you already have
# A `Capture` knows its tuning and its calibration. An array needs its frequency and its sample rate.

# %%
print(wsradio.sense(capture, channels=30))
print(wsradio.sense(capture.samples, frequency_hz=569e6, sample_rate_hz=20e6, channels=30))

# %% [markdown]
# ## Does a transmitter meet its mask?
# Here the transmitter is noise that is filtered to 5.4 MHz, over a floor 70 dB lower.

# %%
rng, count, rate_hz = np.random.default_rng(0), 2**18, 24e6
signal, floor = rng.normal(size=(2, count)) + 1j * rng.normal(size=(2, count))
in_band = np.abs(np.fft.fftfreq(count, 1 / rate_hz)) < 2.7e6
samples = 0.1 * (np.fft.ifft(np.fft.fft(signal) * in_band) + 10 ** (-70 / 20) * floor)

check = wsradio.mask(samples, frequency_hz=569e6, sample_rate_hz=rate_hz, mask="fcc-2008")
print(f"Passed: {check.passed}, with a margin of {check.margin_db:.1f} dB")
check.plot()

# %% [markdown]
# ## From a table of readings to grants

# %%
readings = pd.read_csv("examples/walk.csv", comment="#")
fit = wsradio.calibrate_pathloss(readings, floor_dbm=-100)
print(fit.to_dataframe())
fit.plot()

# %%
problem = wsradio.extrapolate("examples/survey.toml", fit.model).problem
allocation = wsradio.allocate(problem, iterations=2000)
print(allocation.to_dataframe())
allocation.plot()
