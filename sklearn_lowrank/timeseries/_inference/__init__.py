"""What a fit implies: modes, errors, predictions and the summary."""
