"""The plain records behind results and rankings: their algebra and their saved form."""
