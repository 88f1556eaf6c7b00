"""The best and worst value-at-risk of a sum of any number of terms."""
