"""Covariance forecasts blended by their recent likelihood."""
