"""The controller, which leases a site's spectrum to its agents. Start with `state_machine`."""
