"""The method cftp: perfect draws by monotone coupling from the past."""
