"""Fitting the aircraft to logged flight. Arrays in, frozen dataclasses out."""
