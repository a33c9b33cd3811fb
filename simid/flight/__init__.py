"""Aircraft, actuators, sensors, turbulence, test signals and control laws."""
