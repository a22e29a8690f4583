"""What only edition 1 does. Its seeds keep their results for ever, so nothing here may change what one gives."""
