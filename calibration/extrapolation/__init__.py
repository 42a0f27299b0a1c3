"""The paper's Design Rules 3 and 4: from control-channel RSSI to conflict graphs and spectral efficiencies.

Start at `prediction.predict`. It applies `conflicts` (Rule 3) and `efficiency` (Rule 4) to a `survey`.
"""
