"""The simulated flight computer: task graphs, processor profiles and schedules."""
