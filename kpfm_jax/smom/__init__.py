"""A reconstruction of the Spatial Multi-species Operating Model of Plagányi & Butterworth (2006).

Equation numbers in this package are that paper's. Krill are in kg, and a step is a year.
"""
