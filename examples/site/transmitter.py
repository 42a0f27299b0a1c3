"""The shape of an operator's command. Put your equipment's own calls where the comments are."""

import json
import sys

order = json.load(sys.stdin)
# 1. Stop every radio that is not on one of order["bands"].
# 2. Put one radio on each band, at no more than its power_dbm (EIRP), with a watchdog in the equipment that
#    stops it at order["valid_until_unix_s"], by this machine's time.time().
# 3. Ask the equipment what it is sending, and print that. With no equipment, this repeats the order.
print(json.dumps({"bands": order["bands"]}))
