"""Copulas made from other copulas, sections or masses."""
