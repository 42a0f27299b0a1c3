"""The agent, which runs at each access point. Start with `state_machine`."""
