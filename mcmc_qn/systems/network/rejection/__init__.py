"""The method rejection: weighted proposals from an envelope."""
