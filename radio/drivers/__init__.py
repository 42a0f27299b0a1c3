"""Real radios.

Each open radio is driven by a worker process of its own. Vendors' libraries can hang or crash when a cable is
pulled, and only a process can be killed. The worker also keeps draining the radio while the caller computes,
and outlives a killed caller for long enough to switch off the transmitter and the bias tee.

    discovery -> hardware -> connection -> worker.link =pipe= worker.serve -> worker.receiver -> rtl, soapy
"""
