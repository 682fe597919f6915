"""The models of how a current shows at the sensors."""
