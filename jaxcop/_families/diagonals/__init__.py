"""Copulas made from their diagonal section."""
