"""Simulated radios to calibrate."""

DONGLE, GENERATOR = "sim:bench#dongle", "sim:bench#generator"


def scene(tmp_path, text):
    (tmp_path / "scene.toml").write_text(text)
    return f"sim:{tmp_path / 'scene.toml'}"
