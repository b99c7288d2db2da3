"""How far each rival's defaults are from the best that its settings allow."""
