"""Calibrating a receiver: level, frequency, and its own noise and spurs."""

from collections.abc import Callable, Sequence
from datetime import date

from calibration.devices.carrier import gain_steps
from calibration.devices.receiver import (
    error_from_carrier_ppm,
    error_from_pilots_ppm,
    find_spurs,
    measure_gain_row,
    measure_noise_row,
)
from calibration.devices.sources import Generator, KnownSource, ManualSource
from measure.plans import load_plan
from radio.interface import Radio
from radio.profiles import ROW_FREQUENCY_TOLERANCE, ClockError
from radio.sim.radio import SimRadio
from radio.sources import RadioSet
from wscore.arguments import check_range
from wscore.errors import InputError
from wscore.units import format_frequency
from wsradio.api.calibrate.device_profiles import (
    DEFAULT_FREQUENCIES_HZ,
    ProfileDraft,
    ProfileResult,
    check_frequencies,
    check_two_radios,
    checked_loss_db,
    rising_frequencies_hz,
)
from wsradio.api.tuning import check_frequency, check_tuning

Progress = Callable[[float], None]
# Far over the noise, and under clipping at a default gain.
_CARRIER_DBM = -75.0


def calibrate_receiver(
    source: str | None = None,
    *,
    generator: str | None = None,
    level_dbm: float | None = None,
    loss_db: float | None = None,
    carrier_hz: float | None = None,
    pilots: bool = False,
    terminated: bool = False,
    frequencies_hz: Sequence[float] = DEFAULT_FREQUENCIES_HZ,
    sample_rate_hz: float | None = None,
    allow_transmit: bool = False,
    prompt: Callable[[str], None] | None = None,
    on_progress: Progress | None = None,
) -> ProfileResult:
    """Measure parts of a receiver's profile and store them. With nothing to measure, return what is stored.

    - Level: from `generator`, a radio with a profile, or from a signal generator set to `level_dbm`, through
      `loss_db`. `prompt` is called, and should wait, whenever that generator's frequency must be set.
    - Frequency: from a carrier known to be at `carrier_hz`, or from the `pilots` of ATSC stations.
    - Noise floor and spurs: with the input `terminated`, at `sample_rate_hz`.
      A simulated radio fits its own load.
    """
    from_source = generator is not None or level_dbm is not None
    if generator is not None and level_dbm is not None:
        raise InputError("--generator and --level name two sources", "Give one of them.")
    if from_source + pilots + terminated > 1 or (carrier_hz is not None and (pilots or terminated)):
        cause = "these measurements need different things on the input: a source, an antenna or a load"
        raise InputError(cause, "Run them one at a time. Each adds to the profile.")
    if loss_db is not None and not from_source:
        raise InputError("--loss has no source to apply to", "Add --generator or --level.")
    if sample_rate_hz is not None and not terminated:
        raise InputError("--rate sets the rate of the noise floor only", "Add --terminated, or leave it out.")
    check_range("--level", level_dbm, -170, 60, "dBm")
    check_frequency("--carrier", carrier_hz)
    check_tuning(sample_rate_hz=sample_rate_hz)
    check_two_radios(source, generator)
    frequencies_hz, on_progress = rising_frequencies_hz(frequencies_hz), on_progress or (lambda _: None)
    with RadioSet() as radios, ProfileDraft(radio := radios.open(source)) as draft:
        # What is being measured must not rest on, or warn about, what was measured before.
        radio.profile = None
        if from_source or terminated:
            check_frequencies(radio.info, radio.receiver, frequencies_hz)
        known: KnownSource | None = None
        if generator is not None:
            known = Generator(radios.open(generator, allow_transmit=allow_transmit), checked_loss_db(loss_db))
        elif level_dbm is not None:
            known = ManualSource(level_dbm - checked_loss_db(loss_db or 0.0), prompt or (lambda _: None))
        if known:
            _level(draft, radio, known, frequencies_hz, on_progress)
        if carrier_hz is not None:
            _clock_from_carrier(draft, radio, known, carrier_hz)
        if pilots:
            _clock_from_pilots(draft, radio, on_progress)
        if terminated:
            _noise_and_spurs(draft, radio, frequencies_hz, sample_rate_hz, on_progress)
        return draft.result()


def _level(
    draft: ProfileDraft,
    radio: Radio,
    known: KnownSource,
    frequencies_hz: Sequence[float],
    on_progress: Progress,
) -> None:
    rows = draft.measure_rows(
        "input_dbm_at_full_scale",
        frequencies_hz,
        lambda frequency_hz: measure_gain_row(radio, known, frequency_hz, date.today()),
        on_progress,
    )
    steps_db = gain_steps(radio.receiver.gains_db)
    if (top_db := min(row.gains_db[-1] for row in rows)) < steps_db[-1]:
        draft.warnings.append(
            f"Gains over {top_db:g} dB clipped, and are not calibrated. Use a weaker source."
        )
    if (bottom_db := max(row.gains_db[0] for row in rows)) > steps_db[0]:
        draft.warnings.append(f"Under {bottom_db:g} dB of gain the source was too weak. Use a stronger one.")


def _clock_from_carrier(
    draft: ProfileDraft, radio: Radio, known: KnownSource | None, carrier_hz: float
) -> None:
    if known:
        known.send(carrier_hz, _CARRIER_DBM)
    ppm, reference = error_from_carrier_ppm(radio, carrier_hz), f"a carrier at {format_frequency(carrier_hz)}"
    if isinstance(known, Generator):
        draft.warnings.append("The clock error is relative to the generator's own crystal.")
    draft.update(clock_error=ClockError(ppm=round(ppm, 3), measured=date.today(), reference=reference))


def _clock_from_pilots(draft: ProfileDraft, radio: Radio, on_progress: Progress) -> None:
    ppm, numbers = error_from_pilots_ppm(radio, load_plan("us").select("14-36"), on_progress)
    if len(numbers) == 1:
        draft.warnings.append(
            f"No other station confirms channel {numbers[0]}. If it sends with an offset, the error is "
            "about 35 ppm out. Try a better antenna, or --carrier."
        )
    reference = f"the ATSC pilots of channels {', '.join(map(str, numbers))}"
    draft.update(clock_error=ClockError(ppm=round(ppm, 3), measured=date.today(), reference=reference))


def _noise_and_spurs(
    draft: ProfileDraft,
    radio: Radio,
    frequencies_hz: Sequence[float],
    sample_rate_hz: float | None,
    on_progress: Progress,
) -> None:
    """Nothing is stored until the sweep has shown that the input really is terminated."""
    if isinstance(radio, SimRadio):
        radio.air.terminate(radio.name)
    # Spurs are sought wherever the noise floor will be applied.
    low_hz, high_hz = (
        frequencies_hz[0] * (1 - ROW_FREQUENCY_TOLERANCE),
        frequencies_hz[-1] * (1 + ROW_FREQUENCY_TOLERANCE),
    )
    radio.tune(frequencies_hz[0], sample_rate_hz)
    found = find_spurs(radio, low_hz, high_hz, lambda share: on_progress(0.8 * share))
    swept_hz = [low_hz, high_hz, *(spur.frequency_hz for spur in found)]
    kept = [spur for spur in draft.profile.spurs if not min(swept_hz) <= spur.frequency_hz <= max(swept_hz)]
    draft.update(spurs=tuple(sorted([*kept, *found])))
    draft.measure_rows(
        "noise_dbfs_per_hz",
        frequencies_hz,
        lambda frequency_hz: measure_noise_row(radio, frequency_hz, date.today()),
        lambda share: on_progress(0.8 + 0.2 * share),
    )
