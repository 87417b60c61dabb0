"""What planning for uncertainty is worth: VRP, EEV, VSS, WS and EVPI, with their intervals."""
