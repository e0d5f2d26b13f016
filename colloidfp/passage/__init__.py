"""Earlier names, kept so that programs which import them go on working."""
