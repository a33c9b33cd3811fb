"""Aircraft, actuators, sensors, turbulence and test signals."""
