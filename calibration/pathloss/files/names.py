"""The words by which people name the columns of a path-loss table."""

import re
from collections.abc import Callable


def _words(pattern: str) -> Callable[[str], re.Match[str] | None]:
    """A search for any of these whole words, which digits may follow, in a column's name."""
    return re.compile(rf"(?:^|_)(?:{pattern})\d*(?:_|$)").search


DISTANCE = _words(r"dist|distan[a-z]+|range|separation|abstand|entfernung|afstand|^[dr]$|^d_?[23]d$")
FREQUENCY = _words(r"fre[qck][a-z]*|carrier$|^fc?$|^f_c$|^band$|^[kmg]?hz$")
LOSS = _words(r"pl|loss|pathloss|att[e]?n[a-z]*|path_?gain|s21|perdidas?|perte|[a-z]*dampfung|^l[bp]?$")
LEVEL = _words(
    r"rssi[a-z]*|rss|rsrp|rsl|level|signal|strength|p_?rx?|rx_?(?:power|pwr|lev)|received|[a-z]*pegel"
)
RECEIVED = _words(r"rssi[a-z]*|rss|rsrp|rsl|p_?rx?|rx|received|signal")
PATH_LOSS = _words(r"pl|path_?(?:loss|gain)|s21")
EXTREME = _words(r"min|max|minimum|maximum|peak")
BARE_LEVEL = _words(r"^(?:power|pwr|p|dbm)$")
SENT = _words(r"tx|ptx|pt|p_t|txp|txpower|txpwr|transmit[a-z]*|sent|eirp|sendeleistung|output")
NOT_A_READING = _words(
    r"noise|floor|sensitivity|threshold|snr|sinr|std|sd|stddev|dev|var|variance|err|error|count|packets?"
    r"|cable|feeder|coax"
    r"|fspl|free|freespace|predicted|model|walls?|battery|quality|offset|log|log10|ref|reference|height"
)
WALL = _words(
    r"[a-z]*walls?|floors?|doors?|windows?|columns|pillars?|partitions?|ceilings?|stor(?:e?ys|ies)|elevators?"
    r"|obstacles?|brick|concrete|glass|wood|metal|plaster[a-z]*|wande|murs|paredes|(?:num|n)_column"
)
NOT_A_COUNT = _words(r"noise|tx|rx|id|type|name|material|thickness|loss|plan")
LINK = _words(
    r"^(?:link|pair|path|pos|position|location|loc|place|point|spot|coords?|station)(?:_(?:id|no|name))?$"
)
SITE = _words(r"^(?:site|building|room|area|environment|scenario|campaign|route)(?:_(?:id|no|name))?$")
END = _words(r"^(?:tx|rx|from|to|transmitter|receiver|sender|src|dst|ap|client)(?:_(?:id|name|node))?$")
ANTENNA = _words(r"antennas?_gains?|ant_gain")
CABLE = _words(r"cables?|feeder|feedline|coax|connectors?|attenuator|insertion")
GAIN = _words(r"gains?|lna|preamp|amplifier")
POWER_UNITS = ("dbm", "dbw", "mw", "w", "uw", "nw")
EIRP = _words(r"eirp")
FREQUENCY_IN_HEADER = re.compile(r"(\d+(?:[.,]\d+)?)[ _]?([kmg]hz)(?![a-z])", re.IGNORECASE)
# `rssi_2_4ghz` is not at 4 GHz, `1 800 MHz` is not 800 MHz, and `1,800 MHz` may or may not be 1.8 MHz.
SPLIT_FREQUENCY = re.compile(
    r"(?:\d+[_p]\d+[ _]?ghz|(?<![a-z\d])\d+[ _p']\d+[ _]?[km]hz|\d+,\d{3}[ _]?[km]hz)(?![a-z])", re.IGNORECASE
)
# As in `dBm/100 kHz` and `RBW 30 kHz`.
BANDWIDTH_IN_HEADER = re.compile(
    r"(?:(?<=dbm) ?/|(?<![a-z])(?:per|r?bw|bandwidth))[ _=:]*\d+(?:[.,]\d+)?[ _]?[kmg]hz", re.IGNORECASE
)

# The lines above a table that `survey-pathloss` wrote.
SURVEY_TITLE = "# wsradio path-loss survey"
SIMULATED_TITLE = "# simulated"
