"""What the classifier and the regressor share: features, linear models and their tuning."""
